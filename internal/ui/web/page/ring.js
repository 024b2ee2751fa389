// Draws the ring: members, their shares, the chosen one's links, and a query's path.

/** @import {Member, Span, Status} from "./types.js" */
import { membersOf } from "./api.js";
import { byId, count, fill, number, set, svg } from "./dom.js";
import { arrow, layOut, polar, sector, towards, turnOf } from "./geometry.js";
import { shortener } from "./names.js";
import { farewellOf } from "./witness.js";

/** A hop takes this long, unless the whole path would then take longer than PATH_MS. */
const HOP_MS = 420;
const PATH_MS = 2600;
/** How far the largest share reaches in from the ring. */
const SHARE_DEPTH = 78;
/** No label is drawn smaller than this on the screen, in pixels. */
const LEGIBLE_PX = 11.5;

export class Ring {
  /** @type {Member[]} */ #members = [];
  #layout = layOut([], 0);
  /** @type {Status | undefined} */ #status;
  /** Elements outlive a redraw, to keep the focus and to glide. @type {Map<string, {element: SVGElement, turn: number}>} */
  #drawn = new Map();
  #shorten = shortener([]);
  #chosen = "";
  /** @type {string[]} */ #links = [];
  /** @type {string[]} */ #path = [];
  /** What has befallen members that the ring still counts on. @type {Map<string, string>} */ #fates = new Map();
  #choose;

