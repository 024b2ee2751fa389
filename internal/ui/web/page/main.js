// Wires the page's parts to each other and to the server's event stream.

/** @import {Status} from "./types.js" */
import { request, watch } from "./api.js";
import { Data } from "./data.js";
import { button, byId, fill, html } from "./dom.js";
import "./frame.js";
import { Messages } from "./messages.js";
import { PeerCard } from "./peer.js";
import { Query } from "./query.js";
import { Ring } from "./ring.js";
import { showServers } from "./servers.js";
import { announce, showDown, summarize } from "./summary.js";
import { settle, witness } from "./witness.js";

/** More Free peers than this are counted, and found in the peer menu. */
const FREE_SHOWN = 12;
const STANDBY_REFRESH_MS = 10_000;
const TRACE_START_MS = 2500;

/** @type {Ring} */
const ring = new Ring((name) => card.choose(name));
/** @type {Data} */
const data = new Data((table, key) => query.askIn(table, key));
const query = new Query((answer) => ring.showPath(answer), (table, text) => data.search(table, text));
const card = new PeerCard(ring, query);
const messages = new Messages();

/** @param {Status} status */
function showFree(status) {
  const free = status.peers.filter((peer) => !("id" in peer));
  const chips = free.slice(0, FREE_SHOWN).map(({ name }) => button(() => card.choose(name), { class: "chip" }, name));
  const rest = free.length === 0 ? "none" : free.length > FREE_SHOWN ? `and ${free.length - FREE_SHOWN} more` : "";
  fill(byId("free"), html("h2", {}, "Free"), ...chips, html("span", { class: "hint" }, rest));
}

/** @param {string} path @param {string} doing @returns {Promise<boolean>} whether it worked */
async function control(path, doing) {
  announce(doing, "busy");
  try {
    await request("POST", path);
    return true;
  } catch (error) {
    announce(error instanceof Error ? error.message : String(error), "bad");
    return false;
  }
}

byId("add").addEventListener("click", () => control("peers", "A new peer is joining…"));
byId("join").addEventListener("click", () => control(`peers/${card.name}/join`, `${card.name} is joining…`));
byId("leave").addEventListener("click", () => control(`peers/${card.name}/leave`, `${card.name} is leaving…`));
byId("kill").addEventListener("click", async () => {
  const { name } = card;
  if (await control(`peers/${name}/kill`, `${name} is killed, and nobody was told…`)) ring.markKilled(name);
});

/** @type {Status | undefined} */
let latest;

function changed() {
  for (const part of [query, card, data]) part.changed();
}

// A standby hears of no write.
setInterval(() => latest && !latest.active && changed(), STANDBY_REFRESH_MS);

watch({
  status(status) {
    summarize(status, latest);
    showServers(status);
    byId("add").hidden = !(status.controls && status.overlay);
    showFree(status);
    for (const part of [ring, query, card, messages, data]) part.update(status);
    // Anything may have happened while the connection was lost.
    if (!latest) changed();
    // A peer reports its writes only once its next hello has told it that a page is watching.
    if (!latest) setTimeout(changed, TRACE_START_MS);
    settle(status, latest);
    latest = status;
  },
  trace(trace) {
    messages.add(trace);
    if (witness(trace)) changed();
  },
  down(why) {
    latest = undefined;
    showDown(why);
  },
});
