// Lays a film out along the timeline. A datagram takes a millisecond and a repair two seconds,
// so the timeline is not in proportion: each flight gets one unit, and each silence a little.

/** @import {Bundle, Cursor, Film, Moment, Ride} from "./types.js" */
import { MOVES } from "../../web/page/kinds.js";

/** The units before a step acts, which give it a place of its own even if it takes no time. */
const LEAD = 0.04;

/** @param {number} time of silence */
const unitsOfSilence = (time) => Math.min(2, 0.1 * Math.log2(1 + time / 1e6));

/**
 * How many items a test holds for, in a list that has all of those first.
 * @template T @param {T[]} items @param {(item: T) => boolean} holds
 */
export function countWhile(items, holds) {
  let [low, high] = [0, items.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (holds(items[middle])) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** @param {Moment} moment @param {Cursor} cursor */
export const isPast = (moment, cursor) => moment.step < cursor.step || (cursor.begun && moment.step === cursor.step && moment.at <= cursor.at);

/** @template {Moment} T @param {T[]} items @param {Cursor} cursor @returns {T | undefined} */
export const latest = (items, cursor) => items[countWhile(items, (item) => isPast(item, cursor)) - 1];

/** @param {Ride} ride */
export const labelOf = ({ message, flight }) => (message ? [flight.part && "part of", message.event.reply, message.event.kind].filter(Boolean).join(" ") : "transport");

/** @param {Film} film @returns {Ride[]} */
function ridesOf(film) {
  const flown = new Set();
  return film.flights.flatMap((flight) =>
    (flight.messages ?? [-1]).map((i) => {
      const again = flight.part ? flight.again : i >= 0 && flown.has(i);
      flown.add(i);
      return { flight, message: film.messages[i], again };
    }),
  );
}

/** @param {Ride[]} rides @returns {Bundle[]} */
function bundle(rides) {
  /** @type {Map<string, Bundle>} */ const bundles = new Map();
  /** @type {Map<string, number>} */ const repeats = new Map();
  for (const ride of rides) {
    const { flight, message } = ride;
    const [label, end] = [labelOf(ride), flight.lost_at ?? flight.due];
    const key = [flight.step, flight.at, flight.due, flight.lost_at, flight.from, flight.to, label].join(" ");
    if (!bundles.has(key)) {
      const same = [flight.step, flight.from, flight.to, label, message?.event.text].join(" ");
      const times = (repeats.get(same) ?? 0) + 1;
      repeats.set(same, times);
      bundles.set(key, { flight, rides: [], label, end, quiet: !message || Boolean(message.event.quiet), units: Math.max(0.15, Math.min(1, 2 / times)) });
    }
    bundles.get(key)?.rides.push(ride);
  }
  return [...bundles.values()];
}

export class Reel {
  /** The timeline is straight between these. @type {(Cursor & {position: number})[]} */ #marks = [];
  #longest = 0;
  #loud;

  /** @param {Film} film @param {boolean} quiet whether pings and acknowledgements show */
  constructor(film, quiet) {
    this.film = film;
    this.#loud = film.messages.filter((m) => m.to && !m.event.quiet);
    this.rides = ridesOf(film);
    this.bundles = bundle(this.rides).filter((b) => quiet || !b.quiet);
    for (const { flight } of this.bundles) this.#longest = Math.max(this.#longest, flight.due - flight.at);
    const times = [...new Set(this.bundles.flatMap((b) => [b.flight.at, b.flight.due]))].sort((a, b) => a - b);
    let position = 0;
    for (let step = film.opening; step < film.steps.length; step++) {
      let { at } = film.steps[step];
      const end = Math.min(film.steps[step + 1]?.at ?? film.end, film.end);
      this.#marks.push({ position, at, step, begun: false }, { position: (position += LEAD), at, step, begun: true });
      for (const next of [...times.slice(countWhile(times, (t) => t <= at), countWhile(times, (t) => t < end)), end]) {
        const paces = this.#airborne((at + next) / 2).map(({ flight, units }) => units / (flight.due - flight.at));
        position += LEAD / 1000 + (paces.length > 0 ? (next - at) * Math.max(...paces) : unitsOfSilence(next - at));
        this.#marks.push({ position, at: (at = next), step, begun: true });
      }
    }
    this.length = position;
    /** @type {Set<string>} */ const stopped = new Set();
    /** Where Step stops: halfway through each flight. A broadcast is one stop, and so are the records that leave together. */
    this.stops = this.bundles
      .filter(({ flight, label }) => {
        const key = `${flight.at} ${MOVES.includes(label) ? "records" : `${flight.from} ${label}`}`;
        return !stopped.has(key) && stopped.add(key);
      })
      .map((b) => ({ bundle: b, position: this.positionAt((b.flight.at + b.flight.due) / 2) }))
      .sort((a, b) => a.position - b.position);
  }

  /** @param {number} at */
  #airborne(at) {
    const first = countWhile(this.bundles, (b) => b.flight.at < at - this.#longest);
    return this.bundles.slice(first, countWhile(this.bundles, (b) => b.flight.at <= at)).filter((b) => at < b.flight.due);
  }

  /** The bundles that are on their way, or would be if they were not lost. @param {Cursor} cursor */
  flying(cursor) {
    return this.#airborne(cursor.at).filter((b) => isPast(b.flight, cursor));
  }

  /** When the last message left that is no ping or acknowledgement. @param {Cursor} cursor */
  lastSent(cursor) {
    return latest(this.#loud, cursor)?.at ?? 0;
  }

  /** @param {number} position @returns {Cursor} */
  cursorAt(position) {
    const i = Math.max(0, countWhile(this.#marks, (mark) => mark.position <= position) - 1);
    const [from, to = from] = this.#marks.slice(i, i + 2);
    const share = (position - from.position) / (to.position - from.position || 1);
    const passed = share > 0 ? Math.round(((to.at - from.at) * share) / 1000) * 1000 : 0;
    return { at: Math.min(to.at, from.at + passed), step: from.step, begun: from.begun };
  }

  /** @param {number} at */
  positionAt(at) {
    const i = Math.max(0, countWhile(this.#marks, (mark) => mark.at < at) - 1);
    const [from, to = from] = this.#marks.slice(i, i + 2);
    return from.position + ((to.position - from.position) * (at - from.at)) / (to.at - from.at || 1);
  }

  /** The position just before a step acts. @param {number} step */
  startOf(step) {
    return this.#marks[countWhile(this.#marks, (mark) => mark.step < step)]?.position ?? this.length;
  }
}
