// The card of commands and faults. Each control only writes lines of a scenario.

/** @import {Flight, Frame, Message, Ride} from "./types.js" */
import { membersOf } from "../../web/page/api.js";
import { button, byId, field, fill, offer } from "../../web/page/dom.js";

/** In place of a host, for a line such as `delay 5ms`. */
const WORLD = "";
const OPERATOR = "dhtctl";
const NAMES = "alice bob carol dave erin frank grace heidi ivan judy kate leo mallory niaj olivia peggy quinn rupert sybil trent".split(" ");
const LOSSES = [0, 0.05, 0.2, 0.5];

/** What a line of the scenario calls a host. @param {string} name @param {Frame} [frame] */
const wordFor = (name, frame) => frame?.hosts.find((h) => h.name === name)?.word ?? name;

/**
 * The line that drops a message's datagram at a time when it is on its way.
 * @param {Ride} ride @param {number} at @param {Flight[]} flights @param {Message[]} messages @param {Frame} [frame]
 */
export function dropLine({ flight, message }, at, flights, messages, frame) {
  const way = `${wordFor(flight.from, frame)} ${wordFor(flight.to, frame)}`;
  if (!message || flight.part) return `drop ${way}`;
  const { kind, reply } = message.event;
  const alike = (/** @type {number} */ i) => messages[i].event.kind === kind && !messages[i].event.reply === !reply;
  const flying = (/** @type {Flight} */ f) => f.due > at && !(f.lost_at !== undefined && f.lost_at <= Math.max(at, (f.at + f.due) / 2));
  const ahead = flights.slice(0, flights.indexOf(flight)).filter((f) => f.from === flight.from && f.to === flight.to && flying(f) && !f.part && f.messages?.some(alike));
  return `drop ${way} ${kind}${reply ? " --reply" : ""}${ahead.length > 0 ? ` --skip ${ahead.length}` : ""}`;
}

export class Actions {
  /** @type {Frame | undefined} */ #frame;
  /** The hosts of the whole film, whose names a new peer may not take. @type {string[]} */ taken = [];
  /** The hosts whose last command was a query-dht with no key, which named their next query's entry peer. @type {Set<string>} */ #entered = new Set();
  #write;

  /** @param {(lines: string) => Promise<boolean>} write @param {(name: string) => void} choose */
  constructor(write, choose) {
    this.#write = write;
    /** @param {string} id @param {string} event @param {() => unknown} act */
    const on = (id, event, act) => byId(id).addEventListener(event, act);
    on("host", "change", () => choose(this.host));
    byId("type").addEventListener("submit", async (event) => {
      event.preventDefault();
      if (await this.#type(field("command").value.trim())) field("command").value = "";
    });
    on("command", "input", () => refuse(""));
    on("kill", "click", () => write(`${this.#process === "dead" ? "start" : "kill"} ${this.#word}`));
    on("freeze", "click", () => write(`${this.#process === "paused" ? "resume" : "pause"} ${this.#word}`));
    on("reboot", "click", () => write(`restart ${this.#word}`));
    on("cut", "change", () => {
      write(`cut ${this.#word} ${wordFor(field("cut").value, this.#frame)}`);
      field("cut").value = "";
    });
    on("heal", "click", () => write("heal"));
    on("loss", "change", () => write(`loss ${field("loss").value}`));
    on("wait", "click", () => write("wait 1s"));
    on("add", "click", async () => {
      const [name] = this.unused;
      if (await write(`peers ${name}`)) choose(name);
    });
    on("csv", "click", () => byId("csv-file").click());
  }

  get host() {
    return field("host").value;
  }

  /** Names for new peers. */
  get unused() {
    const spare = [0, 1, 2].map((n) => `peer${String(this.taken.length + n).replace(/\d/g, (d) => "abcdefghij"[Number(d)])}`);
    return [...NAMES, ...spare].filter((name) => !this.taken.includes(name));
  }

  get #word() {
    return wordFor(this.host, this.#frame);
  }

  get #process() {
    return this.#frame?.hosts.find((h) => h.name === this.host)?.process;
  }

  get #free() {
    return this.#frame?.status.peers.filter((p) => p.state === "Free").length ?? 0;
  }

  /** The server picks an entry peer at random. The scenario names it, so that a replay takes the same. @param {string} command */
  #type(command) {
    if (this.host === WORLD) return this.#write(command);
    const members = this.#frame ? membersOf(this.#frame.status) : [];
    const entered = this.#entered.delete(this.host) && command.startsWith("query ");
    const via = field("via").value || (!entered && members[Math.floor(Math.random() * members.length)]?.name);
    if (/^query-dht( \S+)?$/.test(command)) this.#entered.add(this.host);
    const enters = via && /^query(-dht)?( |$)/.test(command) && !command.includes("--via");
    return this.#write(`${this.#word}: ${enters ? command.replace(/( &)?$/, ` --via ${via}$1`) : command}`);
  }

  /** @param {Frame} frame @param {string} chosen */
  update(frame, chosen) {
    this.#frame = frame;
    const names = frame.hosts.map((h) => h.name);
    const peers = frame.hosts.filter((h) => h.role === "peer").map((h) => h.name);
    const hosts = [...new Set([...peers, ...names, OPERATOR])];
    /** @param {string[]} values @param {string} prefix @returns {[string, string][]} */
    const choices = (values, prefix) => values.map((value) => [value, prefix + value]);
    offer("host", [...choices(hosts, ""), [WORLD, "the world"]]);
    if (chosen && hosts.includes(chosen)) field("host").value = chosen;
    offer("cut", [["", "Cut from…"], ...choices(names.filter((name) => name !== this.host), "")]);
    offer("via", [["", "Enter anywhere"], ...choices(membersOf(frame.status).map((m) => m.name), "Enter at ")]);
    offer("loss", [...new Set([...LOSSES, frame.loss])].map((share) => [String(share), share ? `Lose ${Math.round(100 * share)}%` : "No loss"]));
    field("loss").value = String(frame.loss);
    byId("kill").textContent = this.#process === "dead" ? "Start" : "Kill";
    byId("freeze").textContent = this.#process === "paused" ? "Resume" : "Pause";
    for (const id of ["kill", "freeze", "reboot", "cut"]) field(id).disabled = !this.#process;
    byId("heal").hidden = frame.cuts.length === 0;
    fill(byId("hints"), ...this.#hints(frame).filter((hint) => hint !== undefined).map((hint) => button(() => this.#type(hint), { class: "chip" }, hint)));
  }

  /** What is worth typing at the chosen host now. @param {Frame} frame */
  #hints({ status, hosts, examples: { query, get, put, find } }) {
    const state = status.peers.find((p) => p.name === this.host)?.state;
    if (this.host === WORLD) return ["delay 1ms 5ms", "delay 1ms", "heal"];
    if (this.host === OPERATOR || hosts.some((h) => h.name === this.host && h.role === "client")) return [get, put, "check"];
    if (!hosts.some((h) => h.name === this.host && h.role === "peer" && h.process === "running")) return [];
    if (!state) return ["register"];
    if (state !== "Free") return ["leave-dht", state === "Leader" ? "teardown-dht" : "status", put];
    const setup = `setup-dht ${Math.max(2, this.#free)}`;
    return status.overlay ? [query, "join-dht", find] : [setup, `${setup} --overlay chord`];
  }
}

/** Says why a line was not taken, or with "" that all is well. @param {string} why */
export function refuse(why) {
  byId("refusal").textContent = why;
  byId("refusal").hidden = !why;
}
