// Turns trace events into one row for each message, ordered by cause and effect.
// Each node's events arrive in order, but in batches, so a recv can come before its send.

/** @import {Peer, Row, TraceEvent} from "./types.js" */
import { CLIENTS, MOVES, SERVER, SERVES } from "./kinds.js";

/** An event waits this long for its causes: a peer's batch is up to 100 ms late, and so is the stream. */
const HOLD_MS = 300;
/** While one end of a message is missing, a batch may be late, and all that follows waits this long for it. */
const PATIENCE_MS = 2000;
/** A peer reports only from its first hello on, which these can overtake, and not after it has gone. */
const UNREPORTED = ["register", "join-dht", "deregister"];
/** Bounds what is remembered of messages seen at only one end, and of peers that are gone. */
const MEMORY = 20_000;

/** @typedef {{event: TraceEvent, at: number, row?: Row, key?: string, lone?: boolean, taken?: boolean}} Held */

/** @template V @param {Map<string, V>} map */
function trim(map) {
  for (const key of map.keys()) {
    if (map.size <= MEMORY) return;
    map.delete(key);
  }
}

/** One pass over the waiting events, which keeps each node's order. */
class Merge {
  /** @type {Map<string, Held[]>} */ #queues = new Map();
  /** @type {Map<string | undefined, Held>} */ #sends = new Map();
  /** The kind of the server's last message. More of it belongs to the same step. */
  #step = "";

  /** @param {Held[]} waiting */
  constructor(waiting) {
    for (const held of waiting) {
      const { node, dir } = held.event;
      if (!this.#queues.has(node)) this.#queues.set(node, []);
      this.#queues.get(node)?.push(held);
      if (dir === "send" && !this.#sends.has(held.key)) this.#sends.set(held.key, held);
    }
  }

  /** Takes an event, and before it all that it may depend on. @param {Held} goal */
  *upTo(goal) {
    // Each event here waits for the one after it.
    for (const wanted = [goal]; wanted.length > 0; ) {
      const last = wanted[wanted.length - 1];
      if (last.taken) {
        wanted.pop();
        continue;
      }
      const queue = this.#queues.get(last.event.node) ?? [];
      const head = queue[0];
      const cause = this.#sendOf(head) ?? this.#workBefore(head, wanted);
      if (cause && !wanted.includes(cause)) {
        wanted.push(cause);
        continue;
      }
      queue.shift();
      head.taken = true;
      if (head.event.node === "server") this.#step = head.event.kind ?? "";
      yield head;
    }
  }

  /** @param {Held} held */
  #sendOf(held) {
    const send = held.event.dir === "recv" ? this.#sends.get(held.key) : undefined;
    return send?.taken ? undefined : send;
  }

  /**
   * A step waits for acknowledgements, which are not traced. So a peer takes its next
   * step only when the records on their way have arrived, and the server only when no peer can.
   * @param {Held} held @param {Held[]} wanted
   */
  #workBefore({ event }, wanted) {
    const server = event.node === "server";
    if (server ? event.dir === "recv" || event.reply || event.kind === this.#step : !isStep(event)) return undefined;
    for (const [node, [head]] of this.#queues) {
      if (!head || node === "server" || node === event.node || wanted.includes(head) || this.#sendOf(head)) continue;
      // A request to the server has its place in the server's own order.
      const free = isStep(head.event) ? server && head.row?.to !== SERVER : !head.lone;
      if (free) return head;
    }
    return undefined;
  }
}

/** @param {TraceEvent} event */
const isStep = (event) => event.dir === "send" && !event.count;

/** @param {TraceEvent} event */
const weight = (event) => (event.count ? 0 : { send: 1, recv: -1, note: 0 }[event.dir]);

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
    for (const held of this.#held) {
      held.row = this.#rowOf(held.event);
      held.key = `${held.event.msg} ${held.row.from} ${held.row.to}`;
    }
    const until = Math.min(now, this.#firstLone(now)) - HOLD_MS;
    const merge = new Merge(this.#held);
    /** @type {Row[]} */ const rows = [];
    for (const due of this.#held.filter((held) => held.at <= until)) {
      for (const held of merge.upTo(due)) this.#emit(held, rows);
    }
    this.#held = this.#held.filter((held) => !held.taken);
    trim(this.#balance);
    return rows;
  }

  /** Marks the messages of which one end is yet to come, and returns when the first did. @param {number} now */
  #firstLone(now) {
    /** @type {Map<string, number>} */ const open = new Map();
    for (const { key = "", event } of this.#held) open.set(key, (open.get(key) ?? this.#balance.get(key) ?? 0) + weight(event));
    for (const held of this.#held) {
      const { key = "", event, row, at } = held;
      const awaited = row?.from !== CLIENTS && row?.to !== CLIENTS && !UNREPORTED.includes(event.kind ?? "");
      held.lone = awaited && now - at < PATIENCE_MS && weight(event) * (open.get(key) ?? 0) > 0;
    }
    return this.#held.find((held) => held.lone)?.at ?? now;
  }

  /**
   * A control message makes a row at whichever of its ends is seen first. The two ends of a
   * flood count it in different portions, so it is taken from its sender, if that reports.
   * @param {Held} held @param {Row[]} rows
   */
  #emit({ event, key = "", row }, rows) {
    const step = weight(event);
    const before = this.#balance.get(key) ?? 0;
    if (before + step === 0) this.#balance.delete(key);
    else this.#balance.set(key, before + step);
    if (!row) return;
    const flood = MOVES.includes(row.kind) || SERVES.includes(row.kind);
    if (flood ? event.dir === "send" || row.from === CLIENTS : before * step >= 0) rows.push(row);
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
