// The card that looks inside a message, or at a host.

/** @import {Flight, Frame, Host, Ride} from "./types.js" */
import { membersOf } from "../../web/page/api.js";
import { byId, count, field, fill, html, terms } from "../../web/page/dom.js";
import { holdings } from "../../web/page/summary.js";
import { PURPOSES } from "./purposes.js";
import { labelOf } from "./reel.js";
import { stateOf } from "./stage.js";

/** The most messages of a bundle that can be chosen between. */
const LISTED = 300;

export class Inspector {
  /** @type {Ride[]} */ rides = [];

  /** @param {(ride: Ride) => void} drop */
  constructor(drop) {
    byId("which").addEventListener("change", () => this.#draw());
    byId("drop").addEventListener("click", () => drop(this.#ride));
  }

  get #ride() {
    return this.rides[Number(field("which").value)];
  }

  /** @param {Ride[]} rides */
  showRides(rides) {
    this.rides = rides;
    byId("which").replaceChildren(...rides.slice(0, LISTED).map((_, i) => html("option", { value: i }, `${i + 1} of ${rides.length}`)));
    this.#draw();
  }

  /** @param {string} title @param {...Node} parts */
  #fill(title, ...parts) {
    byId("inspect-title").textContent = title;
    byId("which").hidden = this.rides.length < 2;
    byId("drop").hidden = this.rides.length === 0 || this.#ride.flight.lost_at !== undefined;
    fill(byId("inspected"), ...parts);
  }

  #draw() {
    const ride = this.#ride;
    if (!ride) return this.#fill("Message", html("p", { class: "hint" }, "Click a message on its way, or press Step, to see its fields and why it was sent, or to drop it."));
    const { flight, message, again } = ride;
    const { kind = "transport", reply, text, why } = message?.event ?? {};
    const purpose = reply ? `The reply to ${kind}.` : (PURPOSES[kind] ?? "");
    const reason = again ? "It was not acknowledged in time, and so is sent again." : why && `Why: ${why}.`;
    this.#fill(
      "Message",
      html("h3", {}, labelOf(ride), " ", html("span", {}, `${flight.from} → ${flight.to}`)),
      ...(text ? [html("p", {}, text)] : []),
      ...(reason ? [html("p", { class: "why" }, reason)] : []),
      html("p", { class: "hint" }, purpose),
      html("dl", { class: "record" }, ...terms([...(message?.fields ?? []), ["datagram", describe(flight)]])),
    );
  }

  /** @param {Host} host @param {Frame} frame */
  showHost(host, frame) {
    this.rides = [];
    const members = membersOf(frame.status);
    const member = members.find((m) => m.name === host.name);
    const parts = [html("h3", {}, host.name, " ", html("span", {}, stateOf(host, frame))), html("p", { class: "hint" }, `at ${host.address}`)];
    if (member) {
      const [left, right] = [-1, 1].map((way) => members.at((member.id + way) % members.length)?.name ?? "");
      const facts = terms([["id", member.id], ["records", member.records], ["backups", member.backups], ["share", `${(100 * member.share).toFixed(1)}%`]]);
      parts.push(html("dl", { class: "facts" }, ...facts), html("dl", { class: "record" }, ...terms([["left", left], ["right", right], ["owns", member.span], ...holdings(frame.status, member.name)])));
    } else if (host.role === "server") {
      parts.push(html("dl", { class: "record" }, ...terms(frame.status.peers.map((p) => [p.name, `${p.state} at ${p.address}`]))));
    }
    this.#fill("Host", ...parts);
  }
}

/** @param {Flight} flight */
function describe({ bytes, messages = [], lost_at, part }) {
  return [count(bytes, "byte"), part && `part ${part} of the message`, messages.length > 1 && `with ${count(messages.length - 1, "other message")}`, lost_at !== undefined && "lost"].filter(Boolean).join(", ");
}
