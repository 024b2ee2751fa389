// The chosen peer: what it holds, its fingers, and its records, a page at a time.

/** @import {Finger, Listing, Status} from "./types.js" */
/** @import {Query} from "./query.js" */
/** @import {Ring} from "./ring.js" */
import { membersOf, request } from "./api.js";
import { button, byId, complaint, field, fill, html, number, offer, set, terms } from "./dom.js";
import { Loader } from "./loader.js";
import { shortener } from "./names.js";
import { holdings } from "./summary.js";
import { keyText } from "./values.js";

const PAGE = 25;
/** The most members that are listed while none is chosen: as many as `ring` can have. */
const ROLL = 353;

export class PeerCard {
  name = "";
  /** @type {Status | undefined} */ #status;
  /** The key after which each page up to this one starts. */
  #starts = [""];
  #next = "";
  /** What the shown page was loaded for. */
  #loaded = { view: "", epoch: 0, records: 0 };
  #loader = new Loader((signal) => this.#load(signal));
  /** Whether the user has turned the page, and so wants to see its top. */
  #turned = false;
  #ring;
  #query;

  /** @param {Ring} ring @param {Query} query */
  constructor(ring, query) {
    this.#ring = ring;
    this.#query = query;
    byId("chosen").addEventListener("change", () => this.choose(field("chosen").value));
    byId("table").addEventListener("change", () => this.choose(this.name));
    byId("next").addEventListener("click", () => this.#next && this.#turnTo([...this.#starts, this.#next]));
    byId("previous").addEventListener("click", () => this.#starts.length > 1 && this.#turnTo(this.#starts.slice(0, -1)));
  }

  /** @param {string} name */
  choose(name) {
    this.name = name;
    this.#loaded.view = "";
    if (this.#status) this.update(this.#status);
  }

  /** @param {Status} status */
  update(status) {
    this.#status = status;
    const peer = status.peers.find((p) => p.name === this.name);
    const member = membersOf(status).find((m) => m === peer);
    this.name = peer?.name ?? "";
    offer("chosen", [["", "Choose…"], ...status.peers.map((p) => /** @type {[string, string]} */ ([p.name, p.name]))]);
    field("chosen").value = this.name;
    byId("join").hidden = !(status.controls && peer && !member && status.overlay);
    byId("leave").hidden = !(status.controls && member);
    byId("kill").hidden = !(status.controls && peer);
    if (member) {
      const span = member.point ? `identifier ${member.point.slice(0, 4)}…` : member.span;
      const copies = holdings(status, member.name).map((pair) => pair.join(" ")).join(", and ");
      const facts = terms([["id", member.id], ["records", member.records], ["backups", member.backups], ["share", `${(100 * member.share).toFixed(1)}%`]]);
      fill(byId("about"), html("dl", { class: "facts" }, ...facts), html("p", { class: "hint", title: member.span }, `${member.state} at ${member.address}; ${span}`), html("p", { class: "hint" }, `It is ${copies}.`));
    } else if (peer) {
      fill(byId("about"), html("p", { class: "hint" }, `Free at ${peer.address}. It is registered, and holds nothing.`));
    } else {
      const hint = status.overlay ? "Choose a peer to see its records." : "No peer holds a record yet.";
      fill(byId("about"), html("p", { class: "hint" }, hint), this.#roll(status));
    }
    this.#reload(JSON.stringify([this.name, status.dht, member?.span, this.#query.table]), status.epoch, member?.records ?? 0);
  }

  /** Some record may have been written. */
  changed() {
    this.#loader.soon();
  }

  /** Compares the members' loads. The menu and the ring offer the same choice to a keyboard. @param {Status} status */
  #roll(status) {
    const members = membersOf(status);
    const most = Math.max(1, ...members.map((m) => m.records));
    const shorten = shortener(members.map((m) => m.name));
    const rows = members.slice(0, ROLL).map((m) => {
      const bar = html("progress", { max: most, value: m.records, "aria-hidden": "true" });
      const cells = [html("small", {}, String(m.id)), html("span", { title: m.name }, shorten(m.name, 10)), bar, html("small", {}, number(m.records))];
      return button(() => this.choose(m.name), { tabindex: -1 }, ...cells);
    });
    return html("div", { class: "roll" }, ...rows);
  }

  /** @param {string} view @param {number} epoch @param {number} records */
  #reload(view, epoch, records) {
    if (view !== this.#loaded.view) {
      for (const id of ["records", "fingers"]) byId(id).replaceChildren();
      byId("pager").hidden = true;
      this.#turnTo([""]);
      this.#showLinks(view);
    } else if (epoch !== this.#loaded.epoch) {
      this.#loader.soon();
      this.#showLinks(view);
    } else if (records !== this.#loaded.records) {
      this.#loader.soon();
    }
    this.#loaded = { view, epoch, records };
  }

  /** @param {string} view */
  async #showLinks(view) {
    const members = this.#status ? membersOf(this.#status) : [];
    const member = members.find((m) => m.name === this.name);
    this.#ring.select(this.name, member ? [members[(member.id + 1) % members.length].name] : []);
    if (!member?.point) return;
    // It fails only if the view has changed, and then it is asked again.
    /** @type {{fingers: Finger[]}} */
    const { fingers } = await request("GET", "fingers", { peer: member.name }).catch(() => ({ fingers: [] }));
    if (view !== this.#loaded.view) return;
    const names = fingers.map((finger) => finger.successor);
    const distinct = [...new Set(names)];
    this.#ring.select(this.name, distinct);
    const chips = distinct.map((name) => {
      const [first, last] = [names.indexOf(name), names.lastIndexOf(name)];
      const rows = html("small", {}, first === last ? `${first} ` : `${first}–${last} `);
      return button(() => this.choose(name), { class: "chip", title: `starts at ${fingers[first].start}` }, rows, name);
    });
    byId("fingers").replaceChildren(html("span", { class: "hint" }, "Fingers"), ...chips);
  }

  /** @param {string[]} starts */
  #turnTo(starts) {
    this.#turned = starts.length !== this.#starts.length && !byId("pager").hidden;
    this.#starts = starts;
    this.#next = "";
    this.#loader.now();
  }

  /** @param {AbortSignal} signal */
  async #load(signal) {
    const starts = this.#starts;
    if (!this.#status || !membersOf(this.#status).some((m) => m.name === this.name)) return;
    if (this.#status.tables.length === 0) return byId("records").replaceChildren(html("li", { class: "hint" }, "This DHT has no table yet."));
    const params = { table: this.#query.table, owner: this.name, values: "false", limit: String(PAGE), after: starts.at(-1) ?? "" };
    try {
      /** @type {Listing} */
      const listing = await request("GET", "records", params, signal);
      if (!signal.aborted) this.#show(listing, starts);
    } catch (error) {
      if (!signal.aborted) byId("records").replaceChildren(html("li", {}, complaint(error)));
    }
  }

  /** @param {Listing} listing @param {string[]} starts */
  #show({ records, total = 0, next = "" }, starts) {
    this.#next = next;
    const place = (/** @type {string} */ pos) => (this.#status?.overlay === "chord" ? `${pos.slice(0, 6)}…` : `pos ${pos}`);
    const rows = records.map((r) => button(() => this.#query.ask(r), { title: keyText(r) }, html("span", {}, keyText(r)), html("small", {}, place(r.pos))));
    fill(byId("records"), ...rows.map((row) => html("li", {}, row)));
    if (this.#turned) byId("peer-scroll").scrollTop = 0;
    this.#turned = false;
    const first = (starts.length - 1) * PAGE;
    byId("range").textContent = records.length ? `${number(first + 1)}–${number(first + records.length)} of ${number(total)}` : "No records here";
    // A disabled button would drop the keyboard's focus.
    set(byId("previous"), { "aria-disabled": String(starts.length === 1) });
    set(byId("next"), { "aria-disabled": String(!next) });
    byId("pager").hidden = false;
  }
}
