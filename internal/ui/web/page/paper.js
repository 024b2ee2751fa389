// Keeps the reader's place in the time-space diagram, and lets the keyboard move through its rows.

import { byId, set } from "./dom.js";

const paper = byId("paper");
const rows = () => [.../** @type {NodeListOf<SVGElement>} */ (paper.querySelectorAll("[role=listitem]"))];
const focused = () => rows().findIndex((row) => row === document.activeElement);
let following = true;

paper.addEventListener("scroll", () => {
  following = paper.scrollHeight - paper.scrollTop - paper.clientHeight < 8;
});

paper.addEventListener("keydown", (event) => {
  const [all, at] = [rows(), focused()];
  /** @type {Record<string, number | undefined>} */
  const moves = { ArrowUp: at < 0 ? all.length - 1 : at - 1, ArrowDown: at < 0 ? all.length - 1 : at + 1, Home: 0, End: all.length - 1 };
  const to = moves[event.key];
  if (to === undefined || event.altKey || event.metaKey) return;
  event.preventDefault();
  all[to]?.focus();
});

/** Whether the reader has left the diagram's end to look at something. */
export const isReading = () => !following || (focused() >= 0 && focused() < rows().length - 1);

/** Has the diagram follow its end again. */
export function follow() {
  following = true;
}

/** Draws the rows anew. The last is the one that Tab reaches. @param {() => void} draw */
export function keepingPlace(draw) {
  const at = focused();
  draw();
  const all = rows();
  all.forEach((row, i) => set(row, { tabindex: i === all.length - 1 ? 0 : -1 }));
  if (at >= 0) (all[at] ?? all.at(-1) ?? paper).focus({ preventScroll: true });
  if (following) paper.scrollTop = paper.scrollHeight;
}
