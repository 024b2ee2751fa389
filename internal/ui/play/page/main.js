// Wires the parts of dhtctl play to each other, and fetches a new film whenever the scenario changes.

/** @import {Bundle, Cursor, Film, Frame, Result, Ride} from "./types.js" */
/** @import {Entry} from "./library.js" */
import { confirmFirst } from "../../web/page/dialog.js";
import { byId, field, fill, html, set } from "../../web/page/dom.js";
import "../../web/page/frame.js";
import { linked } from "../../web/page/storage.js";
import { showFacts } from "../../web/page/summary.js";
import { Actions, dropLine, refuse } from "./actions.js";
import { useFile } from "./csv.js";
import { History } from "./history.js";
import { Inspector } from "./inspector.js";
import { Library } from "./library.js";
import { showPanel } from "./panels.js";
import { Projector } from "./projector.js";
import { Reel, latest } from "./reel.js";
import { Script, outcome, tellMove } from "./script.js";
import { fetchFilm, fetchMenu, inWorker } from "./simulator.js";
import { Stage } from "./stage.js";

const library = new Library();
/** @type {Reel | undefined} */ let reel;
/** The host that commands go to, and whether the inspector shows it. */
let chosen = { id: "", inspected: false };
/** What is on the screen, so that only what differs is drawn. @type {{frame?: Frame, answer?: Result, result?: Result}} */
let shown = {};
/** Changes wait for each other, since each is made to the scenario that the last one left. */
let changing = Promise.resolve(true);

const projector = new Projector(show, (bundle) => inspect(bundle.rides));
const stage = new Stage(
  (name) => {
    chooseHost(name);
    showPanel("do-card");
  },
  (bundle) => {
    projector.pause();
    inspect(bundle.rides);
    showPanel("inspect-card");
  },
);
const script = new Script((step) => reel && projector.seek(reel.startOf(step)));
const history = new History((rides) => {
  inspect(rides);
  showPanel("inspect-card");
});
const inspector = new Inspector(drop);
const actions = new Actions((lines) => change({ lines }), (name) => chooseHost(name, false));

function show() {
  if (!reel) return;
  const { film } = reel;
  const cursor = reel.cursorAt(projector.position);
  const frame = latest(film.frames, cursor) ?? film.frames[0];
  const flying = reel.flying(cursor);
  if (frame !== shown.frame) showFrame(frame);
  // A query's path stays drawn until the next message is sent.
  const result = latest(film.results, cursor);
  const answer = result?.path && reel.lastSent(cursor) < result.at ? result : undefined;
  if (answer !== shown.answer) stage.ring.showPath(answer?.path && { path: answer.path });
  if (result !== shown.result) byId("latest").replaceChildren(result ? outcome(result, film.steps[result.of].command) : "");
  shown = { frame, answer, result };
  follow(flying);
  stage.showFlights(flying, cursor, (bundle) => bundle.rides.some((ride) => ride === inspector.rides[0]));
  script.show(cursor);
  history.show(cursor, frame.hosts.map((h) => h.name));
  showNews(film, frame, cursor);
  const clock = `${((cursor.at - film.steps[film.opening].at) / 1e6).toLocaleString("en", { minimumFractionDigits: 1, maximumFractionDigits: 1 })} ms`;
  fill(byId("clock"), clock);
  set(byId("position"), { "aria-valuetext": clock });
  byId("forget").hidden = cursor.step + Number(cursor.begun) >= film.steps.length - 1;
}

/** While the film plays, the inspector keeps to a message that is on its way. @param {Bundle[]} flying */
function follow(flying) {
  byId("inspected").ariaLive = projector.playing ? "off" : "polite";
  const loud = flying.filter((bundle) => !bundle.quiet);
  if (projector.playing && !chosen.inspected && loud.length > 0 && !loud.some((bundle) => bundle.rides === inspector.rides)) inspector.showRides(loud[0].rides);
}

