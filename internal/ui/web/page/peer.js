// The chosen peer: what it holds, its fingers, and its records, a page at a time.

/** @import {Finger, Listing, Status} from "./types.js" */
/** @import {Query} from "./query.js" */
/** @import {Ring} from "./ring.js" */
import { membersOf, request } from "./api.js";
import { button, byId, complaint, field, fill, html, number, offer, set, terms } from "./dom.js";
import { holdings } from "./summary.js";

const PAGE = 25;
/** The most members that are listed while none is chosen: as many as `ring` can have. */
const ROLL = 353;
/** A peer whose count keeps changing is scanned no more often than this. */
const REFRESH_MS = 2000;

export class PeerCard {
  name = "";
  /** @type {Status | undefined} */ #status;
  /** The key after which each page up to this one starts. */
  #starts = [""];
  #next = "";
  /** What the shown page was loaded for. */
  #loaded = { view: "", records: 0 };
  #refresh = 0;
  #loading = new AbortController();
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
    this.#reload(JSON.stringify([this.name, status.epoch, this.#query.table]), member?.records ?? 0);
  }

  /** Compares the members' loads. The menu and the ring offer the same choice to a keyboard. @param {Status} status */
  #roll(status) {
    const members = membersOf(status);
    const most = Math.max(1, ...members.map((m) => m.records));
    const rows = members.slice(0, ROLL).map((m) => {
      const bar = html("progress", { max: most, value: m.records, "aria-hidden": "true" });
      const cells = [html("small", {}, String(m.id)), html("span", {}, m.name), bar, html("small", {}, number(m.records))];
      return button(() => this.choose(m.name), { tabindex: -1 }, ...cells);
    });
    return html("div", { class: "roll" }, ...rows);
  }

  /** @param {string} view @param {number} records */
  #reload(view, records) {
    if (view !== this.#loaded.view) {
      for (const id of ["records", "fingers"]) byId(id).replaceChildren();
      byId("pager").hidden = true;
      this.#turnTo([""]);
      this.#showLinks(view);
    } else if (records !== this.#loaded.records) {
      this.#refresh ||= setTimeout(() => this.#turnTo(this.#starts), REFRESH_MS);
    }
    this.#loaded = { view, records };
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
  async #turnTo(starts) {
    clearTimeout(this.#refresh);
    this.#refresh = 0;
    this.#loading.abort();
    if (!this.#status || !membersOf(this.#status).some((m) => m.name === this.name)) return;
    const { signal } = (this.#loading = new AbortController());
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
    this.#starts = starts;
    this.#next = next;
    const place = (/** @type {string} */ pos) => (this.#status?.overlay === "chord" ? `${pos.slice(0, 6)}…` : `pos ${pos}`);
    const rows = records.map((r) => button(() => this.#query.ask(r.key), { title: r.key }, html("span", {}, r.key), html("small", {}, place(r.pos))));
    fill(byId("records"), ...rows.map((row) => html("li", {}, row)));
    const first = (starts.length - 1) * PAGE;
    byId("range").textContent = records.length ? `${number(first + 1)}–${number(first + records.length)} of ${number(total)}` : "No records here";
    // A disabled button would drop the keyboard's focus.
    set(byId("previous"), { "aria-disabled": String(starts.length === 1) });
    set(byId("next"), { "aria-disabled": String(!next) });
    byId("pager").hidden = false;
  }
}
