// The scenario beside the ring: a lesson's texts, the commands, and what has come of them so far.

/** @import {Cursor, Film, Moment, Move, Result} from "./types.js" */
import { byId, count, html, number, terms } from "../../web/page/dom.js";
import { onEnter } from "./keys.js";
import { isPast } from "./reel.js";

/** Lines that only let time pass, or choose what a test prints. */
const PLUMBING = /^(wait|until|settle|show)\b|^$/;

/** @param {Move} move */
export const tellMove = ({ moved, of, overlay }) => `On ${overlay}, ${number(moved)} of ${count(of, "record")} moved to another owner (${Math.round((100 * moved) / (of || 1))}%).`;

/** @param {Result} result @param {string} command what it is the result of, if that is not just above */
export function outcome({ ok, text, record = [], path, notes = [], help = [] }, command) {
  const words = [text, path && `by way of ${path.join(" → ")}`].filter(Boolean).join("; ");
  const [host, verb] = command.split(" ");
  const verdict = html("b", {}, ok ? "SUCCESS" : "FAILURE", verb ? ` ${verb}` : "");
  const rows = [...record.filter(([, cell]) => cell), ...help];
  return html(
    "div",
    { class: `outcome ${ok ? "good" : "bad"} ${words || verb || rows.length > 0 ? "" : "bare"}` },
    html("p", {}, verb ? `${host} ` : "", verdict, ` ${words}`),
    rows.length > 0 ? html("dl", { class: "record" }, ...terms(rows)) : "",
    ...notes.map((note) => html("p", { class: "hint" }, `Note: ${note}`)),
  );
}

export class Script {
  /** A step with a text, and those that follow it. @type {{step: number, element: HTMLElement}[]} */ #parts = [];
  /** What shows only from its moment on. @type {{moment: Moment, element: HTMLElement}[]} */ #later = [];
  #shown = "";
  #go;

  /** @param {(step: number) => void} go */
  constructor(go) {
    this.#go = go;
  }

  /** @param {Film} film */
  load(film) {
    const texts = film.steps.map(({ text }, step) => (step === 0 ? text.slice(film.title.length).trim() : text));
    byId("intro").textContent = texts.slice(0, film.opening).filter(Boolean).join("\n");
    [this.#parts, this.#later, this.#shown] = [[], [], ""];
    /** A result stands under its command, unless the lesson has moved on by then. @param {Result} r */
    const placeOf = (r) => (texts.slice(r.of + 1, r.step + 1).some(Boolean) ? r.step : r.of);
    let narrated = false;
    for (let step = film.opening; step < film.steps.length; step++) {
      const { command } = film.steps[step];
      const plumbing = PLUMBING.test(command);
      narrated ||= texts[step] !== "";
      if (texts[step] || (!narrated && !plumbing)) this.#begin(step, texts[step]);
      const part = this.#parts.at(-1)?.element;
      if (film.steps[step].skipped && !part?.querySelector(".skipped")) part?.append(html("p", { class: "skipped" }, "After your change, this no longer happens as written."));
      if (!plumbing) part?.append(html("code", {}, command.replace(/ &$/, "")));
      const later = [
        ...film.results.filter((r) => placeOf(r) === step).map((r) => ({ moment: r, element: outcome(r, r.of === step ? "" : film.steps[r.of].command) })),
        ...film.moves.filter((m) => m.step === step).map((m) => ({ moment: m, element: html("p", { class: "outcome moved" }, tellMove(m)) })),
      ];
      part?.append(...later.map(({ element }) => element));
      this.#later.push(...later);
    }
    byId("steps").replaceChildren(...this.#parts.map(({ element }) => element));
  }

  /** @param {number} step @param {string} text */
  #begin(step, text) {
    const element = html("li", { tabindex: 0 }, text ? html("p", {}, text) : "");
    element.addEventListener("click", () => getSelection()?.isCollapsed !== false && this.#go(step));
    onEnter(element, () => this.#go(step));
    this.#parts.push({ step, element });
  }

  /** @param {Cursor} cursor */
  show(cursor) {
    const current = this.#parts.findLastIndex(({ step }) => step <= cursor.step);
    const past = this.#later.map(({ moment }) => isPast(moment, cursor));
    if (this.#shown === `${current} ${past}`) return;
    this.#shown = `${current} ${past}`;
    this.#later.forEach(({ element }, i) => (element.hidden = !past[i]));
    this.#parts.forEach(({ element }, i) => {
      element.className = i < current ? "past" : i > current ? "ahead" : "";
      element.ariaCurrent = i === current ? "step" : null;
    });
    // Only the list scrolls, not the page.
    const [list, part] = [byId("script"), this.#parts[current]?.element];
    const below = part ? part.getBoundingClientRect().bottom - list.getBoundingClientRect().bottom : 0;
    list.scrollTop += below + (part === this.#parts.at(-1)?.element ? 0 : 0.2 * list.clientHeight);
  }
}