/** @param {Frame} frame */
function showFrame(frame) {
  const servers = frame.hosts.filter((h) => h.role === "server");
  const down = servers.length > 1 ? "No server is active" : `The server is ${servers[0].process}`;
  const up = servers.some((h) => h.process === "running" && (h.active || servers.length === 1));
  showFacts(frame.status, [["records", frame.status.records]], up ? "" : down);
  const host = frame.hosts.find((h) => h.id === chosen.id);
  actions.update(frame, host?.name ?? chosen.id);
  stage.show(frame, actions.host);
  if (host && chosen.inspected) inspector.showHost(host, frame);
}

/** @param {Film} film @param {Frame} frame @param {Cursor} cursor */
function showNews(film, { status }, cursor) {
  const move = latest(film.moves, cursor);
  const stuck = cursor.step === film.steps.length - 1 && cursor.begun && film.problem;
  const problem = stuck || status.problems[0];
  const current = move && status.phase === "ready" && status.epoch === move.epoch;
  fill(set(byId("news"), { class: problem ? "bad" : "" }), problem || (current ? tellMove(move) : ""));
}

function redraw() {
  shown.frame = undefined;
  show();
}

/** @param {string} name */
function chooseHost(name, inspected = true) {
  chosen = { id: shown.frame?.hosts.find((h) => h.name === name)?.id ?? name, inspected: inspected || chosen.inspected };
  redraw();
}

/** @param {Ride[]} rides */
function inspect(rides) {
  chosen.inspected = false;
  inspector.showRides(rides);
  show();
}

/** A message that is not on its way now is dropped halfway. @param {Ride} ride */
function drop(ride) {
  if (!reel) return;
  const { at, due } = ride.flight;
  const cursor = reel.cursorAt(projector.position);
  if (cursor.at <= at || cursor.at >= due) projector.seek(reel.positionAt((at + due) / 2));
  change({ lines: dropLine(ride, reel.cursorAt(projector.position).at, reel.film.flights, reel.film.messages, shown.frame) });
}

/** @param {Film} film @param {(reel: Reel) => number} start */
function load(film, start) {
  reel = new Reel(film, field("quiet").checked);
  actions.taken = film.frames.at(-1)?.hosts.flatMap((h) => [h.id, h.name]) ?? [];
  script.load(film);
  history.load(reel);
  chosen.inspected = false;
  inspector.showRides([]);
  projector.load(reel, start(reel));
}

/** @param {() => Promise<void>} work @returns {Promise<boolean>} whether it was done */
function inTurn(work) {
  changing = changing.then(work).then(
    () => (refuse(""), true),
    (error) => (refuse(String(error.message).replace("BAD_REQUEST: ", "")), showPanel("do-card"), library.draw(), false),
  );
  return changing;
}

/** Changes the scenario at the cursor, and plays on from there. @param {{lines?: string, forget?: boolean}} edit */
function change(edit) {
  return inTurn(async () => {
    if (!reel) return;
    projector.pause();
    const { at, step, begun } = reel.cursorAt(projector.position);
    const { text, steps } = reel.film;
    const film = await fetchFilm({ name: field("lesson").value, text, step, begun, into: at - steps[step].at, ...edit });
    library.edit(film.text);
    load(film, (next) => next.startOf(film.added));
    projector.play();
  });
}

/** Plays lines after the scenario's end, and goes to where they have all succeeded. @param {string} lines */
async function append(lines) {
  if (!reel) return;
  const { text, steps, end } = reel.film;
  const film = await fetchFilm({ name: field("lesson").value, text, step: steps.length - 1, begun: true, into: end - steps[steps.length - 1].at, lines });
  const failure = film.results.find((result) => result.of >= film.added && !result.ok)?.text ?? film.problem;
  if (failure) throw new Error(failure);
  library.edit(film.text);
  const { hosts, status } = film.frames[film.frames.length - 1];
  const asker = hosts.find((h) => h.process === "running" && status.peers.some((p) => p.name === h.name && p.state === "Free"));
  chosen = { id: asker?.id ?? chosen.id, inspected: false };
  load(film, (next) => next.length);
}

