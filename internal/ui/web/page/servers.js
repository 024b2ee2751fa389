// The servers that elect one of themselves. A lone server is not listed.

/** @import {Status} from "./types.js" */
import { byId, fill, html } from "./dom.js";

/** @param {Status} status */
export function showServers({ servers = [] }) {
  byId("servers").hidden = servers.length === 0;
  const rows = servers.map(({ name, address, state }) => html("li", { class: state, title: address ?? "no address" }, html("b", {}, name), ` ${state}`));
  fill(byId("server-list"), ...rows);
}
