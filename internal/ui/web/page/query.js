// The query box: the hash worked out, the path, and the record or what find finds.

/** @import {Answer, Listing, Status} from "./types.js" */
import { membersOf, request } from "./api.js";
import { button, byId, complaint, count, field, html, number, offer, terms } from "./dom.js";

const OFFERS = 12;
const CATCH_UP_MS = 2000;
/** A longer path is shown by its two ends. */
const NAMES_SHOWN = 8;

export class Query {
  #members = 0;
  #epoch = 0;
  #asking = new AbortController();
  #onAnswer;

  /** @param {(answer?: Answer) => void} onAnswer */
  constructor(onAnswer) {
    this.#onAnswer = onAnswer;
    byId("query").addEventListener("submit", (event) => {
      event.preventDefault();
      this.ask(field("key").value);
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
  }

  /** @param {string} key */
  async ask(key) {
    this.#asking.abort();
    const { signal } = (this.#asking = new AbortController());
    const box = byId("answer");
    if (box.contains(document.activeElement)) byId("key").focus();
    field("key").value = key;
    box.replaceChildren(html("p", { class: "hint" }, "Asking the ring…"));
    this.#onAnswer();
    try {
      /** @type {Answer} */
      const answer = await request("GET", "record", { key, table: this.table }, signal);
      await this.#catchUp(signal);
      if (signal.aborted) return;
      this.#onAnswer(answer);
      box.replaceChildren(this.#working(answer), route(answer));
      box.append(...(answer.record ? [record(answer)] : await this.#offers(answer.key, signal)));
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
    return [
      html("p", { class: "hint" }, `It is in the text of ${many}${shown}:`),
      html("div", { class: "offers" }, ...found.records.map((r) => button(() => this.ask(r.key), { class: "chip" }, r.key))),
    ];
  }
}

/** @param {Answer} answer */
function route({ path, owner }) {
  const via = path.length > NAMES_SHOWN ? [...path.slice(0, 3), "…", ...path.slice(-3, -1)] : path.slice(0, -1);
  const hops = path.length > 1 ? count(path.length - 1, "hop") : "no hop: the entry peer is the owner";
  return html("p", { class: "route" }, via.map((name) => `${name} → `).join(""), html("b", {}, owner), " ", html("span", {}, hops));
}

/** @param {Answer} answer */
function record({ columns = [], record = {} }) {
  return html("dl", { class: "record" }, ...terms(columns.map((column) => [column, record[column]])));
}
