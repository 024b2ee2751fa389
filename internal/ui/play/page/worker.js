// Runs the simulator as WebAssembly, away from the page. scripts/site.sh puts the two files that it loads beside this folder.

/** @import {Call, Reply} from "./simulator.js" */

/**
 * @typedef {object} Runtime
 * @property {new () => {importObject: WebAssembly.Imports, run: (instance: WebAssembly.Instance) => Promise<void>}} Go from wasm_exec.js
 * @property {(route: string, body: string) => Reply} callSimulator from wasm/main.go
 */
const runtime = /** @type {Runtime} */ (/** @type {unknown} */ (globalThis));

async function fetchModule() {
  const response = await fetch(new URL("../simulator.wasm.gz", import.meta.url));
  if (!response.ok) throw new Error(`${response.url} gives ${response.status}`);
  const bytes = await response.arrayBuffer();
  // Some web hosts mark a .gz file so that the browser has unpacked it already.
  const packed = new Uint8Array(bytes)[0] === 0x1f;
  return packed ? new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).arrayBuffer() : bytes;
}

async function start() {
  const [module] = await Promise.all([fetchModule(), import(new URL("../wasm_exec.js", import.meta.url).href)]);
  const go = new runtime.Go();
  const { instance } = await WebAssembly.instantiate(module, go.importObject);
  go.run(instance);
}

const started = start();

addEventListener("message", async (/** @type {MessageEvent<Call>} */ { data, ports }) => {
  try {
    await started;
    const { json, error } = runtime.callSimulator(data.route, data.body);
    ports[0].postMessage({ json, error });
  } catch (error) {
    ports[0].postMessage({ error: `The simulator has stopped: ${error instanceof Error ? error.message : error}`, broken: true });
  }
});
