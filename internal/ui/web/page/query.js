// The query box: the hash worked out, the path, and the record or what find finds.

/** @import {Answer, Listing, Status} from "./types.js" */
/** @import {Content, Key} from "./store.js" */
import { get, membersOf, request } from "./api.js";
import { button, byId, complaint, count, field, html, number, offer } from "./dom.js";
import { recordPath } from "./store.js";
import { countdown, keyText, whole } from "./values.js";

const OFFERS = 12;
/** The bytes of each cell that are shown. The view of the data has the rest. */
const CLIP = 2000;
const CATCH_UP_MS = 2000;
/** A longer path is shown by its two ends. */
const NAMES_SHOWN = 8;

export class Query {
  #members = 0;
  #epoch = 0;
  #asking = new AbortController();
  /** @type {Status | undefined} */ #status;
  /** What the box answers. @type {{key: Key, table: string, dht?: string} | undefined} */ #asked;
  #invitation = [...byId("answer").children];
  #onAnswer;
  #search;

  /** @param {(answer?: Answer) => void} onAnswer @param {(table: string, text: string) => void} search */
  constructor(onAnswer, search) {
    this.#onAnswer = onAnswer;
    this.#search = search;
    byId("table").addEventListener("change", () => this.#forget());
    byId("answer").addEventListener("expired", () => byId("answer").querySelector(".found")?.replaceWith(html("p", { class: "miss" }, "The record has expired since.")));
    byId("query").addEventListener("submit", (event) => {
      event.preventDefault();
      const typed = field("key").value;
      this.ask(this.#asked && keyText(this.#asked.key) === typed ? this.#asked.key : { key: typed });
    });
  }

  get table() {
    return field("table").value || "main";
  }

  /** @param {Status} status */
  update(status) {
    this.#members = membersOf(status).length;
    const working = byId("answer").querySelector(".working:not(.stale)");
    if (working && status.epoch !== this.#epoch) {
      working.classList.add("stale");
      working.before(html("p", { class: "hint" }, `As of epoch ${this.#epoch}; the ring has changed since.`));
    }
    this.#epoch = status.epoch;
    offer("table", status.tables.map((name) => [name, name]));
    byId("table").hidden = status.tables.every((name) => name === "main");
    this.#status = status;
    if (this.#asked && (this.#asked.table !== this.table || this.#asked.dht !== status.dht)) this.#forget();
  }

  #forget() {
    this.#asking.abort();
    this.#asked = undefined;
    this.#onAnswer();
    byId("answer").replaceChildren(...this.#invitation);
  }

  /** Some record may have been written. */
  changed() {
    const [asked, route] = [this.#asked, byId("answer").querySelector(".route")];
    if (!asked || !route || byId("answer").querySelector(".dated")) return;
    route.after(html("p", { class: "hint dated" }, "Records may have changed since. ", button(() => this.ask(asked.key), { class: "chip" }, "Look up again")));
  }

  /** @param {string} table @param {Key} key */
  askIn(table, key) {
    field("table").value = table;
    byId("table").dispatchEvent(new Event("change"));
    this.ask(key);
  }

  /** @param {Key} key */
  async ask(key) {
    this.#asking.abort();
    const { signal } = (this.#asking = new AbortController());
    const box = byId("answer");
    if (box.contains(document.activeElement)) byId("key").focus();
    field("key").value = keyText(key);
    this.#asked = { key, table: this.table, dht: this.#status?.dht };
    byId("query-card").scrollIntoView({ block: "nearest" });
    if (this.#status?.overlay && this.#status.tables.length === 0) return box.replaceChildren(html("p", { class: "hint" }, "This DHT has no table yet. Load a file under Data."));
    box.replaceChildren(html("p", { class: "hint" }, "Asking the ring…"));
    this.#onAnswer();
    try {
      /** @type {Answer & Key & Content} */
      const answer = await get(recordPath(this.table, key, { clip: String(CLIP) }), signal);
      await this.#catchUp(signal);
      if (signal.aborted) return;
      this.#onAnswer(answer);
      box.replaceChildren(this.#working(answer), route(answer));
      box.append(...(answer.record ? [record(answer)] : await this.#offers(answer.key, signal)));
      if (answer.clipped) box.append(html("div", { class: "offers" }, html("span", { class: "hint" }, "This is only its start."), button(() => this.#search(this.table, answer.key), { class: "chip" }, "Find it under Data")));
      byId("query-card").scrollIntoView({ block: "nearest" });
    } catch (error) {
      if (signal.aborted) return;
      box.querySelector(":scope > .hint")?.remove();
      box.append(complaint(error));
    }
  }

  /** A query that waited out a change is answered before the stream shows the new ring. @param {AbortSignal} signal */
  async #catchUp(signal) {
    /** @type {Status} */
    const { epoch } = await request("GET", "status", {}, signal);
    const deadline = Date.now() + CATCH_UP_MS;
    while (this.#epoch < epoch && Date.now() < deadline) await new Promise((later) => setTimeout(later, 20));
  }

  /** @param {Answer} answer */
  #working({ key, sum, pos, id }) {
    /** @param {string} name @param {string | number} value @param {string} how */
    const step = (name, value, how) => html("li", { class: name }, html("span", {}, name), html("b", {}, String(value)), html("small", {}, how));
    if (sum === undefined) return html("ol", { class: "working" }, step("identifier", pos, "64-bit hash of the key"), step("id", id, "its successor"));
    const points = [...key].map((letter) => letter.codePointAt(0));
    const addends = points.length > 3 ? [points[0], points[1], "…"] : points;
    const steps = [step("sum", sum, addends.join("+")), step("pos", pos, `${sum} mod 353`), step("id", id, `${pos} mod ${this.#members}`)];
    steps[0].title = points.join(" + ");
    return html("ol", { class: "working" }, ...steps);
  }

  /** @param {string} key @param {AbortSignal} signal */
  async #offers(key, signal) {
    byId("answer").append(html("p", { class: "miss" }, "There is no record for ", html("q", {}, key), "."));
    /** @type {Listing} */
    const found = await request("GET", "records", { table: this.table, contains: key, values: "false", sorted: "false", limit: String(OFFERS) }, signal);
    if (found.total === 0) return [html("p", { class: "hint" }, "No record contains that text, either.")];
    const many = found.total === undefined ? "many records" : count(found.total, "record");
    const shown = found.next ? `; the first ${number(found.records.length)}` : "";
    const all = button(() => this.#search(this.table, key), { class: "chip primary" }, "See them all");
    return [
      html("p", { class: "hint" }, `It is in the text of ${many}${shown}:`),
      html("div", { class: "offers" }, ...found.records.map((r) => button(() => this.ask(r), { class: "chip" }, keyText(r))), found.next ? all : ""),
    ];
  }
}

/** @param {Answer} answer */
function route({ path, owner }) {
  const via = path.length > NAMES_SHOWN ? [...path.slice(0, 3), "…", ...path.slice(-3, -1)] : path.slice(0, -1);
  const hops = path.length > 1 ? count(path.length - 1, "hop") : "no hop: the entry peer is the owner";
  return html("p", { class: "route" }, via.map((name) => `${name} → `).join(""), html("b", {}, owner), " ", html("span", {}, hops));
}

/** @param {Answer & Content} answer */
function record(answer) {
  const row = (/** @type {string} */ term, /** @type {Node} */ value) => html("div", {}, html("dt", {}, term), html("dd", {}, value));
  const cells = (answer.columns ?? []).map((column) => row(column, whole(answer, column)));
  return html("dl", { class: "record found" }, answer.ttl_ms ? row("Time to live", countdown(answer.ttl_ms)) : "", ...cells);
}
