// The time-space diagram: a lane for each node, and time running down the page.

/** @import {Row, Status, Trace} from "./types.js" */
import { CLIENTS, SERVER, Sequencer } from "./causal.js";
import { byId, clip, count, field, html, number, set, svg } from "./dom.js";
import { fold } from "./fold.js";

const KEPT_ROWS = 6000;
const DRAWN_ROWS = 150;
const DRAW_MS = 150;
/** With more peers than this, only those in the drawn rows get a lane. */
const IDLE_LANES = 10;

/** The colour that a kind is drawn in. Kinds that are not here change the membership. @type {Record<string, string[]>} */
const FAMILIES = {
  query: ["query", "query-dht"],
  aside: ["scan", "get-view", "list-peers"],
  data: ["write", "replicate", "store", "copy"],
  alarm: ["suspect", "abort", "abandon", "recover"],
  note: ["note"],
};

/** @param {string} lane */
const nameOf = (lane) => lane.replace(":", "");

/** @param {Set<string>} lanes */
const some = (lanes) => (lanes.size > 1 ? count(lanes.size, "peer") : nameOf([...lanes][0]));

export class Diagram {
  #sequencer = new Sequencer();
  /** @type {Row[]} */ #rows = [];
  /** The rows as they were at the pause. @type {Row[] | undefined} */ #frozen;
  /** @type {string[]} */ #peers = [];
  /** @type {Set<string>} */ #kinds = new Set();
  #missed = 0;
  #skipped = 0;
  #stale = true;

