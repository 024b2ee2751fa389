// Adds to the live page's ring what a simulation can show: the server, the hosts that are
// no members, the links that are cut, and the messages on their way.

/** @import {Bundle, Cursor, Frame, Host} from "./types.js" */
/** @import {Point} from "../../web/page/geometry.js" */
import { byId, fill, set, svg } from "../../web/page/dom.js";
import { polar } from "../../web/page/geometry.js";
import { familyOf } from "../../web/page/kinds.js";
import { shortener } from "../../web/page/names.js";
import { Ring } from "../../web/page/ring.js";
import { onEnter } from "./keys.js";

/** Where hosts stand beside a ring: in the corners, and then next to those. */
const BESIDE = [[350, 335], [245, 352], [368, 232]].flatMap(([x, y]) => [{ x: -x, y: -y }, { x, y: -y }, { x: -x, y }, { x, y }]);
/** With more bundles than this on their way, they are dots with no label. */
const LABELLED = 24;

/** @param {Host} host @param {Frame} frame */
export function stateOf(host, { status, hosts }) {
  if (host.process !== "running") return host.process;
  if (host.role === "server" && hosts[1]?.role === "server") return host.active ? "active" : "standby";
  return host.role === "peer" ? (status.peers.find((p) => p.name === host.name)?.state ?? "unregistered") : "";
}

export class Stage {
  ring;
  /** @type {Frame | undefined} */ #frame;
  /** @type {Map<string, Point>} */ #places = new Map();
  /** Elements outlive a redraw, to glide and to be clicked. @type {Map<string, SVGElement>} */ #others = new Map();
  /** @type {Map<Bundle, {element: SVGElement, look: string}>} */ #flights = new Map();
  #chosen = "";
  #chooseHost;
  #chooseBundle;

  /** @param {(name: string) => void} chooseHost @param {(bundle: Bundle) => void} chooseBundle */
  constructor(chooseHost, chooseBundle) {
    this.ring = new Ring(chooseHost);
    this.#chooseHost = chooseHost;
    this.#chooseBundle = chooseBundle;
  }

