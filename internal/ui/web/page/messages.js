// The live page's card of messages: what it keeps of the stream, and which of it is drawn.

/** @import {Row, Status, Trace} from "./types.js" */
import { Sequencer } from "./causal.js";
import { drawDiagram } from "./diagram.js";
import { byId, count, field, html, number } from "./dom.js";
import { total } from "./fold.js";
import { CLIENTS, SERVER, familyOf } from "./kinds.js";
import { follow, isReading } from "./paper.js";

const KEPT_ROWS = 6000;
const DRAW_MS = 150;

/** A client's errands, such as this page's own get-view and scan, show only when their kind is chosen. @param {Row} row */
const isErrand = ({ from, to, kind }) => familyOf(kind) === "aside" && (from === CLIENTS || to === CLIENTS);

export class Messages {
  #sequencer = new Sequencer();
  /** @type {Row[]} */ #rows = [];
  /** The rows as they were at the pause. @type {Row[] | undefined} */ #frozen;
  /** @type {string[]} */ #peers = [];
  /** @type {Set<string>} */ #kinds = new Set();
  #missed = 0;
  #skipped = 0;
  #stale = true;
  /** What a standby says in place of messages, which peers report only to the active server. */
  #elsewhere = "";

  constructor() {
    byId("pause").addEventListener("click", () => this.#pause(!this.#frozen));
    byId("kind").addEventListener("change", () => {
      follow();
      this.#draw();
    });
    byId("clear").addEventListener("click", () => {
      this.#rows = [];
      this.#skipped = 0;
      this.#pause(false);
    });
    new ResizeObserver(() => this.#draw()).observe(byId("messages-card"));
    setInterval(() => this.#tick(), DRAW_MS);
  }

  /** @param {Status} status */
  update(status) {
    const peers = status.peers.map((peer) => peer.name);
    this.#sequencer.learn(status.peers);
    this.#stale ||= String(peers) !== String(this.#peers);
    this.#peers = peers;
    const active = status.servers?.find(({ state }) => state === "active");
    const elsewhere = status.active ? "" : `This server is a standby. Messages show on the page of the active one${active ? `, ${active.name}` : ""}.`;
    this.#stale ||= elsewhere !== this.#elsewhere;
    this.#elsewhere = elsewhere;
  }

  /** @param {Trace} trace */
  add({ events, skipped }) {
    this.#sequencer.add(events, performance.now());
    this.#skipped += skipped;
  }

  /** @param {boolean} paused */
  #pause(paused) {
    this.#frozen = paused ? this.#rows : undefined;
    this.#missed = 0;
    byId("pause").textContent = paused ? "Resume" : "Pause";
    byId("pause").classList.toggle("primary", paused);
    if (paused) this.#tally();
    else {
      follow();
      this.#draw();
    }
  }

  #tick() {
    const rows = this.#sequencer.take(performance.now());
    if (rows.length === 0 && !this.#stale) return;
    this.#rows = this.#rows.concat(rows).slice(-KEPT_ROWS);
    this.#missed += total(rows.filter((row) => row.kind !== "note" && !isErrand(row)));
    for (const { kind } of rows) this.#offer(kind);
    if (this.#frozen) this.#tally();
    else if (!isReading()) this.#draw();
    else {
      this.#stale = true;
      byId("tally").textContent = "There is more. Go to the end to follow it again.";
    }
  }

  /** Adds to the menu in place, since it may be open. @param {string} kind */
  #offer(kind) {
    if (this.#kinds.has(kind)) return;
    const earlier = [...this.#kinds].filter((other) => other < kind).length;
    this.#kinds.add(kind);
    byId("kind").children[earlier].after(html("option", { value: kind }, kind));
  }

  #tally() {
    const skipped = this.#skipped ? ` ${number(this.#skipped)} events came too fast to show.` : "";
    const live = this.#rows.some((row) => !isErrand(row)) ? "Time runs down. Choose a kind to unfold it." : "All is quiet but for pings. Look up a key.";
    byId("tally").textContent = (this.#frozen ? `Paused; ${count(this.#missed, "message")} since.` : this.#elsewhere || live) + skipped;
  }

  #draw() {
    this.#stale = false;
    this.#tally();
    const kind = field("kind").value;
    const rows = (this.#frozen ?? this.#rows).filter((row) => (kind ? row.kind === kind : !isErrand(row)));
    drawDiagram(rows, [CLIENTS, SERVER, ...this.#peers], kind !== "");
  }
}
