// The simulator runs in dhtctl play, or on the static site in a worker. Both take the same two calls.

/** @import {Film, Script} from "./types.js" */
import { post, request } from "../../web/page/api.js";

/** @typedef {{scripts: Script[], opening: string}} Menu */
/** See order in edit.go. @typedef {{name: string, text: string, step?: number, begun?: boolean, into?: number, lines?: string, forget?: boolean}} Order */
/** @typedef {{route: "status" | "film", body: string}} Call */
/** A worker that is broken has to be replaced. @typedef {{json?: string, error?: string, broken?: boolean}} Reply */

export const inWorker = document.querySelector("meta[name=simulator]")?.getAttribute("content") === "worker";

/** @type {Worker | undefined} */
let worker;

/**
 * @template Answer
 * @param {Call} call @returns {Promise<Answer>}
 */
function ask(call) {
  const asked = (worker ??= new Worker(new URL("worker.js", import.meta.url), { type: "module" }));
  const { port1, port2 } = new MessageChannel();
  return new Promise((resolve, reject) => {
    const settle = (/** @type {Reply} */ { json, error, broken }) => {
      if (broken) {
        asked.terminate();
        worker = undefined;
      }
      if (json === undefined) reject(new Error(error));
      else resolve(JSON.parse(json));
    };
    port1.onmessage = (event) => settle(event.data);
    asked.onerror = () => settle({ error: "The simulator could not be started. Reload the page.", broken: true });
    asked.postMessage(call, [port2]);
  });
}

/** @returns {Promise<Menu>} */
export const fetchMenu = () => (inWorker ? ask({ route: "status", body: "" }) : request("GET", "status"));

/** @param {Order} order @returns {Promise<Film>} */
export const fetchFilm = (order) => (inWorker ? ask({ route: "film", body: JSON.stringify(order) }) : post("film", order));
