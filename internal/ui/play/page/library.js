// The menu of scenarios. It keeps the user's changes to each, and their place in it, in the browser.

/** @import {Cursor, Script} from "./types.js" */
/** @import {Menu} from "./simulator.js" */
import { byId, field, offer } from "../../web/page/dom.js";
import { link, linked, recall, remember, remembered } from "../../web/page/storage.js";

/** A scenario as it came, with what the user has made of it. An own one came from a file. @typedef {Script & {edited?: string, own?: boolean, place?: Cursor}} Entry */

/** Two sites on one host keep their work apart. */
const SHELF = `play:${location.pathname.replace(/index\.html$/, "")}:`;

export class Library {
  /** @type {Entry[]} */ #entries = [];
  /** @type {Entry | undefined} */ current;
  /** The entries that the browser would not keep. @type {Set<Entry>} */ #unsaved = new Set();

  constructor() {
    addEventListener("beforeunload", (event) => this.#unsaved.size > 0 && event.preventDefault());
  }

  /** @param {Menu} menu @returns {Entry} the one to open */
  load({ scripts, opening }) {
    this.#entries = scripts.map((script) => ({ ...script }));
    for (const key of remembered(SHELF)) {
      /** @type {Entry | undefined} */
      const kept = recall(key);
      const same = this.#entries.find(({ name, text }) => name === kept?.name && text === kept.text);
      if (same) Object.assign(same, kept, { own: false });
      else if (kept?.edited || kept?.own) this.#adopt(key, kept);
      else remember(key, undefined);
    }
    this.draw();
    return this.named(linked("lesson")) ?? this.named(opening) ?? this.#entries[0];
  }

  /** Work on a lesson or file that has changed since is kept beside it. @param {string} key @param {Entry} kept */
  #adopt(key, kept) {
    const entry = { ...kept, name: this.#unused(kept.name), own: true };
    this.#entries.push(entry);
    if (entry.name !== kept.name && this.#store(entry)) remember(key, undefined);
  }

  /** @param {string} name */
  #unused(name) {
    const taken = (/** @type {string} */ other) => this.named(other) || (other !== name && recall(SHELF + other));
    let unused = name;
    for (let n = 2; taken(unused); n++) unused = name.replace(/(\.txt)?$/, `-${n}$1`);
    return unused;
  }

  /** @param {string | null} name */
  named(name) {
    return this.#entries.find((entry) => entry.name === name);
  }

  /** An entry for a file. It joins the menu once it has been shown. @param {string} name @param {string} text @returns {Entry} */
  entryFor(name, text) {
    return this.#entries.find((entry) => entry.name === name && entry.text === text && !entry.edited) ?? { name: this.#unused(name), title: "", text, own: true };
  }

  /** @param {Entry} entry @param {string} title */
  show(entry, title) {
    entry.title ||= title;
    if (!this.#entries.includes(entry)) {
      this.#entries.push(entry);
      this.#store(entry);
    }
    this.current = entry;
    link({ lesson: entry.name });
    this.draw();
  }

  /** Keeps the current scenario as it is now, or as it came. @param {string | undefined} text */
  edit(text) {
    if (!this.current) return;
    Object.assign(this.current, { edited: text, place: undefined });
    this.#store(this.current);
    this.draw();
  }

  /** @param {Cursor} place */
  bookmark(place) {
    if (!this.current) return;
    this.current.place = place;
    // Another tab may have changed the scenario since, and its work must not be overwritten.
    /** @type {Entry | undefined} */
    const kept = recall(SHELF + this.current.name);
    if (kept?.edited === this.current.edited) this.#store(this.current);
  }

  /** Takes the current scenario out of the menu. @returns {Entry} the one to open in its place */
  remove() {
    if (this.current) {
      remember(SHELF + this.current.name, undefined);
      this.#unsaved.delete(this.current);
    }
    this.#entries = this.#entries.filter((entry) => entry !== this.current);
    this.current = undefined;
    return this.#entries[0];
  }

  /** @param {Entry} entry */
  #store(entry) {
    const kept = remember(SHELF + entry.name, entry);
    if (kept || !entry.edited) this.#unsaved.delete(entry);
    else this.#unsaved.add(entry);
    return kept;
  }

  /** Also undoes a choice in the menu that could not be opened. */
  draw() {
    offer("lesson", this.#entries.map(({ name, title, edited }) => [name, (title || name) + (edited ? " (changed)" : "")]));
    if (this.current) field("lesson").value = this.current.name;
    byId("remove").hidden = !this.current?.own;
  }
}