  constructor() {
    byId("pause").addEventListener("click", () => this.#pause(!this.#frozen));
    byId("kind").addEventListener("change", () => this.#draw());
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
    else this.#draw();
  }

  #tick() {
    const rows = this.#sequencer.take(performance.now());
    if (rows.length === 0 && !this.#stale) return;
    this.#rows = this.#rows.concat(rows).slice(-KEPT_ROWS);
    this.#missed += rows.filter((row) => row.kind !== "note").length;
    for (const { kind } of rows) this.#offer(kind);
    if (this.#frozen) this.#tally();
    else this.#draw();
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
    const live = this.#rows.length ? "Time runs down. Choose a kind to unfold it." : "All is quiet but for pings. Look up a key.";
    byId("tally").textContent = (this.#frozen ? `Paused; ${count(this.#missed, "message")} since.` : live) + skipped;
  }

  #draw() {
    this.#stale = false;
    this.#tally();
    const kind = field("kind").value;
    const runs = fold((this.#frozen ?? this.#rows).filter((row) => !kind || row.kind === kind), kind !== "").slice(-DRAWN_ROWS);
    const paper = byId("paper");
    const lanes = new Lanes(this.#lanes(runs.flat()), paper.clientWidth, parseFloat(getComputedStyle(paper).fontSize));
    lanes.drawHeads(byId("lanes"));
    const height = Math.max(paper.clientHeight, (runs.length + 0.5) * lanes.pitch);
    set(byId("diagram"), { width: lanes.width, height }).replaceChildren(...lanes.lifelines(height), ...runs.map((run, i) => lanes.row(run, i)));
    paper.scrollTop = paper.scrollHeight;
  }

  /** @param {Row[]} rows */
  #lanes(rows) {
    const used = new Set(rows.flatMap((row) => [row.from, row.to]));
    const peers = this.#peers.filter((name) => this.#peers.length <= IDLE_LANES || used.has(name));
    return [...new Set([CLIENTS, SERVER, ...peers, ...used])];
  }
}

/** The geometry of one drawing. */
class Lanes {
  /** @param {string[]} names @param {number} width @param {number} em the font's size */
  constructor(names, width, em) {
    this.names = names;
    this.width = width;
    this.em = em;
    this.pitch = 2.5 * em;
    this.letter = 0.62 * em;
    this.step = (width - 3 * em) / Math.max(1, names.length - 0.5);
    /** Whether every lane has room for its name. */
    this.named = this.step >= 1.2 * em;
  }

  /** @param {string} lane */
  x(lane) {
    return this.em + (this.names.indexOf(lane) + 0.25) * this.step;
  }

  /** @param {Element} into */
  drawHeads(into) {
    const level = this.names.every((name) => nameOf(name).length * this.letter < this.step);
    const height = this.em * (level ? 2 : 4.2);
    const heads = this.names.flatMap((name, i) => {
      if (i % Math.ceil((1.2 * this.em) / this.step) !== 0) return [];
      const transform = `translate(${this.x(name)} ${height - 6}) rotate(${level ? 0 : -50})`;
      return [svg("text", { transform, class: name.startsWith(":") ? "outside" : "", "text-anchor": level ? "middle" : "start" }, clip(nameOf(name), level ? 15 : 7))];
    });
    set(into, { width: this.width, height }).replaceChildren(...heads);
  }

  /** @param {number} height */
  lifelines(height) {
    return this.names.map((name) => svg("path", { class: this.named ? "lifeline" : "lifeline faint", d: `M${this.x(name)} 0V${height}` }));
  }

  /** A run has a dot at each sender and a head at each receiver. @param {Row[]} run @param {number} i */
  row(run, i) {
    const { from, to, kind, event } = run[0];
    const note = kind === "note";
    const y = (i + 0.85) * this.pitch;
    const [senders, receivers] = [new Set(run.map((row) => row.from)), new Set(run.map((row) => row.to))];
    const xs = [...senders, ...receivers].map((lane) => this.x(lane));
    const [left, right] = [Math.min(...xs), Math.max(...xs)];
    const marks = [...senders].map((lane) => svg("circle", { cx: this.x(lane), cy: y, r: note ? 3.5 : 2.5 }));
    if (!note && left < right) {
      const heads = new Set(run.map((row) => this.#head(row, y)));
      marks.push(svg("path", { class: "line", d: `M${left + 2} ${y}H${right - 2}` }), svg("path", { class: "head", d: [...heads].join("") }));
    }
    const ends = note ? some(senders) : `${some(senders)} → ${some(receivers)}`;
    const times = run.length > 1 ? `×${run.length}` : "";
    const title = [event.reply, note ? "" : kind, times].filter(Boolean).join(" ");
    const detail = note || run.every((row) => row.event.text === event.text) ? (event.text ?? "") : "";
    const family = event.reply === "FAILURE" ? "alarm" : (Object.keys(FAMILIES).find((name) => FAMILIES[name].includes(kind)) ?? "change");
    const whole = `${new Date(event.time).toLocaleTimeString()} ${ends}: ${title} ${detail}${event.why ? ` (${event.why})` : ""}`;
    const attributes = { role: "listitem", class: `${family} ${event.reply ? "reply" : ""}`, "data-kind": kind, "data-from": from, "data-to": to };
    const label = this.#label(title, this.named ? detail : [ends, detail].filter(Boolean).join(": "), (left + right) / 2, y - 0.65 * this.em);
    return svg("g", attributes, svg("title", {}, whole), ...marks, label);
  }

  /** @param {Row} row @param {number} y */
  #head({ from, to }, y) {
    const length = Math.sign(this.x(to) - this.x(from)) * Math.min(0.7 * this.em, this.step);
    return `M${this.x(to)} ${y}l${-length} ${-0.33 * this.em}v${0.66 * this.em}z`;
  }

  /** Centres a label on its arrow, as far as the edges allow. @param {string} title @param {string} detail @param {number} x @param {number} y */
  #label(title, detail, x, y) {
    const rest = clip(detail, Math.floor(this.width / this.letter) - title.length - 2);
    const half = ((title.length + rest.length + 1) * this.letter) / 2;
    const place = x < half ? { x: 4, "text-anchor": "start" } : x > this.width - half ? { x: this.width - 4, "text-anchor": "end" } : { x, "text-anchor": "middle" };
    return svg("text", { ...place, y }, svg("tspan", { class: "kind" }, title), ` ${rest}`);
  }
}
