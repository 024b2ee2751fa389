// The stored files: their list, and uploading, downloading and deleting one.

/** @import {StoredFile} from "./store.js" */
import { confirmFirst, messageOf } from "./dialog.js";
import { button, byId, count, field, fill, html, number, set } from "./dom.js";
import { Loader, replaceRows } from "./loader.js";
import { deleteFile, downloadFile, listFiles, storeFile } from "./store.js";
import { sizeText } from "./values.js";

/** More files than this are reached by the search. */
const LISTED = 500;

export class Files {
  /** @type {StoredFile[]} */ #files = [];
  #shown = "";
  #uploading = new AbortController();
  loader = new Loader((signal) => this.#load(signal));
  #tell;

  /** @param {(text: string, tone?: "good" | "busy" | "bad") => void} tell */
  constructor(tell) {
    this.#tell = tell;
    byId("file-search").addEventListener("input", () => this.#draw());
    byId("upload").addEventListener("click", () => byId("upload-file").click());
    byId("upload-stop").addEventListener("click", () => this.#uploading.abort());
    byId("upload-file").addEventListener("change", () => {
      const chosen = [...(field("upload-file").files ?? [])];
      field("upload-file").value = "";
      this.#upload(chosen);
    });
  }

  /** @param {AbortSignal} signal */
  async #load(signal) {
    try {
      this.#files = await listFiles(signal);
      this.#draw();
    } catch (error) {
      if (signal.aborted) return;
      [this.#files, this.#shown] = [[], ""];
      byId("file-rows").replaceChildren();
      set(byId("file-note"), { class: "error" }).textContent = messageOf(error);
    }
  }

  #draw() {
    const sought = field("file-search").value.trim().toLowerCase();
    const files = this.#files.filter(({ name }) => name.toLowerCase().includes(sought));
    const listed = files.slice(0, LISTED);
    if (JSON.stringify(listed) !== this.#shown) replaceRows(byId("file-rows"), listed.map((file) => this.#row(file)));
    this.#shown = JSON.stringify(listed);
    const all = `${count(files.length, "file")}, of ${sizeText(files.reduce((sum, { size }) => sum + size, 0))}`;
    const note = files.length === 0 ? (sought ? "No file has that in its name." : "No file is stored.") : files.length > LISTED ? `${all}; search to see those after the first ${number(LISTED)}` : all;
    fill(set(byId("file-note"), { class: "hint" }), note);
  }

  /** @param {StoredFile} file */
  #row(file) {
    const { name, size, sha256 } = file;
    const download = () => downloadFile(name).catch((error) => this.#tell(messageOf(error), "bad"));
    const remove = () =>
      confirmFirst(`Delete ${name}?`, "The file is removed from the DHT for good.", "Delete", async () => {
        await deleteFile(file).finally(() => this.loader.now());
        this.#tell(`${name} is deleted.`);
      });
    const actions = [
      button(download, { class: "chip", "data-key": `download ${name}`, "aria-label": `Download ${name}` }, "Download"),
      button(remove, { class: "chip danger", "data-key": `delete ${name}`, "aria-label": `Delete ${name}` }, "Delete"),
    ];
    const cells = [html("td", { title: count(size, "byte") }, sizeText(size)), html("td", { class: "digest", title: sha256 }, sha256), html("td", { class: "actions" }, ...actions)];
    return html("tr", {}, html("th", { scope: "row", title: name }, name), ...cells);
  }

  /** @param {File[]} chosen */
  async #upload(chosen) {
    const { signal } = (this.#uploading = new AbortController());
    const progress = /** @type {HTMLProgressElement} */ (byId("upload-progress"));
    [byId("upload").hidden, byId("upload-stop").hidden] = [true, false];
    try {
      for (const file of chosen) {
        const replaced = (await listFiles(signal)).find(({ name }) => name === file.name.trim().normalize());
        if (replaced && !(await confirmFirst(`Replace ${file.name}?`, `A file of that name is stored, with ${sizeText(replaced.size)}. It is removed for good.`, "Replace", () => {}))) continue;
        this.#tell(`Storing ${file.name}…`, "busy");
        await storeFile(file, replaced, { progress, signal });
        this.#tell(`${file.name} is stored.`);
        this.loader.now();
      }
    } catch (error) {
      this.#tell(signal.aborted ? "The upload was stopped." : messageOf(error), "bad");
    }
    [byId("upload").hidden, byId("upload-stop").hidden] = [false, true];
  }
}