  /** @param {(name: string) => void} choose */
  constructor(choose) {
    this.#choose = choose;
    byId("members").addEventListener("keydown", (event) => this.#onKey(event));
    new ResizeObserver(() => this.#status && this.update(this.#status)).observe(byId("stage"));
  }

  get layout() {
    return this.#layout;
  }

  /** @param {Status} status */
  update(status) {
    const before = this.#layout;
    const scale = Math.min(byId("stage").clientWidth / 840, byId("stage").clientHeight / 800) || 1;
    this.#status = status;
    this.#members = membersOf(status);
    this.#shorten = shortener(this.#members.map((m) => m.name));
    this.#layout = layOut(this.#members, LEGIBLE_PX / scale);
    if (before.radius !== this.#layout.radius || String([...before.turns]) !== String([...this.#layout.turns])) this.showPath();
    for (const [name, { element, turn }] of this.#drawn) {
      if (this.#layout.turns.has(name)) continue;
      element.remove();
      this.#drawn.delete(name);
      this.#fates.delete(name);
      if (status.overlay && status.active && !farewellOf(name) && !status.peers.some((peer) => peer.name === name)) this.#mourn(name, turn);
    }
    set(byId("ring"), { class: `${status.phase} ${this.#layout.crowded ? "crowded" : ""}` });
    set(byId("track"), { r: this.#layout.radius });
    const total = number(status.records);
    const middle = [svg("text", { class: total.length > 7 ? "total long" : "total", y: 8 }, total), svg("text", { y: 46, "font-size": Math.max(22, this.#layout.legible) }, status.records === 1 ? "record" : "records")];
    fill(byId("middle"), ...(status.overlay ? middle : []));
    this.#draw();
  }

  /** @param {string} name @param {string[]} links the members that it forwards to */
  select(name, links) {
    this.#chosen = name;
    this.#links = links;
    this.#draw();
  }

  /** Shows a kill at once, though the ring has yet to notice. @param {string} name */
  markKilled(name) {
    if (this.#drawn.has(name)) this.#fates.set(name, "killed");
    this.#draw();
  }

  /** @param {Map<string, string>} fates a word for each member that is not running */
  showFates(fates) {
    this.#fates = fates;
    this.#draw();
  }

  /** Plays a query's path hop by hop, or clears it. @param {{path: string[], overlay?: string, pos?: string}} [answer] */
  showPath(answer) {
    const path = answer?.path.every((name) => this.#layout.turns.has(name)) ? answer.path : [];
    const step = Math.min(HOP_MS, PATH_MS / path.length);
    const hops = path.slice(1).map((to, i) => this.#hop(path[i], to, i));
    hops.forEach((hop, i) => hop.style.setProperty("--delay", `${i * step}ms`));
    byId("hops").style.setProperty("--step", `${step}ms`);
    byId("hops").replaceChildren(...hops, ...(answer?.overlay === "chord" && answer.pos ? [this.#keyMark(answer.pos)] : []));
    this.#path = path;
    for (const [name, { element }] of this.#drawn) element.style.setProperty("--delay", `${Math.max(0, path.indexOf(name)) * step}ms`);
    this.#draw();
  }

  /** @param {string} from @param {string} to @param {number} head */
  #arrow(from, to, head) {
    const [a, b] = [from, to].map((name) => this.#layout.turns.get(name) ?? 0);
    const roomy = Math.abs(towards(a, b)) > 1 / 24;
    const shape = arrow(this.#layout, a, b, roomy ? head : 0);
    const line = svg("path", { class: "line", d: shape.line, pathLength: 1 });
    const group = svg("g", { class: roomy ? "" : "short", "data-from": from, "data-to": to }, line, svg("path", { class: "head", d: shape.head }));
    return { group, roomy, middle: shape.middle };
  }

  /** @param {string} from @param {string} to @param {number} i */
  #hop(from, to, i) {
    const { group, roomy, middle } = this.#arrow(from, to, 20);
    if (roomy && !this.#layout.crowded && this.#layout.gap > 130) {
      const at = `translate(${middle.x} ${middle.y})`;
      group.append(svg("g", { class: "badge", transform: at }, svg("circle", { r: 15 }), svg("text", {}, String(i + 1))));
    }
    return group;
  }

  /** @param {string} identifier */
  #keyMark(identifier) {
    const at = `rotate(${360 * turnOf(identifier)}) translate(0 ${-this.#layout.radius})`;
    return svg("path", { class: "key", d: "M0 -12L9 0L0 12L-9 0Z", transform: at }, svg("title", {}, `The key's identifier, ${identifier}`));
  }

  /** Leaves a fading cross where a member died. @param {string} name @param {number} turn */
  #mourn(name, turn) {
    const { x, y } = polar(turn, this.#layout.radius - 125);
    const ghost = svg("g", { transform: `translate(${x} ${y})` }, svg("path", { d: "M-13 -13L13 13M13 -13L-13 13" }), svg("text", { y: 42 }, name));
    ghost.addEventListener("animationend", () => ghost.remove());
    byId("ghosts").append(ghost);
  }

  #draw() {
    const { turns } = this.#layout;
    const most = Math.max(1, ...this.#members.map((m) => m.records));
    const stop = turns.has(this.#chosen) ? this.#chosen : this.#members[0]?.name;
    for (const member of this.#members) this.#drawMember(member, member.name === stop);
    fill(byId("shares"), ...this.#members.map((m) => this.#share(m, m.records / most)));
    const links = turns.has(this.#chosen) ? this.#links.filter((name) => name !== this.#chosen && turns.has(name)) : [];
    fill(byId("links"), ...links.map((name) => this.#arrow(this.#chosen, name, 15).group));
    fill(byId("spans"), ...(this.#status?.spans ?? []).flatMap((span, i) => this.#span(span, i)));
    const feeds = new Map((this.#status?.moving?.spans ?? []).filter((f) => turns.has(f.from) && turns.has(f.to)).map((f) => [`${f.from} ${f.to}`, f]));
    fill(byId("feeds"), ...[...feeds.values()].map((f) => this.#arrow(f.from, f.to, 18).group));
  }

  /** Marks a span on the track if it is short of copies, or the chosen member holds it. @param {Span} span @param {number} i */
  #span({ span, share, end, holders, short }, i) {
    const held = holders.includes(this.#chosen);
    if (!short && !held) return [];
    const width = end ? share : 1 / this.#members.length;
    const last = end ? turnOf(end) : (i + 0.5) * width;
    const margin = Math.min(0.003, width * 0.08);
    const d = sector(last - width + margin, last - margin, this.#layout.radius - 5, this.#layout.radius + 5);
    return [svg("path", { class: `${short ? "short" : ""} ${held ? "held" : ""}`, d }, svg("title", {}, `${span}: at ${holders.join(", ")}${short ? "; short of copies" : ""}`))];
  }

  /** @param {Member} m */
  #classes(m) {
    const flags = {
      leader: m.state === "Leader",
      dead: m.silent || this.#fates.has(m.name),
      chosen: m.name === this.#chosen,
      visited: this.#path.includes(m.name),
      owner: this.#path.at(-1) === m.name,
    };
    return Object.entries(flags).flatMap(([name, on]) => (on ? [name] : [])).join(" ");
  }

  /** On chord a share lies along the arc that the member owns. @param {Member} m @param {number} weight */
  #share(m, weight) {
    const { turns, radius, crowded } = this.#layout;
    const width = m.point ? m.share : 1 / this.#members.length;
    const end = (turns.get(m.name) ?? 0) + (m.point ? 0 : width / 2);
    const margin = Math.min(0.003, width * 0.08);
    const outer = radius - (crowded ? this.#layout.size + 5 : 8);
    return svg("path", { class: this.#classes(m), d: sector(end - width + margin, end - margin, outer - 2 - SHARE_DEPTH * weight, outer) });
  }

  /** @param {Member} m @param {boolean} tabStop */
  #drawMember(m, tabStop) {
    const { turns, radius, size } = this.#layout;
    const turn = turns.get(m.name) ?? 0;
    const drawn = this.#drawn.get(m.name) ?? this.#admit(m.name, turn);
    drawn.turn += towards(drawn.turn, turn);
    drawn.element.style.transform = `rotate(${drawn.turn}turn) translateY(${-radius}px) rotate(${-drawn.turn}turn)`;
    const state = this.#fates.get(m.name) ?? (m.silent ? "dead" : m.state);
    const summary = `${m.name}, id ${m.id}, ${state}, ${count(m.records, "record")}`;
    set(drawn.element, { class: this.#classes(m), tabindex: tabStop ? 0 : -1, "aria-label": summary, "aria-pressed": String(m.name === this.#chosen) });
    fill(
      drawn.element,
      svg("title", {}, summary),
      svg("circle", { class: "halo", r: size + Math.min(8, size * 0.6) }),
      svg("circle", { class: "body", r: size }),
      ...(this.#layout.crowded ? this.#spoke(m, turn) : this.#caption(m, turn, state)),
    );
  }

  /** @param {string} name @param {number} turn */
  #admit(name, turn) {
    const drawn = { element: svg("g", { role: "button", "data-name": name }), turn };
    drawn.element.addEventListener("click", () => this.#choose(name === this.#chosen ? "" : name));
    byId("members").append(drawn.element);
    this.#drawn.set(name, drawn);
    return drawn;
  }

  /** @param {Member} m @param {number} turn @param {string} state */
  #caption(m, turn, state) {
    const { size, gap, legible } = this.#layout;
    const roomy = gap > 115;
    const { x, y } = polar(turn, 1);
    const side = Math.abs(x) < (roomy ? 0.2 : 0.55) ? "middle" : x > 0 ? "start" : "end";
    const at = { x: x * (size + (side === "middle" ? 36 : 14)) + (side === "middle" ? 0 : Math.sign(x) * 12 * Math.abs(y)), "text-anchor": side };
    const top = y * (size + 36) - 3;
    const name = this.#shorten(m.name, Math.abs(x) > 0.8 || !roomy ? 8 : 12);
    const records = m.records.toLocaleString("en", { notation: "compact" });
    return [
      svg("text", { class: "id", "font-size": Math.max(legible, size * 0.85) }, String(m.id)),
      svg("text", { class: "name", ...at, y: top, "font-size": Math.max(1.15 * legible, name.length > 6 || !roomy ? 20 : 25) }, name),
      svg("text", { class: "detail", ...at, y: top + Math.max(23, 1.15 * legible), "font-size": Math.max(17, legible) }, roomy && legible < 20 ? `${state} · ${records}` : records),
    ];
  }

  /** Labels that cannot all fit are thinned out, but for those that matter now. @param {Member} m @param {number} turn */
  #spoke(m, turn) {
    const { size, gap, legible } = this.#layout;
    const font = Math.max(legible, Math.min(19, gap * 0.85));
    if (m.id % Math.ceil((0.92 * font) / gap) !== 0 && m.name !== this.#chosen && m.name !== this.#path.at(-1)) return [];
    const right = turn < 0.5;
    const id = svg("tspan", { class: "number" }, String(m.id));
    const attributes = {
      class: "name spoke",
      transform: `rotate(${360 * turn + (right ? -90 : 90)})`,
      x: (right ? 1 : -1) * (size + 10),
      "text-anchor": right ? "start" : "end",
      "font-size": font,
    };
    const name = this.#shorten(m.name, 8);
    return [svg("text", attributes, ...(right ? [id, ` ${name}`] : [`${name} `, id]))];
  }

  /** @param {KeyboardEvent} event */
  #onKey(event) {
    const n = this.#members.length;
    const at = this.#members.findIndex((m) => this.#drawn.get(m.name)?.element === event.target);
    /** @type {Record<string, number | undefined>} */
    const moves = { ArrowRight: at + 1, ArrowDown: at + 1, ArrowLeft: at - 1, ArrowUp: at - 1, Home: 0, End: n - 1, Enter: at, " ": at };
    const to = moves[event.key];
    if (event.key === "Escape") this.#choose("");
    if (to === undefined || event.altKey || event.metaKey) return;
    event.preventDefault();
    const { name } = this.#members[(to + n) % n];
    this.#choose(name);
    this.#drawn.get(name)?.element.focus();
  }
}
