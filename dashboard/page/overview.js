// The header, and the panels about the run as a whole.

import { actionButton, nodeButton } from "./controls.js";
import { byId, fill, html, muted, table } from "./dom.js";
import { clock, counted, percent, rate, time } from "./format.js";
import { isConverged } from "./state.js";
import { FLOW_INKS, plottedFlows } from "./timeline.js";

/** @typedef {import("./main.js").View} View */

const HISTORY = 30;
const MAX_NAMED = 8;

/**
 * @param {View} view
 * @param {boolean} online
 */
export function drawOverview(view, online) {
  const { lab, engine, session } = view.state;
  const wires = lab.links.filter(({ channel }) => channel === undefined).length;
  const radios = (lab.channels ?? []).reduce((sum, { radios }) => sum + radios, 0);
  const protocols = [...new Set(lab.nodes.map(({ protocol }) => protocol))].join(", ");
  const sizes = [
    counted(lab.nodes.length, "node"),
    wires && counted(wires, "link"),
    radios && counted(radios, "radio"),
  ];
  const kind = session.replay && (engine === "sim" ? "replay of a simulation" : "replay");
  document.title = `${lab.name} · meshbed`;
  fill("name", lab.name);
  fill("size", [...sizes, protocols, kind].filter(Boolean).join(" · "));
  const [tone, text] = health(view, online);
  fill("health", text);
  byId("health").className = `badge ${tone}`;
  fill("faults", ...faultsPanel(view));
  fill("flows", ...flowsPanel(view));
  fill("expectations", ...expectationsPanel(view));
  fill("history", ...historyPanel(view));
  fill("routing", ...routingPanel(view));
}

/**
 * @param {View} view
 * @param {boolean} online
 */
function health({ state: { end, reachability } }, online) {
  if (end) return [end.ending === "broken" ? "bad" : "muted", `run ${end.ending}`];
  if (!online) return ["bad", "connection lost, trying again"];
  if (!reachability) return ["muted", "starting"];
  if (isConverged(reachability)) return ["good", "converged"];
  const { pairs, delivered, loops, unconnected_loops = 0 } = reachability;
  const looping = [loops - unconnected_loops && `${loops - unconnected_loops} looping`];
  const others = [unconnected_loops && `${unconnected_loops} unconnected and looping`];
  const reachable = `${delivered.toLocaleString("en")} of ${counted(pairs, "pair")} reachable`;
  return ["bad", [reachable, ...looping, ...others].filter(Boolean).join(", ")];
}

/** @param {View} view */
function faultsPanel(view) {
  const crashed = [...view.state.nodes.keys()].filter((id) => view.state.nodes[id].state === "crashed");
  const kinds = {
    "Dead daemon": crashed,
    Loop: view.faults?.loops ?? [],
    "Black hole": view.faults?.black_holes ?? [],
  };
  return Object.entries(kinds).flatMap(([kind, nodes]) => {
    const names = nodes.slice(0, MAX_NAMED).flatMap((node, index) => [index ? ", " : " at ", nodeButton(view, node)]);
    const more = nodes.length > MAX_NAMED ? ` and ${nodes.length - MAX_NAMED} more` : "";
    return nodes.length ? [html("p", "", html("strong", "bad", kind), ...names, more)] : [];
  });
}

/** @param {View} view */
function flowsPanel(view) {
  const [{ lab, flows, t }, plotted] = [view.state, plottedFlows(view)];
  const rows = lab.flows.map(({ name, from, to, start_s, stop_s }, id) => {
    const dot = html("span", `dot ${FLOW_INKS[plotted.indexOf(id)] ?? ""}`);
    const pick = html("button", { class: "plain", "data-nodes": `${from},${to}`, title: "Show its path" }, dot, name);
    const over = stop_s !== null && stop_s <= t;
    const stop = view.steerable && start_s <= t ? actionButton("Stop", { flow: name, state: "stop" }) : "";
    const figures = flows[id];
    if (!figures) return [pick, muted("not started"), "", "", ""];
    const { goodput_bps, loss, delay_s } = figures;
    const cells = [rate(goodput_bps), loss === null ? "–" : percent(loss), delay_s === null ? "–" : time(delay_s)];
    return [pick, ...cells, over ? muted("ended") : stop];
  });
  return rows.length ? [html("h2", "", "Flows so far"), table(rows, ["", "goodput", "loss", "delay", ""])] : [];
}

/** @param {View} view */
function expectationsPanel({ state: { lab, verdicts } }) {
  const rows = lab.expectations.map((text, index) => {
    const verdict = verdicts[index];
    if (!verdict) return ["○", muted(text)];
    if (verdict.passed) return [html("span", "good", "✓"), html("span", "good", text)];
    return [html("span", "bad", "✗"), html("span", "bad", text, html("div", "muted", `seen: ${verdict.seen}`))];
  });
  return rows.length ? [html("h2", "", "Expectations"), table(rows)] : [];
}

/** @param {View} view */
function historyPanel({ state: { actions, warnings, end } }) {
  const problems = new Set(end?.error ? [end.error, ...warnings] : warnings);
  const rows = actions.slice(-HISTORY).map(({ at_s, description, repair_s }) => {
    const repair = repair_s === null ? "not repaired yet" : repair_s && `repaired in ${time(repair_s)}`;
    return [clock(at_s), html("span", "", description, html("div", "muted", repair || ""))];
  });
  const lines = [...problems].slice(0, HISTORY).map((text) => html("p", "bad", text));
  return rows.length + lines.length ? [html("h2", "", "Events"), ...lines, table(rows.reverse())] : [];
}

/** @param {View} view */
function routingPanel({ state: { reachability } }) {
  if (!reachability) return [];
  const { pairs, delivered, black_holes, loops, unknown = 0, unconnected_loops = 0, probes } = reachability;
  const looping = loops - unconnected_loops;
  const rest = Math.max(0, pairs - delivered - black_holes - looping - unknown);
  const byProbes = probes && { "not delivered": rest, "probes' resolution": time(probes.resolution_s) };
  const byRoutes = {
    "without a route": rest,
    "lost in black holes": black_holes,
    looping,
    ...(unknown ? { unknown } : {}),
    ...(unconnected_loops ? { "unconnected, and looping": unconnected_loops } : {}),
    "hop stretch": reachability.stretch,
    "route changes": reachability.route_changes,
  };
  const figures = { "connected pairs": pairs, delivered, ...(byProbes ?? byRoutes) };
  const rows = Object.entries(figures).map(([name, value]) => [name, value?.toLocaleString("en") ?? "–"]);
  return [html("h2", "", "Routing"), table(rows)];
}
