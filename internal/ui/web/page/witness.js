// What the trace tells that two statuses do not: why a peer has gone, and whether records were written.

/** @import {Status, Trace} from "./types.js" */

/** The peers that said goodbye, each with the words for it. @type {Map<string, string>} */
const farewells = new Map();
/** @type {Record<string, string | undefined>} */
const FAREWELLS = { deregister: "left", "step-down": "stepped down" };
let settingUp = false;

/** How a peer that is gone went, unless it died. @param {string} name */
export const farewellOf = (name) => farewells.get(name);

/** Whether the DHT that has appeared is new, and not one that a restarted server has found. */
export const sawSetUp = () => settingUp;

/** @param {Trace} trace @returns {boolean} whether any record may have been written */
export function witness({ events, skipped }) {
  for (const { kind = "", dir, node, peer, reply } of events) {
    if (node !== "server") continue;
    const farewell = FAREWELLS[kind];
    if (farewell && peer && dir === "recv") farewells.set(peer, farewell);
    if (farewell && peer && reply === "FAILURE") farewells.delete(peer);
    settingUp ||= kind === "dht-complete";
  }
  return skipped > 0 || events.some(({ kind }) => kind === "write" || kind === "replicate");
}

/** Forgets what a status has now shown. @param {Status} status @param {Status} [before] */
export function settle(status, before) {
  const members = (/** @type {Status} */ of) => new Set(of.peers.filter((peer) => "id" in peer).map((peer) => peer.name));
  const [was, is] = [members(before ?? status), members(status)];
  for (const name of farewells.keys()) {
    if (!is.has(name) || !was.has(name)) farewells.delete(name);
  }
  settingUp &&= !status.overlay;
}
