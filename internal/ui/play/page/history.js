// The live page's time-space diagram, of the film up to the cursor.

/** @import {Cursor, Moment, Ride} from "./types.js" */
/** @import {Reel} from "./reel.js" */
/** @import {Row} from "../../web/page/types.js" */
import { drawDiagram } from "../../web/page/diagram.js";
import { byId } from "../../web/page/dom.js";
import { SERVER } from "../../web/page/kinds.js";
import { follow } from "../../web/page/paper.js";
import { onEnter } from "./keys.js";
import { countWhile, isPast } from "./reel.js";

/** @param {string} name */
const laneOf = (name) => (name === "server" ? SERVER : name);

export class History {
  /** @type {(Row & Moment & {ride?: Ride})[]} */ #rows = [];
  /** The rows whose datagram is lost at some time. @type {(Row & {ride?: Ride})[]} */ #doomed = [];
  #drawn = "";
  #choose;

  /** @param {(rides: Ride[]) => void} choose */
  constructor(choose) {
    this.#choose = choose;
  }

  /** A message has a row when it leaves, and another each time that it is sent again. @param {Reel} reel */
  load({ film, rides }) {
    const first = new Map(rides.filter((ride) => !ride.again && !ride.flight.part).map((ride) => [ride.message, ride]));
    const sent = film.messages.map((message) => ({ message, moment: /** @type {Moment} */ (message), ride: first.get(message) }));
    const again = rides.flatMap((ride) => ((ride.again || (ride.flight.part && ride.flight.lost_at !== undefined)) && ride.message ? [{ message: ride.message, moment: ride.flight, ride }] : []));
    this.#rows = [...sent, ...again]
      .filter(({ message }) => !message.event.quiet)
      .sort((a, b) => a.moment.step - b.moment.step || a.moment.at - b.moment.at)
      .map(({ message: { from, to, event }, moment: { at, step }, ride }) => ({ at, step, ride, event: ride?.flight.part ? { ...event, text: `part ${ride.flight.part}${ride.again ? " again" : ""}` } : event, from: laneOf(from), to: laneOf(to ?? from), kind: event.kind ?? "note" }));
    this.#doomed = this.#rows.filter((row) => row.ride?.flight.lost_at !== undefined);
    this.#drawn = "";
    follow();
  }

  /** @param {Cursor} cursor @param {string[]} hosts */
  show(cursor, hosts) {
    const past = countWhile(this.#rows, (row) => isPast(row, cursor));
    for (const row of this.#doomed) row.lost = (row.ride?.flight.lost_at ?? Infinity) <= cursor.at || undefined;
    const look = [past, this.#doomed.filter((row) => row.lost).length, hosts, byId("paper").clientWidth, byId("paper").clientHeight].join();
    if (look === this.#drawn) return;
    this.#drawn = look;
    for (const { run, element } of drawDiagram(this.#rows.slice(0, past), hosts.map(laneOf), false)) {
      const rides = /** @type {(Row & {ride?: Ride})[]} */ (run).flatMap((row) => row.ride ?? []);
      if (rides.length === 0) continue;
      element.addEventListener("pointerdown", () => this.#choose(rides));
      onEnter(element, () => this.#choose(rides));
    }
  }
}
