// The dialog that shows one record, and changes or deletes it. A write succeeds only on the version that was shown.

/** @import {Key, Stored, Table} from "./store.js" */
import { confirmFirst, input, labelled, openDialog } from "./dialog.js";
import { button, clip, html } from "./dom.js";
import { deleteRecord, getRecord, hasReason, putRecord } from "./store.js";
import { countdown, isBinary, keyText, typedIn, whole } from "./values.js";

/** @param {string} column @param {string} text */
function editor(column, text) {
  const area = /** @type {HTMLTextAreaElement} */ (html("textarea", { name: column, rows: 1, spellcheck: "false" }));
  area.value = text;
  const untouched = area.value;
  // A textarea changes line endings, so a cell that was not touched is sent as it came.
  return { area, read: () => (area.value === untouched ? text : area.value) };
}

/** @param {Promise<Response>} write @param {string} conflict what to say if its condition does not hold */
async function unlessChanged(write, conflict) {
  try {
    await write;
  } catch (error) {
    throw hasReason(error, "CONFLICT") ? new Error(conflict, { cause: error }) : error;
  }
}

const CHANGED = "The record was changed or deleted after you opened it, so nothing was done. Open it again to see it as it is now.";

/**
 * @param {Table} table @param {Key} key @param {(key: Key) => void} trace shows the key's way round the ring
 * @returns {Promise<"saved" | "deleted" | undefined>} what became of the record
 */
export async function openRecord(table, key, trace) {
  const record = await getRecord(table.name, key);
  const deadline = record.ttl_ms ? Date.now() + record.ttl_ms : undefined;
  const others = table.columns.filter((column) => !table.key.includes(column));
  const editable = !others.some((column) => typedIn(record, column) || isBinary(record, column));
  const editors = new Map(editable ? others.map((column) => [column, editor(column, record.record?.[column] ?? "")]) : []);
  const ttl = input({ name: "ttl", placeholder: deadline ? "as it is; or 90s, 12h, never" : "none; or 90s, 12h" });
  const save = () => {
    const cells = Object.fromEntries([...(table.bytes ? [] : Object.entries(record.record ?? {})), ...[...editors].map(([column, { read }]) => [column, read()])]);
    const typed = ttl.value.trim();
    const left = deadline ? `${Math.max(1, deadline - Date.now())}ms` : "";
    return unlessChanged(putRecord(table.name, record, cells, typed === "never" ? "" : typed || left), CHANGED);
  };
  let deleted = false;
  const saved = await openDialog({
    title: keyText(record),
    body: [
      html("p", { class: "hint" }, `In ${table.name}, at ${record.owner}. `, ...(record.ttl_ms ? ["Time to live: ", countdown(record.ttl_ms), "."] : [])),
      ...table.columns.map((column) => labelled(column, editors.get(column)?.area ?? whole(record, column))),
      editable ? labelled("Time to live", ttl) : html("p", { class: "hint" }, "This value is not plain text, so it cannot be edited here."),
    ],
    submit: editable ? { label: "Save", act: save } : undefined,
    others: (close) => [
      button(async () => (deleted = await askToDelete(table, record)) && close(), { class: "danger", "data-act": "delete" }, "Delete"),
      button(() => (close(), trace(key)), { "data-act": "trace" }, "Show on the ring"),
    ],
  });
  return saved ? "saved" : deleted ? "deleted" : undefined;
}

/** @param {Table} table @param {Stored} record */
const askToDelete = (table, record) =>
  confirmFirst(`Delete ${clip(keyText(record), 80)}?`, `It is removed from ${table.name} for good.`, "Delete", () => unlessChanged(deleteRecord(table.name, record), CHANGED));

/** @param {Table} table */
export function newRecord(table) {
  const editors = new Map(table.columns.map((column) => [column, editor(column, "")]));
  const ttl = input({ name: "ttl", placeholder: "none; or 90s, 12h" });
  const add = () => {
    const cells = Object.fromEntries([...editors].map(([column, { read }]) => [column, read()]));
    const key = table.key.map((column) => (table.bytes ? cells[column] : cells[column].trim())).join("/");
    return unlessChanged(putRecord(table.name, { key }, cells, ttl.value.trim().replace(/^never$/, "")), "There is a record with that key already. Open that one to change it.");
  };
  return openDialog({
    title: `A new record in ${table.name}`,
    body: [...[...editors].map(([column, { area }]) => labelled(table.key.includes(column) ? `${column} (key)` : column, area)), labelled("Time to live", ttl)],
    submit: { label: "Add", act: add },
  });
}
