// Talks to the server: requests, the event stream, and the token that both carry.

/** @import {Member, Status, Trace} from "./types.js" */

/** The stream has a heartbeat every 2 s, so this much silence is a lost connection. */
const SILENCE_MS = 6000;
const RETRY_MS = 1000;
/** A tab that stays hidden this long stops watching, so that the peers stop reporting. */
const HIDDEN_MS = 60_000;

let token = "";

/** Session storage is kept apart by port, which cookies are not. It may be switched off. */
function storage() {
  try {
    return sessionStorage;
  } catch {
    return undefined;
  }
}

/** @param {string} given */
export function useToken(given) {
  token = given.replace(/[^!-~]/g, "");
  storage()?.setItem("token", token);
}

/** Takes the token out of the address bar, where a projector would show it. */
function adoptToken() {
  const given = new URLSearchParams(location.hash.slice(1)).get("token");
  useToken(given ?? (token || storage()?.getItem("token") || ""));
  const rest = location.hash.slice(1).split("&").filter((part) => !part.startsWith("token=")).join("&");
  if (given !== null) history.replaceState(null, "", location.pathname + (rest && `#${rest}`));
}
adoptToken();
addEventListener("hashchange", adoptToken);

/** @returns {Record<string, string>} */
export const authorization = () => (token ? { Authorization: `Bearer ${token}` } : {});

/** @param {string} path @param {RequestInit} init */
const send = (path, init) => fetch(`api/v1/${path}`, { ...init, headers: authorization() });

/**
 * Throws the server's failure. A miss that has a path is an answer.
 * @template Body
 * @param {"GET" | "POST"} method @param {string} path @param {Record<string, string>} params @param {AbortSignal} [signal]
 * @returns {Promise<Body>}
 */
export const request = (method, path, params = {}, signal) => answerTo(send(`${path}?${new URLSearchParams(params)}`, { method, signal }));

/**
 * Like request, for a path that has its parameters.
 * @template Body
 * @param {string} path @param {AbortSignal} signal @returns {Promise<Body>}
 */
export const get = (path, signal) => answerTo(send(path, { signal }));

/**
 * @template Body
 * @param {string} path @param {object} body @returns {Promise<Body>}
 */
export const post = (path, body) => answerTo(send(path, { method: "POST", body: JSON.stringify(body) }));

/** @param {Promise<Response>} sent */
async function answerTo(sent) {
  const response = await sent.catch(() => {
    throw new Error("The server does not answer.");
  });
  const body = await response.json().catch(() => ({ reason: response.status, message: response.statusText }));
  if (!response.ok && !body.path) throw new Error(`${body.reason}: ${body.message}`, { cause: body.reason });
  return body;
}

/** @param {Status} status */
export const membersOf = (status) => /** @type {Member[]} */ (status.peers.filter((peer) => "id" in peer));

/**
 * @typedef {object} Listener
 * @property {(status: Status) => void} status
 * @property {(trace: Trace) => void} trace
 * @property {(why: "lost" | "locked" | "full") => void} down
 */

/**
 * Reads the stream until it ends. EventSource cannot send the token in a header.
 * @param {Listener} listener
 * @returns {Promise<"lost" | "locked" | "full">}
 */
async function listen(listener) {
  const abort = new AbortController();
  let watchdog = setTimeout(() => abort.abort(), SILENCE_MS);
  let seenAt = Date.now();
  const response = await send("events", { signal: abort.signal });
  if (!response.ok || !response.body) return response.status === 401 ? "locked" : response.status === 503 ? "full" : "lost";
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  for (let rest = ""; Date.now() - seenAt < HIDDEN_MS; ) {
    const { value, done } = await reader.read();
    if (done) break;
    clearTimeout(watchdog);
    watchdog = setTimeout(() => abort.abort(), SILENCE_MS);
    if (!document.hidden) seenAt = Date.now();
    const blocks = (rest + value).split("\n\n");
    rest = blocks.pop() ?? "";
    for (const block of blocks) {
      const [, name, data] = /^event: (\w+)\ndata: (.*)$/s.exec(block) ?? [];
      if (name === "status" || name === "trace") listener[name](JSON.parse(data));
    }
  }
  abort.abort();
  return "lost";
}

/** Follows the server for as long as the page is open. @param {Listener} listener */
export async function watch(listener) {
  for (;;) {
    const why = await listen(listener).catch(() => /** @type {const} */ ("lost"));
    if (document.hidden) {
      await new Promise((shown) => document.addEventListener("visibilitychange", shown, { once: true }));
      continue;
    }
    listener.down(why);
    await new Promise((later) => setTimeout(later, RETRY_MS));
  }
}
