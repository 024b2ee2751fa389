// The HTTP API's tables, records and files. docs/http.md describes the routes.

import { authorization } from "./api.js";
import { html } from "./dom.js";

/** @typedef {{name: string, columns: string[], key: string[], records: number, bytes?: boolean, cache?: boolean}} Table */
/** A value of the Redis gateway. @typedef {{type: string, length?: number, text?: string, fields?: [string, string][], items?: string[]}} Typed */
/** JSON cannot hold a key that is not UTF-8, so that comes in base64 too. @typedef {{key: string, key_base64?: string}} Key */
/** @typedef {{record?: Record<string, string>, record_base64?: Record<string, string>, redis?: Typed, clipped?: boolean, ttl_ms?: number, version?: string}} Content */
/** @typedef {Key & Content & {owner: string, columns?: string[]}} Stored */
/** @typedef {{records: Stored[], total?: number, next?: string}} Page */
/** @typedef {{name: string, size: number, sha256: string}} StoredFile */
/** @typedef {Record<string, string | string[] | undefined>} Params */
/** @typedef {{method?: string, headers?: Record<string, string>, body?: string, signal?: AbortSignal}} Options */

const NO_ANSWER = "The server does not answer.";

/** @param {string} base64 */
export const bytesOf = (base64) => Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0));

/** Leaves out the parameters that are empty. @param {string} path @param {Params} params */
const pathOf = (path, params) => `${path}?${new URLSearchParams(Object.entries(params).flatMap(([name, values]) => [values].flat().flatMap((value) => (value ? [[name, value]] : []))))}`;

/** @param {string} table @param {Key} key @param {Params} params */
export function recordPath(table, { key, key_base64 }, params = {}) {
  const bytes = key_base64 ? bytesOf(key_base64) : new TextEncoder().encode(key);
  return `${pathOf("record", { table, ...params })}&key=${Array.from(bytes, (byte) => `%${byte.toString(16).padStart(2, "0")}`).join("")}`;
}

/** @param {number} status @param {string} text the body */
function failure(status, text) {
  try {
    const { reason, message } = JSON.parse(text);
    return new Error(`${reason}: ${message}`, { cause: reason });
  } catch {
    return new Error(`The server answers ${status}.`);
  }
}

/** @param {unknown} error @param {string} reason */
export const hasReason = (error, reason) => error instanceof Error && error.cause === reason;

/** @param {string} path @param {Options} options */
async function send(path, options = {}) {
  const response = await fetch(`api/v1/${path}`, { ...options, headers: { ...authorization(), ...options.headers } }).catch((cause) => {
    throw new Error(NO_ANSWER, { cause });
  });
  if (!response.ok) throw failure(response.status, await response.text());
  return response;
}

/** @param {AbortSignal} signal @returns {Promise<Table[]>} */
export const listTables = async (signal) => (await (await send("tables", { signal })).json()).tables;

/** @param {Params} params @param {AbortSignal} signal @returns {Promise<Page>} */
export const listRecords = async (params, signal) => (await send(pathOf("records", params), { signal })).json();

/** @param {string} table @param {Key} key @returns {Promise<Stored>} */
export const getRecord = async (table, key) => (await send(recordPath(table, key))).json();

/** @param {string | undefined} version undefined for something that must not exist yet @returns {Record<string, string>} */
const onlyIf = (version) => (version === undefined ? { "If-None-Match": "*" } : { "If-Match": `"${version}"` });

/** @param {string} table @param {Key & {version?: string}} record @param {Record<string, string>} cells @param {string} ttl */
export const putRecord = (table, record, cells, ttl) => send(recordPath(table, record, { ttl }), { method: "PUT", headers: onlyIf(record.version), body: JSON.stringify(cells) });

/** @param {string} table @param {Stored} record */
export const deleteRecord = (table, record) => send(recordPath(table, record), { method: "DELETE", headers: onlyIf(record.version) });

/** @param {string} name */
export const dropTable = (name) => send(`tables/${encodeURIComponent(name)}`, { method: "DELETE" });

/** @param {AbortSignal} signal @returns {Promise<StoredFile[]>} */
export const listFiles = async (signal) => (await (await send("files", { signal })).json()).files;

/** @param {string} name */
const filePath = (name) => `files/${encodeURIComponent(name)}`;

/** @param {StoredFile} file */
export const deleteFile = ({ name, sha256 }) => send(filePath(name), { method: "DELETE", headers: onlyIf(sha256) });

/** A link cannot carry the token, so where one is needed the file is fetched first. @param {string} name */
export async function downloadFile(name) {
  const direct = Object.keys(authorization()).length === 0;
  const href = direct ? `api/v1/${filePath(name)}` : URL.createObjectURL(await (await send(filePath(name))).blob());
  html("a", { href, download: name }).click();
  if (!direct) URL.revokeObjectURL(href);
}

/** @typedef {{progress: HTMLProgressElement, signal: AbortSignal}} Transfer */

/**
 * fetch cannot tell how far an upload is.
 * @template Answer
 * @param {string} method @param {string} path @param {Record<string, string>} headers @param {File} file @param {Transfer} transfer
 * @returns {Promise<Answer>}
 */
function upload(method, path, headers, file, { progress, signal }) {
  return new Promise((resolve, reject) => {
    const request = new XMLHttpRequest();
    request.open(method, `api/v1/${path}`);
    for (const [name, value] of Object.entries({ ...authorization(), ...headers })) request.setRequestHeader(name, value);
    request.upload.onprogress = ({ loaded, total }) => (loaded < total ? (progress.value = loaded / total) : progress.removeAttribute("value"));
    request.onload = () => (request.status < 300 ? resolve(JSON.parse(request.responseText)) : reject(failure(request.status, request.responseText)));
    request.onerror = request.onabort = () => reject(new Error(`${file.name} was not sent whole. ${NO_ANSWER}`));
    request.onloadend = () => (progress.hidden = true);
    signal.addEventListener("abort", () => request.abort());
    Object.assign(progress, { hidden: false, value: 0 });
    request.send(file);
  });
}

/** @param {File} file @param {StoredFile | undefined} replaced @param {Transfer} transfer @returns {Promise<StoredFile>} */
export const storeFile = (file, replaced, transfer) => upload("PUT", filePath(file.name), onlyIf(replaced?.sha256), file, transfer);

/** @param {string} table @param {File} file @param {Params} options @param {Transfer} transfer @returns {Promise<{records: number, notes: string[]}>} */
export const loadTable = (table, file, options, transfer) =>
  upload("POST", pathOf(`tables/${encodeURIComponent(table)}/records`, { name: file.name, ...options }), {}, file, transfer);
