// Makes a user's file the main table: the lines that put it into the scenario, and set a DHT up with it.

/** @import {Frame} from "./types.js" */
import { membersOf } from "../../web/page/api.js";
import { input, labelled, messageOf, openDialog } from "../../web/page/dialog.js";
import { html } from "../../web/page/dom.js";

const MOST_BYTES = 200_000;
const BASE64_LINE = /.{1,100}/g;

/** A scenario is UTF-8, and keeps no space at the end of a line. @param {Uint8Array} bytes @returns {string | undefined} */
function plainText(bytes) {
  try {
    const text = new TextDecoder("utf-8", { fatal: true }).decode(bytes).replaceAll("\r\n", "\n").replace(/\n+$/, "");
    return /[ \t]$|[^\P{Cc}\n\t]/mu.test(text) ? undefined : text;
  } catch {
    return undefined;
  }
}

/** @param {string} name @param {Uint8Array} bytes */
function fileLines(name, bytes) {
  const text = plainText(bytes);
  const lines = text?.split("\n") ?? btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join("")).match(BASE64_LINE) ?? [];
  return [`file ${name}${text === undefined ? " --base64" : ""}`, ...lines.map((line) => `| ${line}`)];
}

/**
 * Ends any DHT, and sets up one of the same shape. One peer is left Free, to ask.
 * @param {Frame} frame @param {string} options @param {string[]} unused names for new peers
 */
function setUpLines({ status, hosts }, options, unused) {
  const peers = hosts.filter((host) => host.role === "peer" && host.process === "running");
  const members = membersOf(status);
  const leader = peers.find((host) => host.name === members[0]?.name);
  const size = Math.max(2, members.length || peers.length - 1);
  const added = unused.slice(0, Math.max(0, size + 1 - peers.length));
  return [
    ...(leader ? [`${leader.word}: teardown-dht`] : []),
    ...peers.filter((host) => !status.peers.some(({ name }) => name === host.name)).map((host) => `${host.word}: register`),
    ...added.map((name) => `peers ${name} --registered`),
    `${(leader ?? peers[0])?.word ?? added[0]}: setup-dht ${size}${status.overlay === "chord" ? " --overlay chord" : ""} ${options}`.trim(),
  ];
}

/**
 * If the file is refused, the user may try again with options.
 * @param {File} file @param {Frame} frame the film's last @param {string[]} unused names for new peers
 * @param {(lines: string) => Promise<void>} append plays lines after the scenario's end, or throws
 */
export async function useFile(file, frame, unused, append) {
  if (file.size === 0 || file.size > MOST_BYTES) throw new Error(`${file.name} is empty, or larger than the ${MOST_BYTES / 1000} kB that a scenario takes.`);
  const name = file.name.replace(/[^\p{L}\p{N}.]/gu, "_");
  const content = fileLines(name, new Uint8Array(await file.arrayBuffer()));
  const load = (/** @type {string} */ options) => append([...content, ...setUpLines(frame, `--data ${name} ${options}`, unused)].join("\n"));
  try {
    await load("");
  } catch (error) {
    const options = input({ name: "options", placeholder: "--key COLUMN, --on-duplicate last, --encoding NAME, …" });
    await openDialog({
      title: `${file.name} is not loaded`,
      body: [html("p", { class: "error" }, messageOf(error)), labelled("Options, as for setup-dht", options)],
      submit: { label: "Try again", act: () => load(options.value) },
    });
  }
}
