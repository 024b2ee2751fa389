// Folds runs of like messages into one row, so that a hand-over does not hide the change that it serves.

/** @import {Row} from "./types.js" */
import { MOVES, SERVER } from "./kinds.js";

/** How many messages a run stands for. @param {Row[]} run */
export const total = (run) => run.reduce((sum, row) => sum + (row.event.count ?? 1), 0);

/** The flood that a row is part of, or "". Its runs grow side by side, though notes come in between. @param {Row} row */
function floodOf({ from, kind, event }) {
  if (MOVES.includes(kind)) return "records";
  if (kind === "note") return event.text?.startsWith("keep ") ? "records" : "";
  if (event.count) return "requests";
  return kind === "scan" || (from === SERVER && !event.reply) ? kind : "";
}

/**
 * What rows must share to be folded. A query's hops never do, as they are its path.
 * @param {Row} row @param {boolean} apart whether each pair of lanes keeps its own rows
 */
function likeness({ from, to, kind, event, lost }, apart) {
  if (kind === "note") return apart ? `${from} ${event.text}` : `note ${from === SERVER} ${event.text?.split(" ")[0]}`;
  const label = `${kind} ${event.reply} ${lost}`;
  if (apart || (kind === "query" && !event.count)) return `${label} ${from} ${to}`;
  if (MOVES.includes(kind) || kind === "scan" || event.count) return label;
  return from === SERVER ? `${label} ${from}` : `${label} ${from} ${event.text}`;
}

/** @param {Row[]} rows @param {boolean} apart @returns {Row[][]} */
export function fold(rows, apart) {
  /** @type {Row[][]} */ const runs = [];
  /** The runs that can still grow. @type {Map<string, Row[]>} */ const open = new Map();
  let flood = "";
  for (const row of rows) {
    const like = likeness(row, apart);
    const flooding = !apart && flood !== "" && (floodOf(row) === flood || row.kind === "note");
    if (!flooding) flood = floodOf(row);
    let run = open.get(like);
    if (!run || (!flooding && run !== runs.at(-1))) {
      if (!flooding) open.clear();
      run = [];
      runs.push(run);
      open.set(like, run);
    }
    run.push(row);
  }
  return runs;
}