  /** @param {Frame} frame @param {string} chosen */
  show(frame, chosen) {
    this.#frame = frame;
    this.#chosen = chosen;
    this.ring.update(frame.status);
    this.ring.showFates(new Map(frame.hosts.filter((h) => h.process !== "running").map((h) => [h.name, h.process])));
    this.ring.select(chosen, []);
    const { turns, radius } = this.ring.layout;
    this.#places = new Map([...turns].map(([name, turn]) => [name, polar(turn, radius)]));
    const others = frame.hosts.filter((h) => !turns.has(h.name));
    // Until there is a ring, the peers wait where they will sit in it.
    const seated = turns.size > 0 ? [] : others.filter((h) => h.role === "peer");
    const servers = others.filter((h) => h.role === "server");
    const beside = others.filter((h) => !seated.includes(h) && !servers.includes(h));
    seated.forEach((h, i) => this.#places.set(h.name, polar(i / seated.length, radius)));
    beside.forEach((h, i) => this.#places.set(h.name, BESIDE[i] ?? polar(i / 9, 135)));
    servers.forEach((h, i) => this.#places.set(h.name, servers.length > 1 ? polar(i / servers.length, 105) : { x: 0, y: 0 }));
    for (const [name, element] of this.#others) {
      if (others.some((h) => h.name === name)) continue;
      element.remove();
      this.#others.delete(name);
    }
    for (const host of others) this.#drawOther(host, frame, Math.min(1, 16 / (seated.length || 1)));
    fill(byId("cuts"), ...frame.cuts.flatMap(([from, to]) => this.#cut(from, to)));
  }

  /** @param {Host} host @param {Frame} frame @param {number} scale */
  #drawOther(host, frame, scale) {
    const element = this.#others.get(host.name) ?? svg("g", { "data-name": host.name, role: "button", tabindex: 0 });
    if (!this.#others.has(host.name)) {
      element.addEventListener("click", () => this.#chooseHost(host.name));
      onEnter(element, () => this.#chooseHost(host.name));
      this.#others.set(host.name, byId("others").appendChild(element));
    }
    const { x, y } = this.#placeOf(host.name);
    const font = Math.max(21, this.ring.layout.legible);
    const state = stateOf(host, frame);
    const middle = host.role === "server";
    const [name, half] = [shortener(frame.hosts.map((h) => h.name))(host.name, 8), 2.3 * font];
    element.style.transform = `translate(${x}px, ${y}px) scale(${middle ? 1 : scale})`;
    fill(
      set(element, { class: `${host.role} ${state} ${host.name === this.#chosen ? "chosen" : ""}`, "aria-label": `${host.name} ${state}`, "aria-pressed": String(host.name === this.#chosen) }),
      svg("title", {}, `${host.name} at ${host.address}`),
      svg("rect", { class: "body", x: -half, y: -1.1 * font, width: 2 * half, height: 2.2 * font, rx: host.role === "peer" ? 1.1 * font : 8 }),
      svg("text", { "font-size": font * (name.length > 6 ? 0.85 : 1.05) }, name),
      svg("text", { class: "detail", y: 1.8 * font, "font-size": Math.max(17, this.ring.layout.legible) }, state),
    );
  }

  /** @param {string} name */
  #placeOf(name) {
    return this.#places.get(name) ?? { x: 0, y: -390 };
  }

  /**
   * The way from one host to another bows to the right, so that the two directions
   * keep apart, and a message across the ring passes the server by.
   * @param {string} from @param {string} to
   */
  #way(from, to) {
    const [a, b] = [this.#placeOf(from), this.#placeOf(to)];
    const across = Math.hypot(a.x, a.y) > 1 && Math.hypot(b.x, b.y) > 1;
    const middle = { x: (a.x + b.x) / 2, y: (a.y + b.y) / 2 };
    const bow = across && Math.hypot(middle.x, middle.y) < 60 ? 0.36 : 0.12;
    const bend = { x: middle.x - bow * (b.y - a.y), y: middle.y + bow * (b.x - a.x) };
    /** @param {number} t */
    const at = (t) => ({ x: (1 - t) ** 2 * a.x + 2 * t * (1 - t) * bend.x + t * t * b.x, y: (1 - t) ** 2 * a.y + 2 * t * (1 - t) * bend.y + t * t * b.y });
    return { at, path: `M${a.x} ${a.y}Q${bend.x} ${bend.y} ${b.x} ${b.y}` };
  }

  /** @param {string} from @param {string} to */
  #cut(from, to) {
    const { at, path } = this.#way(from, to);
    const { x, y } = at(0.5);
    return [svg("path", { d: path }), svg("path", { class: "cross", d: `M${x - 9} ${y - 9}l18 18m0 -18l-18 18` })];
  }

  /** @param {Bundle[]} flying @param {Cursor} cursor @param {(bundle: Bundle) => boolean} isChosen */
  showFlights(flying, cursor, isChosen) {
    if (!this.#frame) return;
    const airborne = new Set(flying);
    for (const [bundle, { element }] of this.#flights) {
      if (airborne.has(bundle)) continue;
      element.remove();
      this.#flights.delete(bundle);
    }
    const loud = flying.filter((b) => !b.quiet);
    const font = Math.max(19, this.ring.layout.legible);
    /** How many labels each way has, since those of one way are stacked. @type {Map<string, number>} */
    const stacks = new Map();
    for (const bundle of flying) {
      const { from, to, at, due } = bundle.flight;
      const { path, at: pointAt } = this.#way(from, to);
      const labelled = isChosen(bundle) || (!bundle.quiet && loud.length <= LABELLED);
      const level = labelled ? (stacks.get(path) ?? 0) : 0;
      if (labelled) stacks.set(path, level + 1);
      // It starts and ends at the edge of a host, not on top of its name.
      const { x, y } = pointAt(0.16 + (0.68 * (Math.min(cursor.at, bundle.end) - at)) / (due - at));
      const lost = bundle.flight.lost_at !== undefined && cursor.at >= bundle.end;
      set(this.#marker(bundle, labelled ? font : 0, `${lost ? "lost" : ""} ${isChosen(bundle) ? "chosen" : ""}`), { transform: `translate(${x} ${y + 1.75 * font * level})` });
    }
    fill(byId("trails"), ...[...stacks.keys()].map((d) => svg("path", { d })));
  }

  /** @param {Bundle} bundle @param {number} font zero for a dot @param {string} state */
  #marker(bundle, font, state) {
    const drawn = this.#flights.get(bundle) ?? { element: svg("g", { "data-from": bundle.flight.from, "data-to": bundle.flight.to }), look: "" };
    if (!this.#flights.has(bundle)) {
      drawn.element.addEventListener("pointerdown", () => this.#chooseBundle(bundle));
      byId("flights").append(drawn.element);
      this.#flights.set(bundle, drawn);
    }
    if (drawn.look === `${font} ${state}`) return drawn.element;
    drawn.look = `${font} ${state}`;
    const { kind = "", reply } = bundle.rides[0].message?.event ?? {};
    const label = bundle.label + (bundle.rides.length > 1 ? ` ×${bundle.rides.length}` : "");
    const [width, height] = font ? [font * (0.6 * label.length + 1.3), 1.65 * font] : [17, 17];
    set(drawn.element, { class: `${bundle.quiet ? "aside" : familyOf(kind, reply)} ${reply ? "reply" : ""} ${state}`, "data-kind": kind }).replaceChildren(
      svg("title", {}, label),
      svg("rect", { x: -width / 2, y: -height / 2, width, height, rx: height / 2 }),
      font ? svg("text", { "font-size": font }, label) : "",
    );
    return drawn.element;
  }
}
