// The header and the panels beside the graph.

import { byId, fill, html, table } from "./dom.js";
import { clock, counted, percent, rate, time } from "./format.js";
import { isConverged, outage, title } from "./state.js";

/**
 * @typedef {import("./state.js").State} State
 * @typedef {import("./graph.js").Choice} Choice
 */

/** How many of the latest events are listed. */
const HISTORY = 30;
const FAILURES = {
  delivered: null,
  no_route: "no route from here",
  dead_link: "the next link is dead",
  loop: "a loop",
};

/**
 * @param {State} state
 * @param {Choice} choice
 * @param {boolean} online
 */
export function drawPanels(state, choice, online) {
  const { name, nodes, links, duration_s, channels = [] } = state.lab;
  document.title = `${name} · meshbed`;
  fill("name", name);
  const wires = links.filter(({ channel }) => channel === undefined).length;
  const radios = channels.reduce((sum, channel) => sum + channel.radios, 0);
  const parts = [(wires || !radios) && counted(wires, "link"), radios && counted(radios, "radio")];
  fill("size", [counted(nodes.length, "node"), ...parts].filter(Boolean).join(", "));
  fill("clock", clock(state.t) + (duration_s === null ? "" : ` / ${clock(duration_s)}`));
  const [tone, text] = health(state, online);
  byId("health").className = `badge ${tone}`;
  fill("health", text);
  fill("path", ...pathPanel(state, choice));
  fill("link", html("h2", "", "Link"), ...linkPanel(state, choice.link));
  fill("flows", ...flowsPanel(state));
  fill("expectations", ...expectationsPanel(state));
  fill("history", ...historyPanel(state));
}

/**
 * @param {State} state
 * @param {boolean} online
 */
function health({ end, reachability }, online) {
  if (end) return [end.error ? "bad" : "muted", `run ${end.ending}`];
  if (!online) return ["bad", "connection lost, retrying"];
  if (!reachability) return ["muted", "starting"];
  if (isConverged(reachability)) return ["good", "converged"];
  const { pairs, delivered, loops } = reachability;
  const reachable = `${delivered.toLocaleString("en")} of ${counted(pairs, "pair")} reachable`;
  return ["bad", loops ? `${reachable}, ${loops} looping` : reachable];
}

/**
 * @param {State} state
 * @param {Choice} choice
 */
function pathPanel(state, { nodes, path }) {
  const [from, to] = nodes.map((node) => title(state, node));
  if (!path) {
    const hint = nodes.length ? `From ${from}: now click where to.` : "Click two nodes to see the way between them.";
    return [html("h2", "", "Path"), html("p", "muted", nodes.length < 2 ? hint : "Not known.")];
  }
  const same = path.ipv4.text === path.ipv6.text;
  /** @type {Record<string, import("./api.js").Trace>} */
  const traces = same ? { "IPv4 and IPv6": path.ipv6 } : { IPv4: path.ipv4, IPv6: path.ipv6 };
  const lines = Object.entries(traces).flatMap(([family, trace]) => {
    const delays = trace.links.map((id, hop) => {
      const { forward, reverse } = state.links[id];
      return (state.lab.links[id].ends[0] === trace.nodes[hop] ? forward : reverse).delay_s;
    });
    const total = delays.reduce((sum, delay) => sum + delay, 0);
    const way = trace.nodes.map((node) => title(state, node)).join(" → ");
    const failure = FAILURES[trace.outcome];
    const success = `${counted(delays.length, "hop")}${total ? `, ${time(total)}` : ""}`;
    return [html("p", "way", way), html("p", failure ? "bad" : "muted", `${family}: ${failure ?? success}`)];
  });
  return [html("h2", "", `Path from ${from} to ${to}`), ...lines];
}

/**
 * @param {State} state
 * @param {?number} id
 */
function linkPanel(state, id) {
  if (id === null) return [html("p", "muted", "Click a link to compare its settings with what is measured.")];
  const dead = outage(state, id);
  const directions = [0, 1].flatMap((side) => direction(state, id, side));
  return dead ? [html("p", "bad", `Carries nothing: ${dead}.`), ...directions] : directions;
}

