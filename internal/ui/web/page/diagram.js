// The time-space diagram: a lane for each node, and time running down the page.

/** @import {Row} from "./types.js" */
import { byId, clip, count, number, set, svg } from "./dom.js";
import { fold, total } from "./fold.js";
import { CLIENTS, familyOf, nameOf } from "./kinds.js";
import { shortener } from "./names.js";
import { keepingPlace } from "./paper.js";

const DRAWN_ROWS = 150;
/** With more peers than this, only those in the drawn rows get a lane. */
const IDLE_LANES = 10;

/** @param {Set<string>} lanes */
const some = (lanes) => (lanes.size > 1 ? count(lanes.size, "peer") : nameOf([...lanes][0]));

/**
 * Draws the latest rows, and returns each run of them with its element.
 * @param {Row[]} rows @param {string[]} idle the lanes that are drawn even if no row has them
 * @param {boolean} apart whether each pair of lanes keeps its own rows
 */
export function drawDiagram(rows, idle, apart) {
  const runs = fold(rows, apart).slice(-DRAWN_ROWS);
  const used = new Set(runs.flat().flatMap((row) => [row.from, row.to]));
  const kept = idle.filter((name) => idle.length <= IDLE_LANES + 2 || name.startsWith(":") || used.has(name));
  const names = [...new Set([...(used.has(CLIENTS) ? [CLIENTS] : []), ...kept, ...used])];
  const paper = byId("paper");
  const lanes = new Lanes(names, paper.clientWidth, parseFloat(getComputedStyle(paper).fontSize));
  lanes.drawHeads(byId("lanes"));
  const height = Math.max(paper.clientHeight, (runs.length + 0.5) * lanes.pitch);
  const drawn = runs.map((run, i) => ({ run, element: lanes.row(run, i) }));
  keepingPlace(() => set(byId("diagram"), { width: lanes.width, height }).replaceChildren(...lanes.lifelines(height), ...drawn.map(({ element }) => element)));
  return drawn;
}

/** The words with which the texts of a run all begin. @param {Row[]} run */
function commonText(run) {
  const texts = run.map((row) => row.event.text ?? "");
  if (run.some((row) => (row.event.count ?? 1) > 1)) return run[0].kind === "note" ? `${texts[0].split(" ")[0]} …` : "";
  if (texts.every((text) => text === texts[0])) return texts[0];
  if (run[0].kind !== "note") return "";
  const words = texts[0].split(" ");
  while (words.length > 1 && !texts.every((text) => text.startsWith(`${words.join(" ")} `))) words.pop();
  return `${words.join(" ")} …`;
}

/** The geometry of one drawing. */
class Lanes {
  /** @param {string[]} names @param {number} width @param {number} em the font's size */
  constructor(names, width, em) {
    this.names = names;
    this.width = width;
    this.em = em;
    this.pitch = 2.6 * em;
    this.letter = 0.62 * em;
    /** The lanes that are not peers come first, and always have room for their names. */
    this.outside = names.filter((name) => name.startsWith(":")).length;
    this.wide = Math.max(1.5 * em, (width - 3 * em) / Math.max(1, names.length - 0.5));
    this.step = Math.min(this.wide, (width - 3 * em - this.outside * this.wide) / Math.max(0.5, names.length - this.outside - 0.5));
    /** Whether every lane has room for its name. */
    this.named = this.step >= 1.2 * em;
  }

  /** @param {string} lane */
  x(lane) {
    const i = this.names.indexOf(lane);
    return this.em + 0.25 * this.step + Math.min(i, this.outside) * this.wide + Math.max(0, i - this.outside) * this.step;
  }

  /** @param {Element} into */
  drawHeads(into) {
    const level = this.names.every((name) => nameOf(name).length * this.letter < this.step);
    const height = this.em * (level ? 2 : 4.2);
    const shorten = shortener(this.names.map(nameOf));
    const heads = this.names.flatMap((name, i) => {
      if (i >= this.outside && (i - this.outside) % Math.ceil((1.2 * this.em) / this.step) !== 0) return [];
      const transform = `translate(${this.x(name)} ${height - 6}) rotate(${level ? 0 : -50})`;
      return [svg("text", { transform, class: name.startsWith(":") ? "outside" : "", "text-anchor": level ? "middle" : "start" }, shorten(nameOf(name), level ? 15 : 7))];
    });
    set(into, { width: this.width, height }).replaceChildren(...heads);
  }

