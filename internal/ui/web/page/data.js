// The view of the data: the list of tables, beside one of them or the stored files. The address keeps which is shown.

/** @import {Key, Table} from "./store.js" */
/** @import {Status} from "./types.js" */
import { confirmFirst, messageOf } from "./dialog.js";
import { button, byId, count, fill, html, number, set } from "./dom.js";
import { Files } from "./files.js";
import { Grid } from "./grid.js";
import { askToLoad } from "./load.js";
import { Loader, replaceRows } from "./loader.js";
import { newRecord, openRecord } from "./record.js";
import { link, linked } from "./storage.js";
import { dropTable, listTables } from "./store.js";

/** @typedef {"ring" | "data" | "files"} View */
/** @type {View[]} */
const VIEWS = ["ring", "data", "files"];

/** @param {string} text @param {"good" | "busy" | "bad"} tone */
function tell(text, tone = "good") {
  set(byId("data-news"), { class: tone }).textContent = text;
}

export class Data {
  /** @type {View} */ #view = "ring";
  /** @type {Status | undefined} */ #status;
  /** @type {Table[]} */ #tables = [];
  /** The table in the grid. @type {Table | undefined} */ #table;
  /** The table to show once the list has come, with its filter. @type {{name: string, contains: string, where: string} | undefined} */ #wanted;
  #loader = new Loader((signal) => this.#loadTables(signal));
  #grid = new Grid((key) => this.#open(key), () => this.#link());
  #files = new Files(tell);
  #trace;

  /** @param {(table: string, key: Key) => void} trace shows a key's way round the ring */
  constructor(trace) {
    this.#trace = trace;
    for (const view of VIEWS) byId(`view-${view}`).addEventListener("click", () => this.show(view));
    byId("new-record").addEventListener("click", async () => this.#table && (await newRecord(this.#table)) && this.#done("The record is added."));
    byId("drop-table").addEventListener("click", () => this.#table && this.#drop(this.#table));
    byId("load").addEventListener("click", async () => {
      const loaded = await askToLoad(this.#tables);
      if (!loaded) return;
      this.search(loaded.table, "");
      tell(loaded.text);
    });
    addEventListener("hashchange", () => this.#follow());
    this.#follow();
  }

  #follow() {
    const name = linked("table");
    if (name) this.#wanted = { name, contains: linked("contains") ?? "", where: linked("where") ?? "" };
    this.show(VIEWS.find((view) => view === linked("view")) ?? "ring");
  }

  #link() {
    const { name, ...filter } = this.#wanted ?? { name: this.#table?.name ?? "", ...this.#grid.filter };
    const parts = Object.entries({ view: this.#view, ...(this.#view === "data" && name ? { table: name, ...filter } : {}) });
    link(this.#view === "ring" ? {} : Object.fromEntries(parts.filter(([, value]) => value)));
  }

  /** @param {View} view */
  show(view) {
    this.#view = view;
    for (const other of VIEWS) byId(`view-${other}`).ariaPressed = String(other === view);
    document.body.dataset.view = view;
    tell("");
    this.#link();
    this.#reload("now");
  }

  /** Shows the records of a table that contain a text. @param {string} name @param {string} contains */
  search(name, contains) {
    this.#wanted = { name, contains, where: "" };
    this.show("data");
  }

  /** @param {Status} status */
  update(status) {
    const before = this.#status;
    this.#status = status;
    if (!before || before.dht !== status.dht) {
      if (this.#table) this.#wanted ??= { name: this.#table.name, ...this.#grid.filter };
      this.#choose(undefined);
      this.#reload("now");
    } else if (before.epoch !== status.epoch || before.records !== status.records || String(before.tables) !== String(status.tables)) {
      this.changed();
    }
  }

  /** Some record may have been written. */
  changed() {
    this.#reload("soon");
  }

  /** Only what is on the screen is kept current. @param {"now" | "soon"} when */
  #reload(when) {
    const there = Boolean(this.#status?.overlay);
    byId("data").classList.toggle("no-dht", !there);
    byId("no-dht").hidden = there || !this.#status;
    const data = there && this.#view === "data";
    this.#loader[data ? when : "stop"]();
    this.#grid.loader[data && this.#table && !this.#wanted ? when : "stop"]();
    this.#files.loader[there && this.#view === "files" ? when : "stop"]();
  }

  /** @param {AbortSignal} signal */
  async #loadTables(signal) {
    try {
      this.#tables = await listTables(signal);
    } catch (error) {
      if (!signal.aborted) tell(messageOf(error), "bad");
      return;
    }
    const wanted = this.#wanted;
    const table = this.#tables.find(({ name }) => name === (wanted ?? this.#table)?.name);
    const missing = !table && (wanted ?? this.#table)?.name;
    const unfit = table && wanted?.where && !table.columns.some((column) => wanted.where.startsWith(`${column}=`));
    if (missing) tell(`There is no table ${missing}.`, "bad");
    if (unfit) tell(`The filter ${wanted.where} names no column of ${table.name}, so it is left out.`, "bad");
    this.#wanted = undefined;
    if (table && !wanted) this.#grid.update((this.#table = table));
    else this.#choose(table ?? this.#tables[0], table && wanted);
    this.#draw();
  }

  /** @param {Table | undefined} table @param {{contains: string, where: string}} filter */
  #choose(table, filter = { contains: "", where: "" }) {
    this.#table = table;
    byId("table-pane").hidden = !table;
    if (table) this.#grid.show(table, filter);
    else this.#grid.loader.stop();
    this.#link();
  }

  #draw() {
    const rows = this.#tables.map((table) => {
      const choose = () => (tell(""), this.#choose(table), this.#draw());
      const attributes = { "data-key": table.name, title: table.name, "aria-pressed": String(table.name === this.#table?.name) };
      return html("li", {}, button(choose, attributes, html("span", {}, table.name), html("small", {}, number(table.records))));
    });
    const strip = byId("tables");
    const shown = strip.querySelector("[aria-pressed=true]")?.getAttribute("data-key");
    replaceRows(strip, rows);
    if (shown !== this.#table?.name) strip.querySelector("[aria-pressed=true]")?.scrollIntoView({ block: "nearest", inline: "nearest" });
    byId("no-tables").hidden = this.#tables.length > 0;
    fill(byId("table-name"), this.#table?.name ?? "");
    fill(byId("table-kind"), [this.#table?.bytes && "bytes", this.#table?.cache && "cache"].filter(Boolean).join(", "));
  }

  /** @param {string} news */
  #done(news) {
    tell(news);
    this.#reload("now");
  }

  /** @param {Key} key */
  async #open(key) {
    const table = this.#table;
    if (!table) return;
    try {
      const fate = await openRecord(table, key, () => (this.show("ring"), this.#trace(table.name, key)));
      this.#done(fate ? `The record is ${fate}.` : "");
    } catch (error) {
      tell(messageOf(error), "bad");
      this.#reload("now");
    }
  }

  /** @param {Table} table */
  #drop({ name, records }) {
    confirmFirst(`Drop ${name}?`, `The table and its ${count(records, "record")} are deleted for good.`, "Drop the table", async () => {
      await dropTable(name);
      this.#choose(undefined);
      this.#done(`${name} is dropped.`);
    });
  }
}
