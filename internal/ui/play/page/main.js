// Wires the parts of dhtctl play to each other, and fetches a new film whenever the scenario changes.

/** @import {Bundle, Cursor, Film, Frame, Result, Ride, Script as Source} from "./types.js" */
import { post, request } from "../../web/page/api.js";
import { byId, field, fill, html, offer, set } from "../../web/page/dom.js";
import "../../web/page/frame.js";
import { showFacts } from "../../web/page/summary.js";
import { Actions, dropLine, refuse } from "./actions.js";
import { History } from "./history.js";
import { Inspector } from "./inspector.js";
import { Projector } from "./projector.js";
import { Reel, latest } from "./reel.js";
import { Script, tellMove } from "./script.js";
import { Stage } from "./stage.js";

/** @type {Source[]} */ let sources = [];
/** @type {Reel | undefined} */ let reel;
/** The host that commands go to, and whether the inspector shows it. */
let chosen = { name: "", inspected: false };
/** What is on the screen, so that only what differs is drawn. @type {{frame?: Frame, answer?: Result}} */
let shown = {};
/** Changes wait for each other, since each is made to the scenario that the last one left. */
let changing = Promise.resolve(true);

const projector = new Projector(show, (bundle) => inspect(bundle.rides));
const stage = new Stage(chooseHost, (bundle) => {
  projector.pause();
  inspect(bundle.rides);
});
const script = new Script((step) => reel && projector.seek(reel.startOf(step)));
const history = new History(inspect);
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
  shown = { frame, answer };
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
  showFacts(frame.status, [["records", frame.status.records]]);
  actions.update(frame, chosen.name);
  stage.show(frame, actions.host);
  const host = frame.hosts.find((h) => h.name === chosen.name);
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
  chosen = { name, inspected: inspected || chosen.inspected };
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
  change({ lines: dropLine(ride, reel.cursorAt(projector.position).at, reel.film.flights, reel.film.messages) });
}

/** @param {Film} film @param {(reel: Reel) => number} start */
function load(film, start) {
  reel = new Reel(film, field("quiet").checked);
  actions.taken = film.frames.at(-1)?.hosts.map((h) => h.name) ?? [];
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
    (error) => (refuse(String(error.message).replace("BAD_REQUEST: ", "")), false),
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
    /** @type {Film} */
    const film = await post("film", { name: field("lesson").value, text, step, begun, into: at - steps[step].at, ...edit });
    load(film, (next) => next.startOf(film.added));
    projector.play();
  });
}

/** @param {Source} source */
function open(source) {
  return inTurn(async () => {
    /** @type {Film} */
    const film = await post("film", source);
    if (!sources.includes(source)) sources = [{ ...source, title: film.title }, ...sources.filter(({ name }) => name !== source.name)];
    offer("lesson", sources.map(({ name, title }) => [name, title || name]));
    field("lesson").value = source.name;
    const typedAt = film.steps.slice(film.opening).map(({ command }) => /^(\S+): /.exec(command)?.[1]).find(Boolean);
    chosen = { name: typedAt ?? film.frames[0].status.peers.find((p) => p.state === "Free")?.name ?? film.frames[0].hosts[1]?.name ?? "", inspected: false };
    load(film, () => 0);
  });
}

const reopen = () => open(sources.find(({ name }) => name === field("lesson").value) ?? sources[0]);
byId("lesson").addEventListener("change", reopen);
byId("restart").addEventListener("click", reopen);
byId("forget").addEventListener("click", () => change({ forget: true }));
byId("quiet").addEventListener("change", () => {
  const cursor = reel?.cursorAt(projector.position);
  if (reel && cursor) load(reel.film, (next) => (cursor.begun ? Math.max(next.startOf(cursor.step), next.positionAt(cursor.at)) : next.startOf(cursor.step)));
});
byId("open").addEventListener("click", () => byId("open-file").click());
byId("open-file").addEventListener("change", async () => {
  const [file] = field("open-file").files ?? [];
  if (file) await open({ name: file.name, title: "", text: await file.text() });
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
    /** @type {{scripts: Source[], opening: string}} */
    const menu = await request("GET", "status");
    byId("unlock").hidden = true;
    sources = menu.scripts;
    offer("lesson", sources.map(({ name, title }) => [name, title || name]));
    field("lesson").value = menu.opening;
    await reopen();
  } catch (error) {
    const locked = error instanceof Error && error.cause === "BAD_TOKEN";
    byId("unlock").hidden = !locked;
    byId("phase").textContent = locked ? "Locked" : "No answer";
  }
}
addEventListener("unlocked", begin);
begin();
