// What the page knows of the kinds of message, and of the lanes that they go between.

/** Lanes that are not peers. No peer's name has a colon. */
export const SERVER = ":server";
export const CLIENTS = ":clients";

/** @param {string} lane */
export const nameOf = (lane) => lane.replace(":", "");

/** Kinds that come in floods: those that take records to their holders, and those of clients' requests. */
export const MOVES = ["store", "copy", "feed"];
export const SERVES = ["query", "write", "replicate", "scan"];

/** The colour that a kind is drawn in. Kinds that are not here change the membership. @type {Record<string, string[]>} */
const FAMILIES = {
  query: ["query", "query-dht"],
  aside: ["scan", "get-view", "list-peers", "ping", "hello", "probe", "census", "replicated", "may-join"],
  data: ["write", "replicate", ...MOVES],
  alarm: ["suspect", "abort", "abandon", "recover"],
  note: ["note"],
};

/** @param {string} kind @param {string} [reply] */
export const familyOf = (kind, reply) => (reply === "FAILURE" ? "alarm" : (Object.keys(FAMILIES).find((name) => FAMILIES[name].includes(kind)) ?? "change"));
