// The dialog that loads a file into a table. docs/csv.md explains its options.

/** @import {Table} from "./store.js" */
import { confirmFirst, input, labelled, messageOf, openDialog } from "./dialog.js";
import { count, html } from "./dom.js";
import { listTables, loadTable } from "./store.js";

/** @type {[name: string, label: string, placeholder: string][]} */
const OPTIONS = [
  ["key", "Key columns", "the first, or Long Name; several as: a + b"],
  ["delimiter", "Delimiter", "detected"],
  ["encoding", "Encoding", "detected"],
  ["skip", "Lines above the table", "detected"],
  ["footer", "Lines below the table", "0"],
  ["sheet", "Sheet of a workbook", ""],
  ["ttl", "Time to live", "none; or 90s, 12h"],
];

/** @type {[name: string, label: string, value: string, effect: string][]} */
const SWITCHES = [
  ["no-header", "--no-header", "true", "The first row is a record."],
  ["row-numbers", "--row-numbers", "true", "The keys are 1, 2, 3…"],
  ["on-duplicate", "--on-duplicate last", "last", "Of rows with one key, keep the last."],
  ["replace", "--replace", "true", "The table becomes the file."],
];

/** @typedef {{table: string, text: string}} Loaded */

/** @param {Table[]} tables @returns {Promise<Loaded | undefined>} */
export async function askToLoad(tables) {
  const file = input({ type: "file", name: "file", required: "" });
  const name = input({ name: "table", required: "", list: "table-names", value: tables.length === 0 ? "main" : "" });
  const options = OPTIONS.map(([option, label, placeholder]) => ({ label, control: input({ name: option, placeholder }) }));
  const switches = SWITCHES.map(([option, label, value, effect]) => ({ label, effect, control: input({ type: "checkbox", name: option, value }) }));
  const details = html(
    "details",
    {},
    html("summary", {}, "Options"),
    ...options.map(({ label, control }) => labelled(label, control)),
    ...switches.map(({ label, effect, control }) => labelled(label, html("span", {}, control, ` ${effect}`))),
  );
  const progress = /** @type {HTMLProgressElement} */ (html("progress", { hidden: "", "aria-label": "Sent" }));
  let suggested = "";
  file.addEventListener("change", () => {
    if (name.value === suggested) name.value = suggested = file.files?.[0]?.name.replace(/^\.+/, "").split(".")[0] ?? "";
  });

  /** @type {Loaded | undefined} */
  let loaded;
  /** @param {AbortSignal} signal */
  async function load(signal) {
    const [chosen] = file.files ?? [];
    const table = name.value.trim().normalize();
    const given = [...options.map(({ control }) => control), ...switches.map(({ control }) => control).filter((control) => control.checked)];
    const params = Object.fromEntries(given.map((control) => [control.name, control.value]));
    const existing = (await listTables(signal)).find((other) => other.name === table && other.records > 0);
    const fate = params.replace ? "All of them are deleted." : "Those with a key that is in the file are overwritten.";
    if (existing && !(await confirmFirst(`Load into ${table}?`, `It has ${count(existing.records, "record")}. ${fate}`, params.replace ? "Replace" : "Load", () => {}))) {
      throw new Error("Nothing was loaded. Name another table to keep this one as it is.");
    }
    const { records, notes } = await loadTable(table, chosen, { ...params, key: params.key.split(/\s+\+\s+/) }, { progress, signal }).catch((error) => {
      details.setAttribute("open", "");
      throw new Error(messageOf(error).replace("repeat --key to name columns", "under Key columns, join with \" + \" the columns"), { cause: error });
    });
    loaded = { table, text: [`${count(records, "record")} loaded into ${table}.`, ...notes.map((note) => `Note: ${note}.`)].join(" ") };
  }

  await openDialog({
    title: "Load a file",
    body: [
      html("p", { class: "hint" }, "CSV, JSON or a workbook. All of it is checked before the first record is stored. A table that does not exist is made."),
      labelled("File", file),
      labelled("Table", name),
      html("datalist", { id: "table-names" }, ...tables.map((table) => html("option", { value: table.name }))),
      details,
      progress,
    ],
    submit: { label: "Load", act: load },
  });
  return loaded;
}
