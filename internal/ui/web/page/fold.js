// Folds runs of like messages into one row, so that a hand-over does not hide the change that it serves.

/** @import {Row} from "./types.js" */
import { SERVER } from "./causal.js";

/** Kinds that come in floods, between any lanes. */
const BULK = ["store", "copy", "scan"];

/** A flood stays one run though notes come in between. @param {Row} row */
const floods = ({ from, kind, event }) => BULK.includes(kind) || (from === SERVER && kind !== "note" && !event.reply);

/**
 * What rows must share to be folded. A query's hops never do, as they are its path.
 * @param {Row} row @param {boolean} apart whether each pair of lanes keeps its own rows
 */
function likeness({ from, to, kind, event }, apart) {
  if (kind === "note") return apart ? `${from} ${event.text}` : `note ${from === SERVER} ${event.text?.split(" ")[0]}`;
  const label = `${kind} ${event.reply}`;
  if (apart || kind === "query") return `${label} ${from} ${to}`;
  return BULK.includes(kind) ? label : `${label} ${from}`;
}

/** @param {Row[]} rows @param {boolean} apart @returns {Row[][]} */
export function fold(rows, apart) {
  /** @type {Row[][]} */ const runs = [];
  /** The runs that can still grow. @type {Map<string, Row[]>} */ const open = new Map();
  let flood = "";
  for (const row of rows) {
    const like = likeness(row, apart);
    const flooding = !apart && (row.kind === flood || (flood !== "" && row.kind === "note"));
    if (!flooding) flood = floods(row) ? row.kind : "";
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
