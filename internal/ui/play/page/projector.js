// Moves through a reel: play, pause, speed, step and the timeline, by mouse and by keyboard.

/** @import {Bundle} from "./types.js" */
/** @import {Reel} from "./reel.js" */
import { byId, field, html } from "../../web/page/dom.js";

/** What one unit of the timeline, a flight, takes at normal speed. */
const UNIT_MS = 1100;
const STEP_MS = 350;
const EPSILON = 1e-6;

const still = matchMedia("(prefers-reduced-motion: reduce)");

export class Projector {
  position = 0;
  /** @type {Reel | undefined} */ #reel;
  /** Where playing stops: at each step that has a text to read. @type {number[]} */ #rests = [];
  /** @type {{goal: number, unitsPerMs?: number} | undefined} */ #motion;
  /** The stop that Step last went to. Several can share a position. */ #stop = -1;
  #frame = 0;
  #show;
  #choose;

  /** @param {() => void} show @param {(bundle: Bundle) => void} choose */
  constructor(show, choose) {
    this.#show = show;
    this.#choose = choose;
    byId("play").addEventListener("click", () => this.#toggle());
    byId("step").addEventListener("click", () => this.#step(1));
    byId("back").addEventListener("click", () => this.#step(-1));
    byId("position").addEventListener("input", () => this.seek(field("position").valueAsNumber));
    addEventListener("keydown", (event) => this.#onKey(event));
  }

  /** @param {Reel} reel @param {number} position */
  load(reel, position) {
    this.#reel = reel;
    this.#rests = reel.film.steps.flatMap(({ text }, step) => (text && step > reel.film.opening ? [reel.startOf(step)] : []));
    field("position").max = String(reel.length);
    const ticks = this.#rests.map((rest) => {
      const tick = html("i");
      tick.style.left = `${(100 * rest) / reel.length}%`;
      return tick;
    });
    byId("ticks").replaceChildren(...ticks);
    this.seek(position);
  }

  /** @param {number} position */
  seek(position) {
    this.#stop = -1;
    this.position = position;
    this.pause();
  }

  pause() {
    this.#move(undefined);
  }

  play() {
    this.#stop = -1;
    this.#move({ goal: this.#rests.find((rest) => rest > this.position + EPSILON) ?? this.#reel?.length ?? 0 });
  }

  get playing() {
    return this.#motion !== undefined && this.#motion.unitsPerMs === undefined;
  }

  get #ended() {
    return this.position >= (this.#reel?.length ?? 0) - EPSILON;
  }

  #toggle() {
    if (this.playing) return this.pause();
    if (this.#ended) this.position = 0;
    this.play();
  }

  /** @param {1 | -1} way */
  #step(way) {
    if (!this.#reel) return;
    const { stops, length } = this.#reel;
    const nearest = way > 0 ? stops.findIndex((s) => s.position > this.position + EPSILON) : stops.findLastIndex((s) => s.position < this.position - EPSILON);
    const i = this.#stop >= 0 ? this.#stop + way : nearest;
    const goal = stops[i]?.position ?? (way > 0 ? length : 0);
    this.#stop = stops[i] ? i : -1;
    if (still.matches) this.position = goal;
    this.#move({ goal, unitsPerMs: Math.abs(goal - this.position) / STEP_MS });
    if (stops[i]) this.#choose(stops[i].bundle);
  }

  /** @param {{goal: number, unitsPerMs?: number} | undefined} motion */
  #move(motion) {
    cancelAnimationFrame(this.#frame);
    this.#motion = motion;
    let before = performance.now();
    const advance = () => {
      // A hidden tab gets no frames, and goes on from where it was.
      const now = performance.now();
      const reach = Math.min(250, now - before) * (motion?.unitsPerMs ?? Number(field("speed").value) / UNIT_MS);
      const left = (motion?.goal ?? this.position) - this.position;
      before = now;
      if (Math.abs(left) > reach) {
        this.position += Math.sign(left) * reach;
        this.#frame = requestAnimationFrame(advance);
      } else {
        this.position = motion?.goal ?? this.position;
        this.#motion = undefined;
      }
      field("position").valueAsNumber = this.position;
      const label = this.playing ? "Pause" : this.#ended ? "Replay" : this.#rests.includes(this.position) ? "Continue" : "Play";
      if (byId("play").textContent !== label) byId("play").textContent = label;
      this.#show();
    };
    advance();
  }

  /** The keys work wherever they mean nothing else. @param {KeyboardEvent} event */
  #onKey(event) {
    const target = /** @type {Element} */ (event.target);
    if (event.defaultPrevented || event.altKey || event.ctrlKey || event.metaKey || target.matches("input:not(#position), dialog *")) return;
    if (event.key === " " && !target.matches("button, select")) this.#toggle();
    else if (event.key === "ArrowRight" || event.key === "ArrowLeft") this.#step(event.key === "ArrowRight" ? 1 : -1);
    else return;
    event.preventDefault();
  }
}
