// Keeps a part of the page current, without asking the DHT more than it can afford.

/** A part is loaded anew no more often than this, and takes at most a tenth of the time. */
const LEAST_PAUSE_MS = 1500;

export class Loader {
  #running = new AbortController();
  #busy = false;
  #outdated = false;
  #timer = 0;
  #notBefore = 0;
  #load;

  /** @param {(signal: AbortSignal) => Promise<void>} load it shows its own errors */
  constructor(load) {
    this.#load = load;
  }

  /** Loads at once, because the user has asked for something else. */
  async now() {
    this.stop();
    const { signal } = (this.#running = new AbortController());
    const began = performance.now();
    this.#busy = true;
    await this.#load(signal);
    if (signal.aborted) return;
    this.#busy = false;
    this.#notBefore = performance.now() + Math.max(LEAST_PAUSE_MS, 9 * (performance.now() - began));
    if (this.#outdated) this.soon();
  }

  /** Loads before long, because the DHT has changed. */
  soon() {
    this.#outdated = true;
    if (!this.#busy) this.#timer ||= setTimeout(() => this.now(), this.#notBefore - performance.now());
  }

  stop() {
    clearTimeout(this.#timer);
    this.#running.abort();
    [this.#timer, this.#busy, this.#outdated] = [0, false, false];
  }
}

/**
 * Replaces a list's rows, and gives the focus back to the control that has the same data-key.
 * @param {Element} parent @param {Element[]} rows
 */
export function replaceRows(parent, rows) {
  const focused = parent.contains(document.activeElement) ? document.activeElement?.getAttribute("data-key") : undefined;
  parent.replaceChildren(...rows);
  const controls = /** @type {NodeListOf<HTMLElement>} */ (parent.querySelectorAll("[data-key]"));
  [...controls].find((control) => control.dataset.key === focused)?.focus({ preventScroll: true });
}
