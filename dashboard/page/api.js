// Talking to the server. docs/api.md describes its routes.

import { apply } from "./state.js";

/**
 * @typedef {import("./state.js").State} State
 * @typedef {Record<string, string | number | null>} Query
 * @typedef {"delivered" | "no_route" | "dead_link" | "loop" | "unknown"} Outcome
 * @typedef {{outcome: Outcome, nodes: number[], links: number[], other_links?: number[], text: string}} Trace
 * @typedef {{ipv4: Trace, ipv6: Trace}} Path
 * @typedef {{loops: number[], black_holes: number[]}} Faults
 * @typedef {{to: number, ipv4: ?number, ipv6: ?number, hops: ?number, outcome: Trace["outcome"]}} Route
 * @typedef {{routes: Route[], log: ?string[], topology: ?{from: number, to: number, cost: number}[]}} NodeDetail
 * @typedef {(?number)[]} Column
 * @typedef {{step_s: number, columns: Record<string, Column>}} Series
 */

const RECONNECT_MS = 1000;

export const token = new URLSearchParams(location.search).get("token");

/**
 * @param {string} route
 * @param {Query} query
 */
function address(route, query = {}) {
  const url = new URL(`api/v1/${route}`, location.href);
  for (const [key, value] of Object.entries({ ...query, token })) {
    if (value !== null) url.searchParams.set(key, String(value));
  }
  return url;
}

/**
 * Keeps a state current, and connects again whenever the connection ends.
 * @param {(state: ?State, cause: string) => void} changed gets an event's type, "snapshot" or "offline"
 */
export function follow(changed) {
  const socket = new WebSocket(address("events").href.replace(/^http/, "ws"));
  /** @type {?State} */
  let state = null;
  socket.onmessage = ({ data }) => {
    const message = JSON.parse(data);
    if (message.type === "snapshot") state = message;
    else if (state) apply(state, message);
    changed(state, message.type);
  };
  socket.onclose = () => {
    changed(state, "offline");
    setTimeout(() => follow(changed), RECONNECT_MS);
  };
}

/**
 * A successful response. Anything else is thrown, in words for the user.
 * @param {URL} url
 * @param {RequestInit} [options]
 */
async function request(url, options) {
  const response = await fetch(url, options).catch(() => null);
  if (!response) throw new Error("meshbed does not answer");
  if (!response.ok) throw new Error((await response.text()).trim());
  return response;
}

/**
 * @param {string} route
 * @param {Query} query
 */
export async function get(route, query = {}) {
  return (await request(address(route, query))).json();
}

/** @param {object} action */
export async function act(action) {
  await request(address("actions"), { method: "POST", body: JSON.stringify(action) });
}

/**
 * Saves what a route gives as a file.
 * @param {string} route
 * @param {Query} query
 * @param {string} name
 */
export async function download(route, query, name) {
  const href = URL.createObjectURL(await (await request(address(route, query))).blob());
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/**
 * An answer of the server that is kept fresh, with one request under way at a time.
 * @template T
 */
export class Question {
  /** @type {?T} */
  answer = null;
  subject = "";
  version = "";
  /** @type {?() => Promise<T>} */
  next = null;
  busy = false;

  /**
   * @param {() => void} answered
   * @param {number} restMs the least pause before the same subject is asked about again
   */
  constructor(answered, restMs) {
    this.answered = answered;
    this.restMs = restMs;
    /** Cuts a pause short. */
    this.wake = () => {};
  }

  /**
   * Asks if either changed. An answer about another subject is dropped, and an older version kept meanwhile.
   * @param {string} subject empty for none
   * @param {string} version
   * @param {() => Promise<T>} ask
   */
  update(subject, version, ask) {
    if (subject !== this.subject) {
      this.answer = null;
      this.wake();
    } else if (version === this.version) {
      return this.answer;
    }
    Object.assign(this, { subject, version, next: subject ? ask : null });
    if (!this.busy) this.work();
    return this.answer;
  }

  async work() {
    this.busy = true;
    while (this.next) {
      const [subject, began, asked] = [this.subject, performance.now(), this.next()];
      this.next = null;
      const answer = await asked.catch(() => null);
      if (subject !== this.subject) continue;
      this.answer = answer ?? this.answer;
      this.answered();
      // What is costly to answer is asked less often.
      await new Promise((resolve) => {
        this.wake = () => resolve(null);
        setTimeout(resolve, Math.max(this.restMs, performance.now() - began));
      });
    }
    this.busy = false;
  }
}