/** @param {Reel} within @param {Cursor} cursor */
const positionOf = (within, cursor) => (cursor.begun ? Math.max(within.startOf(cursor.step), within.positionAt(cursor.at)) : within.startOf(cursor.step));

const bookmark = () => reel && library.bookmark(reel.cursorAt(projector.position));

/** @param {Entry} entry */
function open(entry) {
  return inTurn(async () => {
    if (entry !== library.current) bookmark();
    const film = await fetchFilm({ name: entry.name, text: entry.edited ?? entry.text });
    library.show(entry, film.title);
    const typedAt = film.steps.slice(film.opening).map(({ command }) => /^(\S+): /.exec(command)?.[1])[entry.edited ? "findLast" : "find"](Boolean);
    chosen = { id: typedAt ?? film.frames[0].status.peers.find((p) => p.state === "Free")?.name ?? film.frames[0].hosts[1]?.name ?? "", inspected: false };
    const { place } = entry;
    load(film, (next) => (place ? Math.min(next.length, positionOf(next, place)) : 0));
  });
}

/** @param {string | null} name */
function openNamed(name) {
  const entry = library.named(name);
  if (entry && entry !== library.current) open(entry);
}

byId("lesson").addEventListener("change", () => openNamed(field("lesson").value));
addEventListener("hashchange", () => openNamed(linked("lesson")));
addEventListener("pagehide", bookmark);
byId("restart").addEventListener("click", async () => {
  const entry = library.current;
  if (!entry || (entry.edited && !(await confirmFirst("Start over?", "What you did in this scenario is discarded. To keep it, cancel and press Save.", "Discard", () => {})))) return;
  library.edit(undefined);
  open(entry);
});
byId("remove").addEventListener("click", () =>
  confirmFirst("Remove this scenario?", "It leaves the menu, with what you did in it. The file that it came from stays.", "Remove", () => void open(library.remove())),
);
byId("forget").addEventListener("click", () => change({ forget: true }));
byId("quiet").addEventListener("change", () => {
  const cursor = reel?.cursorAt(projector.position);
  if (reel && cursor) load(reel.film, (next) => positionOf(next, cursor));
});
byId("csv-file").addEventListener("change", async () => {
  const [file] = field("csv-file").files ?? [];
  if (file) await inTurn(async () => reel && useFile(file, reel.film.frames[reel.film.frames.length - 1], actions.unused, append));
  field("csv-file").value = "";
});
byId("open").addEventListener("click", () => byId("open-file").click());
byId("open-file").addEventListener("change", async () => {
  const [file] = field("open-file").files ?? [];
  if (file) await open(library.entryFor(file.name, await file.text()));
  field("open-file").value = "";
});
byId("save").addEventListener("click", () => {
  const href = URL.createObjectURL(new Blob([reel?.film.text ?? ""], { type: "text/plain" }));
  html("a", { href, download: `${field("lesson").value.replace(/\.txt$/, "")}.txt` }).click();
  URL.revokeObjectURL(href);
});
new ResizeObserver(redraw).observe(byId("stage"));
new ResizeObserver(show).observe(byId("paper"));

async function begin() {
  try {
    if (inWorker) byId("intro").textContent = "Fetching the simulator, which runs in this browser…";
    const menu = await fetchMenu();
    byId("unlock").hidden = true;
    const first = library.load(menu);
    // Kept work that no longer plays must not lock the user out of the page.
    if (!(await open(first)) && first.edited) await open(library.entryFor(first.name, first.text));
  } catch (error) {
    const locked = error instanceof Error && error.cause === "BAD_TOKEN";
    byId("unlock").hidden = !locked;
    byId("phase").textContent = locked ? "Locked" : "No answer";
    if (!locked && error instanceof Error) byId("intro").textContent = error.message;
  }
}
addEventListener("unlocked", begin);
begin();
