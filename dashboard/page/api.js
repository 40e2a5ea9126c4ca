// Talking to the server.

import { apply } from "./state.js";

/**
 * @typedef {import("./state.js").State} State
 * @typedef {{outcome: "delivered" | "no_route" | "dead_link" | "loop", nodes: number[], links: number[], text: string}} Trace
 * @typedef {{ipv4: Trace, ipv6: Trace}} Path
 */

const RECONNECT_MS = 1000;

/**
 * @param {string} route
 * @param {Record<string, string>} query
 */
function address(route, query = {}) {
  const url = new URL(`api/v1/${route}`, location.href);
  const token = new URLSearchParams(location.search).get("token");
  url.search = new URLSearchParams(token ? { ...query, token } : query).toString();
  return url;
}

/**
 * Keeps a state current, and connects again whenever the connection ends.
 * @param {(state: State, cause: string) => void} changed gets an event's type, "snapshot" or "offline"
 */
export function follow(changed) {
  const socket = new WebSocket(address("events").href.replace(/^http/, "ws"));
  /** @type {?State} */
  let state = null;
  socket.onmessage = ({ data }) => {
    const message = JSON.parse(data);
    if (message.type === "snapshot") state = message;
    else if (state) apply(state, message);
    if (state) changed(state, message.type);
  };
  socket.onclose = () => {
    if (state) changed(state, "offline");
    setTimeout(() => follow(changed), RECONNECT_MS);
  };
}

/**
 * The way that packets take now, or null if the server is gone.
 * @param {string} from
 * @param {string} to
 * @returns {Promise<?Path>}
 */
export async function fetchPath(from, to) {
  const response = await fetch(address("path", { from, to })).catch(() => null);
  return response?.ok ? response.json() : null;
}
