// The way between two nodes, each way, and what each hop costs.

import { actionForm, field, heading, linkButton, menu, steering } from "./controls.js";
import { html, muted, table } from "./dom.js";
import { counted, percent, time } from "./format.js";
import { MEASURES } from "./measures.js";
import { across, title } from "./state.js";

/**
 * @typedef {import("./main.js").View} View
 * @typedef {import("./state.js").State} State
 */

/** A longer path is spelt out only by its table. */
const MAX_NAMED = 6;

export const FAILURES = {
  delivered: "",
  no_route: "no route",
  dead_link: "a dead link",
  loop: "a loop",
  unknown: "a rule or tunnel that cannot be followed",
};

/**
 * How backpressure splits what each node on the way forwards to `to`. Empty if no node splits it.
 * @param {State} state
 * @param {number} source
 * @param {number} to
 */
export function shares(state, source, to) {
  const reached = new Set([source]);
  const hops = [];
  for (const from of reached) {
    const queues = (state.nodes[from].queues ?? []).filter((queue) => queue.to === to);
    const used = queues.filter((queue) => queue.hops.some(({ share }) => share > 0));
    /** @type {Map<number, number>} */
    const sums = new Map();
    for (const { link, share } of used.flatMap((queue) => queue.hops)) {
      sums.set(link, (sums.get(link) ?? 0) + share / used.length);
    }
    for (const [link, share] of [...sums].filter(([, share]) => share >= 0.01)) {
      hops.push({ from, link, share });
      reached.add(across(state, link, from));
    }
  }
  return hops.some(({ share }) => share < 0.99) ? hops : [];
}

/**
 * The traces that are worth showing, each with what to put before it.
 * @param {State} state
 * @param {{ipv4: import("./api.js").Trace, ipv6: import("./api.js").Trace}} path
 * @returns {[string, import("./api.js").Trace][]}
 */
export function judged(state, path) {
  const only = state.lab.family ?? (path.ipv4.text === path.ipv6.text ? "ipv4" : null);
  if (only) return [["", path[only]]];
  return [
    ["IPv4: ", path.ipv4],
    ["IPv6: ", path.ipv6],
  ];
}

/** @param {View} view */
export function pathPanel(view) {
  const { state, choice, paths } = view;
  if (!choice.nodes.length && choice.link === null) {
    return [html("p", "muted", "Click a node or a link to inspect it. Click two nodes to see the way between them.")];
  }
  if (choice.nodes.length < 2) return [];
  const ways = (paths ?? []).map((path, way) => {
    const traces = judged(state, path).flatMap(([family, one]) => trace(state, one, family));
    const split = shares(state, choice.nodes[way], choice.nodes[1 - way]);
    const rows = split.map(({ from, link, share }) => [hop(state, from, link), percent(share)]);
    const splitting = rows.length ? [table(rows, ["backpressure", "share"])] : [];
    return html("div", `direction ${way ? "back" : "there"}`, ...traces, ...splitting);
  });
  const waiting = paths ? "" : "Following the routes…";
  const note = state.lab.observer === "probes" ? "This lab is judged by probes, which do not show paths." : waiting;
  const [from, to] = choice.nodes.map((node) => state.lab.nodes[node].name);
  const form = actionForm(
    "Start",
    { flow: { from, to } },
    "flow",
    menu("kind", ["udp", "tcp", "ping"]),
    field("rate", "1mbit"),
  );
  return [
    heading(`Between ${choice.nodes.map((node) => title(state, node)).join(" and ")}`, "nodes"),
    html("div", "", ...(note ? [muted(note)] : ways)),
    steering(view, html("span", "verb", "New flow"), form),
  ];
}

/**
 * @param {State} state
 * @param {number} from
 * @param {number} link
 */
function hop(state, from, link) {
  return linkButton(link, `${title(state, from)} → ${title(state, across(state, link, from))}`);
}

/**
 * @param {State} state
 * @param {import("./api.js").Trace} trace
 * @param {string} family
 */
function trace(state, { nodes, links, other_links = [], outcome }, family) {
  const hops = links.map((link, index) => {
    const side = state.lab.links[link].ends.indexOf(nodes[index]);
    return [MEASURES.metric, MEASURES.delay, MEASURES.loss].map((measure) => measure.of(state, link, side));
  });
  const cells = (/** @type {(?number)[]} */ figures) =>
    [MEASURES.metric.show, time, percent].map((show, column) => {
      const value = figures[column];
      return value === null ? "–" : show(value);
    });
  const rows = hops.map((figures, index) => [
    linkButton(links[index], `→ ${title(state, across(state, links[index], nodes[index]))}`),
    ...cells(figures),
  ]);
  // A radio sends a lost frame again, so its losses do not add up to those of the path.
  const retries = links.some((link) => state.links[link].radio);
  if (outcome === "delivered" && hops.length > 1) {
    const sum = (/** @type {number} */ column) =>
      hops.some((figures) => figures[column] === null) ? null : hops.reduce((sum, hop) => sum + (hop[column] ?? 0), 0);
    const loss = 1 - hops.reduce((through, figures) => through * (1 - (figures[2] ?? 0)), 1);
    rows.push([counted(hops.length, "hop"), ...cells([sum(0), sum(1), retries ? null : loss])]);
  }
  const names = nodes.map((node) => title(state, node));
  const way = html("p", "way", family + (names.length > MAX_NAMED ? [names[0], "…", names.at(-1)] : names).join(" → "));
  const failure = FAILURES[outcome] ? [html("p", "bad", `Ends in ${FAILURES[outcome]}.`)] : [];
  const others = other_links.map((link) => [
    linkButton(link, state.lab.links[link].ends.map((node) => title(state, node)).join(" – ")),
  ]);
  return [
    way,
    ...failure,
    ...(rows.length ? [table(rows, ["", "cost", "delay", retries ? "loss per try" : "loss"])] : []),
    ...(others.length ? [table(others, ["multipath: it may also take"])] : []),
  ];
}
