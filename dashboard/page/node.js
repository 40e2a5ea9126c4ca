// The inspector of a node.

import { actionButton, captureButton, heading, linkButton, steering } from "./controls.js";
import { fold, html, muted, table } from "./dom.js";
import { counted, percent, time } from "./format.js";
import { MEASURES } from "./measures.js";
import { FAILURES } from "./path.js";
import { beliefs } from "./scene.js";
import { across, estimate, OUT_OF_RANGE, outage, ports, range, title } from "./state.js";

/** @typedef {import("./main.js").View} View */

const MAX_ROUTES = 200;

/** @param {View} view */
export function nodePanel(view) {
  const { state, choice, detail } = view;
  if (choice.nodes.length !== 1) return [];
  const [id] = choice.nodes;
  const [{ name, ipv4, ipv6, protocol }, now] = [state.lab.nodes[id], state.nodes[id]];
  const addresses = state.lab.family ? [{ ipv4, ipv6 }[state.lab.family]] : [ipv4, ipv6];
  const running = now.state === "running";
  const power = actionButton(running ? "Kill" : "Start", { node: name, state: running ? "kill" : "start" });
  const first = ports(state, id).map(({ link, side }) => state.lab.links[link].interfaces[side]);
  const capture = new Set(first).size === 1 ? [captureButton(name, first[0])] : [];
  const movable = view.steerable && range(state, id) ? " Drag this one to move it." : "";
  const log = detail?.log?.length
    ? html("pre", { tabindex: 0 }, html("span", "", detail.log.join("\n")))
    : muted("It has no log.");
  return [
    heading(title(state, id), "nodes"),
    html("p", "muted", [protocol, ...addresses].join(" · "), html("span", "bad", running ? "" : ` · ${now.state}`)),
    html("p", "muted", `Click another node to see the way there.${movable}`),
    steering(view, power, ...capture),
    fold("Neighbours", true, neighbours(view, id)),
    html("div", "", ...(now.queues?.length ? [fold("Queues", true, queues(view, id))] : [])),
    fold("Its view of the network", true, ...overlay(view)),
    fold("Routes", false, ...routes(view, id)),
    fold("Log", false, log),
  ];
}

/**
 * @param {View} view
 * @param {number} id
 */
function neighbours({ state }, id) {
  const rows = ports(state, id).flatMap(({ link }) => {
    const [belief, dead] = [estimate(state, id, link), outage(state, link)];
    if (!belief && (dead === OUT_OF_RANGE || (dead && state.links[link].radio && state.links[link].state === "up")))
      return [];
    const name = linkButton(link, title(state, across(state, link, id)), html("span", "bad", dead ? ` (${dead})` : ""));
    if (!belief) return [[name, "–", "–", "–"]];
    const cost = belief.cost === null ? "infinite" : MEASURES.metric.show(belief.cost);
    return [[name, cost, percent(belief.delivery), belief.rtt_s === null ? "–" : time(belief.rtt_s)]];
  });
  return rows.length ? table(rows, ["", "cost", "heard", "round trip"]) : muted("No node is in reach.");
}

/**
 * @param {View} view
 * @param {number} id
 */
function queues({ state }, id) {
  const rows = (state.nodes[id].queues ?? []).flatMap(({ flow, to, level, hops }) => [
    [`to ${to === null ? flow : title(state, to)}`, String(level), "", ""],
    ...hops.map(({ link, urgency, share }) => {
      return [linkButton(link, `via ${title(state, across(state, link, id))}`), "", String(urgency), percent(share)];
    }),
  ]);
  return table(rows, ["", "packets", "urgency", "share"]);
}

/** @param {View} view */
function overlay(view) {
  const [known, shown] = [beliefs(view), view.choice.overlay];
  const button = html(
    "button",
    { "data-overlay": shown ? "off" : "on", "aria-pressed": String(shown) },
    "Lay over the map",
  );
  if (!known) return [button];
  const wrong = known.links.filter(({ real }) => !real).length;
  const keys = [
    html("span", "key known", `${counted(known.links.length - wrong, "link")} known`),
    html("span", "key imagined", `${wrong} believed but dead`),
    html("span", "key", `${known.unknown} unknown`),
  ];
  const why = "Only its own links: a whole map comes from a running OLSRv2 or HSLS daemon, and is not recorded.";
  return [button, html("p", "keys", ...keys), html("p", "muted", view.detail?.topology?.length ? "" : why)];
}

/**
 * @param {View} view
 * @param {number} id
 */
function routes({ state, detail }, id) {
  const all = detail?.routes ?? [];
  const via = (/** @type {?number} */ link) => (link === null ? "–" : title(state, across(state, link, id)));
  const rows = all
    .slice(0, MAX_ROUTES)
    .map(({ to, ipv4, ipv6, hops, outcome }) => [
      html("button", { class: "plain", "data-nodes": `${id},${to}` }, title(state, to)),
      ipv4 === ipv6 || state.lab.family ? via(ipv4 ?? ipv6) : `${via(ipv4)} (IPv6: ${via(ipv6)})`,
      hops === null ? html("span", "bad", FAILURES[outcome]) : String(hops),
    ]);
  const more = all.length > MAX_ROUTES ? [muted(`and ${all.length - MAX_ROUTES} more`)] : [];
  const none = state.lab.observer === "probes" ? "Probes do not show routes." : "It has no routes.";
  return rows.length ? [table(rows, ["to", "via", "hops"]), ...more] : [muted(none)];
}
