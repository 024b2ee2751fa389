// Turns trace events into one row for each message, ordered by cause and effect.
// Each node's events arrive in order, but in batches, so a recv can come before its send.

/** @import {Peer, Row, TraceEvent} from "./types.js" */

/** Lanes that are not peers. A peer's name has only letters, so none can be mistaken for these. */
export const SERVER = ":server";
export const CLIENTS = ":clients";

/** An event waits this long for its causes: a peer's batch is up to 100 ms late, and so is the stream. */
const HOLD_MS = 300;
/** Bounds what is remembered of messages seen at only one end, and of peers that are gone. */
const MEMORY = 20_000;

/** @typedef {{event: TraceEvent, at: number, row?: Row, key?: string, taken?: boolean}} Held */

/** @template V @param {Map<string, V>} map */
function trim(map) {
  for (const key of map.keys()) {
    if (map.size <= MEMORY) return;
    map.delete(key);
  }
}

export class Sequencer {
  /** @type {Held[]} */ #held = [];
  /** Sends less recvs, for each message. @type {Map<string, number>} */
  #balance = new Map();
  /** Names by address. @type {Map<string, string>} */
  #book = new Map();

  /** @param {Peer[]} peers */
  learn(peers) {
    for (const peer of peers) this.#book.set(peer.address, peer.name);
    trim(this.#book);
  }

  /** @param {TraceEvent[]} events @param {number} now */
  add(events, now) {
    for (const event of events) this.#held.push({ event, at: now });
  }

  /** Returns the rows that have waited long enough, each after its causes. @param {number} now @returns {Row[]} */
  take(now) {
    /** @type {Map<string, Held[]>} */ const queues = new Map();
    /** @type {Map<string | undefined, Held>} */ const sends = new Map();
    for (const held of this.#held) {
      const { node, dir, msg } = held.event;
      held.row = this.#rowOf(held.event);
      held.key = `${msg} ${held.row.from} ${held.row.to}`;
      if (!queues.has(node)) queues.set(node, []);
      queues.get(node)?.push(held);
      if (dir === "send" && !sends.has(held.key)) sends.set(held.key, held);
    }
    /** @type {Row[]} */ const rows = [];
    for (const due of this.#held.filter((held) => now - held.at >= HOLD_MS)) {
      // wanted is a chain of events, each waiting for the one after it.
      for (const wanted = [due]; wanted.length > 0; ) {
        const last = wanted[wanted.length - 1];
        if (last.taken) {
          wanted.pop();
          continue;
        }
        const queue = queues.get(last.event.node) ?? [];
        const cause = queue[0].event.dir === "recv" ? sends.get(queue[0].key) : undefined;
        if (cause && !cause.taken && !wanted.includes(cause)) wanted.push(cause);
        else this.#emit(/** @type {Held} */ (queue.shift()), rows);
      }
    }
    this.#held = this.#held.filter((held) => !held.taken);
    trim(this.#balance);
    return rows;
  }

  /** A message makes a row at whichever of its ends is seen first. @param {Held} held @param {Row[]} rows */
  #emit(held, rows) {
    held.taken = true;
    const { event, key = "", row } = held;
    const step = { send: 1, recv: -1, note: 0 }[event.dir];
    const before = this.#balance.get(key) ?? 0;
    if (before + step === 0) this.#balance.delete(key);
    else this.#balance.set(key, before + step);
    if (row && before * step >= 0) rows.push(row);
  }

  /** @param {TraceEvent} event @returns {Row} */
  #rowOf(event) {
    const self = event.node === "server" ? SERVER : event.node;
    if (event.dir === "note") return { from: self, to: self, kind: "note", event };
    const other = this.#book.get(event.peer_addr ?? "") ?? (event.peer === "server" ? SERVER : CLIENTS);
    const [from, to] = event.dir === "send" ? [self, other] : [other, self];
    return { from, to, kind: event.kind ?? "", event };
  }
}