  /** @param {number} height */
  lifelines(height) {
    return this.names.map((name) => svg("path", { class: this.named ? "lifeline" : "lifeline faint", d: `M${this.x(name)} 0V${height}` }));
  }

  /** A run has a dot at each sender and a head at each receiver. @param {Row[]} run @param {number} i */
  row(run, i) {
    const { from, to, kind, event, lost } = run[0];
    const note = kind === "note";
    const y = (i + 0.85) * this.pitch;
    const [senders, receivers] = [new Set(run.map((row) => row.from)), new Set(run.map((row) => row.to))];
    const xs = [...senders, ...receivers].map((lane) => this.x(lane));
    const [left, right] = [Math.min(...xs), Math.max(...xs)];
    const marks = [...senders].map((lane) => svg("circle", { cx: this.x(lane), cy: y, r: note ? 3.5 : 2.5 }));
    const broadcast = senders.size === 1 && receivers.size > 1;
    if (!note && left < right) {
      const heads = new Set(run.map((row) => (lost ? this.#cross(row, y) : broadcast ? this.#drop(row, y) : this.#head(row, y))));
      marks.push(svg("path", { class: "line", d: `M${left} ${y}H${right - (broadcast ? 0 : 2)}` }), svg("path", { class: lost ? "line" : "head", d: [...heads].join("") }));
    }
    const ends = note ? `at ${some(senders)}` : `${some(senders)} → ${broadcast ? "each of " : ""}${some(receivers)}`;
    const times = total(run);
    const title = [lost && "lost:", event.reply, note ? "" : kind, times > 1 && `×${number(times)}`].filter(Boolean).join(" ");
    const detail = commonText(run);
    const family = lost ? "alarm" : familyOf(kind, event.reply);
    const whole = `${ends}: ${title} ${detail}${event.why && times === 1 ? ` (${event.why})` : ""}`;
    const classes = `${family} ${event.reply ? "reply" : ""} ${broadcast ? "broadcast" : ""}`;
    const attributes = { role: "listitem", class: classes, "data-kind": kind, "data-from": from, "data-to": to, "data-count": times };
    const label = this.#label(title, this.named ? detail : [ends, detail].filter(Boolean).join(": "), (left + right) / 2, y - 0.65 * this.em);
    return svg("g", attributes, svg("title", {}, whole), ...marks, label);
  }

  /** @param {Row} row @param {number} y */
  #head({ from, to }, y) {
    const length = Math.sign(this.x(to) - this.x(from)) * Math.min(0.7 * this.em, this.step);
    return `M${this.x(to)} ${y}l${-length} ${-0.33 * this.em}v${0.66 * this.em}z`;
  }

  /** A broadcast passes over the lanes and drops onto each, so that it does not look like a relay. @param {Row} row @param {number} y */
  #drop({ to }, y) {
    const [half, stem] = [Math.min(0.3 * this.em, this.step / 2), 0.25 * this.em];
    return `M${this.x(to) - 1} ${y - 1}v${stem + 1}h${1 - half}l${half} ${0.5 * this.em}l${half} ${-0.5 * this.em}h${1 - half}v${-stem - 1}z`;
  }

  /** @param {Row} row @param {number} y */
  #cross({ to }, y) {
    const arm = 0.35 * this.em;
    return `M${this.x(to) - arm} ${y - arm}l${2 * arm} ${2 * arm}m0 ${-2 * arm}l${-2 * arm} ${2 * arm}`;
  }

  /** Centres a label on its arrow, as far as the edges allow. @param {string} title @param {string} detail @param {number} x @param {number} y */
  #label(title, detail, x, y) {
    const rest = clip(detail, Math.floor(this.width / this.letter) - title.length - 2);
    const half = ((title.length + rest.length + 1) * this.letter) / 2;
    const place = x < half ? { x: 4, "text-anchor": "start" } : x > this.width - half ? { x: this.width - 4, "text-anchor": "end" } : { x, "text-anchor": "middle" };
    return svg("text", { ...place, y }, svg("tspan", { class: "kind" }, title), ` ${rest}`);
  }
}
