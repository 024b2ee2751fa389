// One table as a grid, a page at a time, with a search and a filter by column.

/** @import {Key, Page, Stored, Table} from "./store.js" */
import { messageOf } from "./dialog.js";
import { button, byId, count, field, fill, html, number, offer, set } from "./dom.js";
import { Loader, replaceRows } from "./loader.js";
import { listRecords } from "./store.js";
import { brief, countdown, keyText } from "./values.js";

const PAGE = 50;
/** The bytes of each cell that are fetched for the grid. */
const CLIP = 400;

/** Where a page starts: after which key, and how many records came before it. @typedef {{after: string, skipped: number}} Start */

export class Grid {
  /** @type {Table | undefined} */ #table;
  /** Of each page up to the one that is wanted. @type {Start[]} */ #starts = [];
  /** @type {Start | undefined} */ #next;
  /** The search and the filter, as they were last submitted. */ #filter = { contains: "", where: "" };
  /** What is on the screen, so that an equal page is left alone. */ #shown = { place: "", content: "" };
  loader = new Loader((signal) => this.#load(signal));
  #open;

  /** @param {(key: Key) => void} open @param {() => void} moved called when the search or the filter changes */
  constructor(open, moved) {
    this.#open = open;
    const apply = () => {
      this.#restart();
      moved();
    };
    byId("filter").addEventListener("submit", (event) => {
      event.preventDefault();
      apply();
    });
    byId("column").addEventListener("change", () => {
      const { value } = field("column");
      field("equals").disabled = !value;
      if (!value) field("equals").value = "";
      if (!value || field("equals").value) apply();
    });
    // The cross in a search field empties it without submitting.
    byId("search").addEventListener("input", () => !field("search").value && apply());
    byId("grid-next").addEventListener("click", () => this.#next && this.#turnTo([...this.#starts, this.#next]));
    byId("grid-previous").addEventListener("click", () => this.#starts.length > 1 && this.#turnTo(this.#starts.slice(0, -1)));
  }

  get filter() {
    return this.#filter;
  }

  /** Starts on a table's first page. @param {Table} table @param {{contains: string, where: string}} filter */
  show(table, { contains, where }) {
    this.#table = table;
    this.#offerColumns(table);
    const column = table.columns.find((name) => where.startsWith(`${name}=`)) ?? "";
    field("search").value = contains;
    field("column").value = column;
    Object.assign(field("equals"), { value: column && where.slice(column.length + 1), disabled: !column });
    for (const id of ["grid-head", "grid-rows", "grid-range"]) byId(id).replaceChildren();
    this.#shown = { place: "", content: "" };
    this.#restart();
  }

  /** Keeps the user's place, though the table may have a new column. @param {Table} table */
  update(table) {
    const changed = JSON.stringify(table.columns) !== JSON.stringify(this.#table?.columns);
    this.#table = table;
    this.#offerColumns(table);
    if (changed) this.loader.now();
  }

  /** @param {Table} table */
  #offerColumns({ columns }) {
    offer("column", [["", "Filter by…"], ...columns.map((column) => /** @type {[string, string]} */ ([column, column]))]);
  }

  #restart() {
    const column = field("column").value;
    this.#filter = { contains: field("search").value.trim(), where: column && `${column}=${field("equals").value}` };
    this.#turnTo([{ after: "", skipped: 0 }]);
  }

  /** @param {Start[]} starts */
  #turnTo(starts) {
    [this.#starts, this.#next] = [starts, undefined];
    byId("grid").ariaBusy = "true";
    this.loader.now();
  }

  /** @param {AbortSignal} signal */
  async #load(signal) {
    const [table, start] = [this.#table, this.#starts.at(-1)];
    if (!table || !start) return;
    try {
      const page = await listRecords({ table: table.name, ...this.#filter, after: start.after, limit: String(PAGE), clip: String(CLIP) }, signal);
      if (signal.aborted) return;
      if (page.records.length === 0 && this.#starts.length > 1) return this.#turnTo(this.#starts.slice(0, -1));
      this.#draw(table, page, start);
    } catch (error) {
      if (signal.aborted) return;
      this.#shown.content = "";
      byId("grid-rows").replaceChildren();
      byId("grid-range").replaceChildren();
      set(byId("grid-note"), { class: "error" }).textContent = messageOf(error);
    }
    byId("grid").ariaBusy = null;
  }

  /** @param {Table} table @param {Page} page @param {Start} start */
  #draw(table, { records, total = 0, next }, { after, skipped }) {
    const others = table.columns.filter((column) => !table.key.includes(column));
    const timed = records.some((record) => record.ttl_ms);
    const place = JSON.stringify([this.#filter, after]);
    const content = JSON.stringify([others, records], (name, value) => (name === "ttl_ms" ? Math.round((Date.now() + value) / 5000) : value));
    if (content !== this.#shown.content) {
      const heads = [table.key.join(" / "), ...others, ...(timed ? ["Time to live"] : [])];
      fill(byId("grid-head"), ...heads.map((head) => html("th", { scope: "col" }, head)));
      replaceRows(byId("grid-rows"), records.map((record) => this.#row(record, others, timed)));
    }
    if (place !== this.#shown.place) byId("grid").scrollTop = 0;
    this.#shown = { place, content };
    this.#next = next ? { after: next, skipped: skipped + records.length } : undefined;
    const filtered = this.#filter.contains || this.#filter.where;
    fill(set(byId("grid-note"), { class: "hint" }), records.length > 0 ? "" : filtered ? "No record matches." : "This table has no records.");
    fill(byId("grid-range"), records.length > 0 ? `${number(skipped + 1)}–${number(skipped + records.length)} of ${count(total, "record")}${filtered ? " found" : ""}` : "");
    // A disabled button would drop the keyboard's focus.
    set(byId("grid-previous"), { "aria-disabled": String(this.#starts.length === 1) });
    set(byId("grid-next"), { "aria-disabled": String(!next) });
  }

  /** @param {Stored} record @param {string[]} columns @param {boolean} timed */
  #row(record, columns, timed) {
    const key = keyText(record);
    const row = html(
      "tr",
      {},
      // Its click reaches the row, like any other.
      html("th", { scope: "row" }, button(() => {}, { "data-key": key }, key)),
      ...columns.map((column) => html("td", {}, ...brief(record, column))),
      timed ? html("td", {}, record.ttl_ms ? countdown(record.ttl_ms) : "") : "",
    );
    row.addEventListener("click", (event) => (event.detail === 0 || getSelection()?.isCollapsed !== false) && this.#open(record));
    return row;
  }
}
