// Says in words how the DHT is: its phase, its figures, its problems, and what just happened.

/** @import {Moving, Status} from "./types.js" */
import { membersOf } from "./api.js";
import { byId, count, fill, html, number, set, terms } from "./dom.js";
import { farewellOf, sawSetUp } from "./witness.js";

const NEWS_MS = 12_000;
let newsTimer = 0;

/** @param {string} text @param {"good" | "busy" | "bad"} tone */
export function announce(text, tone) {
  clearTimeout(newsTimer);
  set(byId("news"), { class: tone, title: text }).textContent = text;
  newsTimer = setTimeout(() => byId("news").replaceChildren(), NEWS_MS);
}

/** @param {string} text @param {"good" | "busy" | "bad" | "idle"} tone */
function showPhase(text, tone) {
  set(byId("phase"), { class: `pill ${tone}` }).textContent = text;
}

/** @param {string[]} texts */
const showAlerts = (texts) => fill(byId("alerts"), ...texts.map((text) => html("p", { class: "alert" }, text)));

/** @param {string} text */
const sentence = (text) => text[0].toUpperCase() + text.slice(1);

/** Fills the header. @param {Status} status @param {[string, number][]} more facts @param {string} trouble that the status cannot know of */
export function showFacts(status, more = [], trouble = "") {
  const members = membersOf(status);
  const dead = members.filter((m) => m.silent).map((m) => m.name);
  if (trouble) showPhase(trouble, "bad");
  else if (!status.active && !status.servers) showPhase("Standby", "idle");
  else if (status.lost) showPhase("Records are lost", "bad");
  else if (status.moving) showPhase(`Serving during ${status.moving.purpose}`, "busy");
  else if (status.phase === "busy") showPhase(`Busy with ${status.change}`, "busy");
  else if (dead.length > 0) showPhase(`No answer from ${some(dead)}`, "bad");
  else if (status.phase === "ready" && status.problems.length > 0) showPhase("Needs attention", "bad");
  else if (status.phase === "ready") showPhase("Ready", "good");
  else showPhase("No DHT", "idle");
  /** @type {[string, string | number][]} */
  const facts = status.overlay ? [["overlay", status.overlay], ["members", members.length], ["backups", status.copies], ["epoch", status.epoch], ...more] : [];
  if (status.short > 0) facts.push(["short of copies", status.short]);
  fill(byId("facts"), ...terms(facts));
}

/** @param {Status} status @param {Status} [before] */
export function summarize(status, before) {
  document.body.classList.remove("down");
  byId("unlock").hidden = true;
  showFacts(status);
  showAlerts(status.phase === "none" && (status.active || status.servers) ? [] : status.problems.map(sentence));
  byId("empty").hidden = Boolean(status.overlay);
  byId("link-name").textContent = status.overlay === "chord" ? "fingers" : "right";
  byId("short-name").hidden = !status.spans?.some((span) => span.short);
  fill(byId("empty"), ...advice(status));
  fill(byId("underway"), ...(status.moving ? progress(status.moving) : (status.notes ?? []).map((note) => html("p", { class: "hint" }, note))));
  if (before) tellNews(before, status);
}

/** @param {Moving} moving */
function progress({ records, copied, spans }) {
  const ways = [...new Set(spans.map(({ from, to }) => `${from} → ${to}`))];
  // The counts come with the members' next hellos.
  const done = html("b", {}, records > 0 ? `${number(copied)} of ${count(records, "record")} copied` : "Copying");
  return [html("p", {}, done, `: ${ways.join(", ")}`), html("progress", { max: Math.max(1, records), value: copied, "aria-label": "Records copied" })];
}

/**
 * Who has a member's records, and whose it has, in words.
 * @param {Status} status @param {string} name @returns {[term: string, names: string][]}
 */
export function holdings({ spans = [] }, name) {
  const list = (/** @type {string[]} */ names) => [...new Set(names)].join(", ") || "nobody";
  const served = spans.filter(({ holders }) => holders[0] === name);
  return [
    ["backed up by", list(served.flatMap(({ holders }) => holders.slice(1))) + (served.some((span) => span.short) ? " (short of copies)" : "")],
    ["backs up", list(spans.filter(({ holders }) => holders.indexOf(name) > 0).map(({ holders }) => holders[0]))],
  ];
}

/** @param {Status} status */
function advice({ active, change, peers, problems, servers }) {
  if (!active && !servers) return [html("h3", {}, "This server is a standby"), html("p", {}, "The ring is on the active server's page.")];
  if (change) return [html("h3", {}, "A DHT is on its way"), html("p", {}, `The server is busy with ${change}.`)];
  // Under --expect the server builds the DHT, and says what it is waiting for.
  if (problems.length > 0) return [html("h3", {}, "There is no DHT yet"), ...problems.map((problem) => html("p", {}, `${sentence(problem)}.`))];
  const [lead, command] =
    peers.length < 2
      ? ["It takes two peers. Start dhtpeer, and type:", "register NAME IP PORT"]
      : [`${count(peers.length, "peer")} are Free. At ${peers[0].name}, type:`, `setup-dht ${peers.length} ${peers[0].name}`];
  return [html("h3", {}, "There is no DHT yet"), html("p", {}, lead), html("code", {}, command)];
}

/** @param {string[]} names */
const some = (names) => (names.length > 3 ? count(names.length, "peer") : names.join(", "));

/** A change can be over between two statuses, so it is told from their difference. @param {Status} before @param {Status} after */
function tellNews(before, after) {
  const [was, is] = [before, after].map((status) => membersOf(status).map((m) => m.name));
  const gone = was.filter((name) => !is.includes(name));
  const died = gone.filter((name) => !farewellOf(name) && !after.peers.some((peer) => peer.name === name));
  const joined = is.filter((name) => !was.includes(name));
  // A standby sees no messages, and so cannot tell a leave from a death, or a set-up from a recovery.
  if (!after.active && (was.length === 0 || is.length === 0)) return;
  if (!after.active && gone.length > 0) announce(`The ring goes on without ${some(gone)}, at epoch ${after.epoch}.`, "good");
  else if (was.length === 0 && is.length > 0) announce(sawSetUp() ? `${is[0]} set up a DHT of ${is.length}.` : `The server has found its DHT of ${is.length} again.`, "good");
  else if (is.length === 0 && was.length > 0) announce("The DHT has ended.", "busy");
  else if (died.length > 0) announce(`The ring closed without ${some(died)}, at epoch ${after.epoch}.`, "good");
  else if (gone.length > 0) announce(`${some(gone)} ${farewellOf(gone[0]) ?? "left"}, at epoch ${after.epoch}.`, "good");
  else if (joined.length > 0) announce(`${some(joined)} joined, at epoch ${after.epoch}.`, "good");
}

/** @param {"lost" | "locked" | "full"} why */
export function showDown(why) {
  document.body.classList.add("down");
  byId("news").replaceChildren();
  showPhase({ lost: "Connection lost", locked: "Locked", full: "Waiting" }[why], "bad");
  const alerts = {
    lost: ["The connection to the server is lost, so what is shown may be out of date. Trying again…"],
    full: ["The server cannot take another watcher now. Trying again…"],
    locked: [],
  };
  showAlerts(alerts[why]);
  byId("unlock").hidden = why !== "locked";
}