/**
 * What one end of a link sends, and what its daemon believes.
 * @param {State} state
 * @param {number} id
 * @param {number} side
 */
function direction(state, id, side) {
  const [{ ends, interfaces }, link] = [state.lab.links[id], state.links[id]];
  const [set, measured] = [side ? link.reverse : link.forward, link.measured[side]];
  const heard = link.radio?.[side];
  const [loss, limit] = link.radio ? [1 - (heard?.delivery ?? 0), heard?.bitrate_bps ?? 0] : [set.loss, set.rate_bps];
  const rows = [
    ["", html("span", "muted", "set"), html("span", "muted", "measured")],
    ["delay", time(set.delay_s), measured.delay_s === null ? "–" : time(measured.delay_s)],
    [
      "loss",
      percent(loss),
      measured.packets ? `${percent(measured.lost / measured.packets)} of ${measured.packets}` : "–",
    ],
    ["rate", limit === null ? "unlimited" : rate(limit), rate(measured.throughput_bps)],
  ];
  const others = {
    signal: heard && `${heard.signal_dbm} dBm`,
    jitter: set.jitter_s && `± ${time(set.jitter_s)}`,
    burst: set.burst && counted(set.burst, "packet"),
    queue: set.queue && counted(set.queue, "packet"),
    duplicate: set.duplicate && percent(set.duplicate),
    corrupt: set.corrupt && percent(set.corrupt),
    reorder: set.reorder && percent(set.reorder),
  };
  for (const [name, value] of Object.entries(others)) {
    if (value) rows.push([name, value, ""]);
  }
  const estimate = state.nodes[ends[side]].links.find((estimate) => estimate.link === id);
  if (estimate?.rtt_s)
    rows.push(["round trip", time(link.forward.delay_s + link.reverse.delay_s), time(estimate.rtt_s)]);
  if (estimate) rows.push(["routing cost", "", String(estimate.cost ?? "infinite")]);
  const heading = html("strong", "", `${title(state, ends[side])} → ${title(state, ends[1 - side])} `);
  return [html("p", "", heading, html("span", "muted", interfaces[side])), table(rows)];
}

/** @param {State} state */
function flowsPanel({ lab, flows }) {
  const rows = flows.map((figures, id) => {
    if (!figures) return [lab.flows[id].name, html("span", "muted", "not started")];
    const { goodput_bps, loss, delay_s } = figures;
    const lost = loss === null ? "" : `${percent(loss)} lost`;
    return [lab.flows[id].name, rate(goodput_bps), lost, delay_s === null ? "" : time(delay_s)];
  });
  return rows.length ? [html("h2", "", "Flows so far"), table(rows)] : [];
}

/** @param {State} state */
function expectationsPanel({ lab, verdicts }) {
  const rows = lab.expectations.map((text, index) => {
    const verdict = verdicts[index];
    if (!verdict) return ["○", html("span", "muted", text)];
    if (verdict.passed) return [html("span", "good", "✓"), text];
    return [html("span", "bad", "✗"), html("span", "", text, html("p", "bad", verdict.seen))];
  });
  return rows.length ? [html("h2", "", "Expectations"), table(rows)] : [];
}

/** @param {State} state */
function historyPanel({ actions, warnings, end }) {
  const problems = new Set(end?.error ? [end.error, ...warnings] : warnings);
  const rows = actions.slice(-HISTORY).map(({ at_s, description, repair_s }) => {
    const repair = repair_s === null ? "not repaired yet" : repair_s && `repaired in ${time(repair_s)}`;
    return [clock(at_s), html("span", "", description, html("div", "muted", repair || ""))];
  });
  const lines = [...problems].slice(0, HISTORY).map((text) => html("p", "bad", text));
  return rows.length + lines.length ? [html("h2", "", "Events"), ...lines, table(rows.reverse())] : [];
}
