// Shows keys and values as what they are: text, bytes, or one of the Redis gateway's types.

/** @import {Content, Key, Typed} from "./store.js" */
import { clip, count, html, number, terms } from "./dom.js";
import { bytesOf } from "./store.js";

/** No value puts more letters than this on the page. */
const MOST_LETTERS = 20_000;
/** @type {Record<string, string | undefined>} */
const TYPE_NAMES = { zset: "sorted set" };

/** Writes all but printable ASCII as \xNN. @param {Uint8Array} bytes */
const escaped = (bytes) => Array.from(bytes, (b) => (b >= 0x20 && b < 0x7f && b !== 0x5c ? String.fromCharCode(b) : `\\x${b.toString(16).padStart(2, "0")}`)).join("");

/** Control characters would be drawn as nothing, or as boxes. @param {string} text */
const visible = (text) => text.replace(/[^\P{Cc}\n\r\t]/gu, (c) => `\\x${c.charCodeAt(0).toString(16).padStart(2, "0")}`);

/** @param {Key} key */
export const keyText = ({ key, key_base64 }) => (key_base64 ? escaped(bytesOf(key_base64)) : visible(key));

/** Whether a cell is not UTF-8. @param {Content} content @param {string} column */
export function isBinary({ record, record_base64 }, column) {
  return record_base64?.[column] !== undefined && Boolean(record?.[column].includes("\ufffd"));
}

/** @param {Content} content @param {string} column @param {number} length */
export function cellText(content, column, length) {
  if (isBinary(content, column)) return clip(escaped(bytesOf(content.record_base64?.[column] ?? "").subarray(0, length + 1)), length);
  return clip(visible((content.record?.[column] ?? "").slice(0, 2 * length + 2)), length);
}

/** The gateway's type that a cell has, unless that is a plain string. @param {Content} content @param {string} column */
export const typedIn = ({ redis, record }, column) => (column === "value" && redis && redis.text !== record?.value ? redis : undefined);

/** @param {Typed} typed */
function describe({ type, length, fields, items }) {
  return type === "string" ? "" : `${TYPE_NAMES[type] ?? type} of ${count(length ?? (fields ?? items ?? []).length, type === "hash" ? "field" : "item")}`;
}

/** A cell in one line. @param {Content} content @param {string} column @returns {(Node | string)[]} */
export function brief(content, column) {
  const typed = typedIn(content, column);
  if (!typed) return [cellText(content, column, 200)];
  const text = typed.text ?? (typed.fields?.map((pair) => pair.join(": ")) ?? typed.items ?? []).join(", ");
  return [typed.type === "string" ? "" : html("small", { class: "type" }, describe(typed)), clip(visible(text.slice(0, 400)), 200)];
}

/** A whole cell, in a box that scrolls if it is long. @param {Content} content @param {string} column */
export function whole(content, column) {
  const typed = typedIn(content, column);
  const box = html("div", { class: "value" });
  if (!typed || typed.text !== undefined) {
    const text = typed?.text ?? content.record?.[column] ?? "";
    box.append(typed ? clip(visible(text), MOST_LETTERS) : cellText(content, column, MOST_LETTERS));
    if (text.length > MOST_LETTERS) box.append(html("p", { class: "hint" }, `${number(text.length)} characters in all.`));
    return box;
  }
  /** @type {[string, string][]} */
  const rows = typed.fields ?? (typed.items ?? []).map((item, i) => [typed.type === "list" ? String(i) : "•", item]);
  const more = (typed.length ?? 0) - rows.length;
  box.append(html("small", { class: "type" }, describe(typed)), html("dl", { class: "record" }, ...terms(rows.map(([name, value]) => [clip(visible(name), 200), clip(visible(value), 2000)]))));
  if (more > 0) box.append(html("p", { class: "hint" }, `and ${number(more)} more`));
  return box;
}

/** @param {number} bytes */
export function sizeText(bytes) {
  const power = Math.min(3, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  return `${(bytes / 1024 ** power).toLocaleString("en", { maximumFractionDigits: 1 })} ${["B", "KiB", "MiB", "GiB"][power]}`;
}

/** @param {number} ms */
function timeText(ms) {
  const s = Math.ceil(ms / 1000);
  if (s <= 0) return "expired";
  if (s < 120) return `${s} s`;
  if (s < 7200) return `${Math.floor(s / 60)} min`;
  return s < 172_800 ? `${Math.floor(s / 3600)} h ${Math.floor((s % 3600) / 60)} min` : `${Math.floor(s / 86_400)} days`;
}

/** When each countdown on the page ends. @type {WeakMap<Element, number>} */
const deadlines = new WeakMap();

/** A time to live that runs down by itself. At its end, the element sends the event "expired". @param {number} ms */
export function countdown(ms) {
  const element = html("span", { class: "ttl", "aria-live": "off" }, timeText(ms));
  deadlines.set(element, Date.now() + ms);
  return element;
}

setInterval(() => {
  for (const element of document.querySelectorAll(".ttl:not(.over)")) {
    const left = (deadlines.get(element) ?? 0) - Date.now();
    if (element.textContent !== timeText(left)) element.textContent = timeText(left);
    if (left > 0) continue;
    element.classList.add("over");
    element.dispatchEvent(new Event("expired", { bubbles: true }));
  }
}, 250);
