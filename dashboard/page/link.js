// The inspector of a link: what is set, beside what is measured and what the daemons believe.

import { figure } from "./chart.js";
import { actionButton, actionForm, captureButton, field, heading, steering } from "./controls.js";
import { fold, html, table } from "./dom.js";
import { counted, percent, rate, time } from "./format.js";
import { MEASURES } from "./measures.js";
import { estimate, outage, title } from "./state.js";

/** @typedef {import("./main.js").View} View */

/** @param {View} view */
export function linkPanel(view) {
  const { state, choice } = view;
  if (choice.link === null) return [];
  const [id, { ends }, now] = [choice.link, state.lab.links[choice.link], state.links[choice.link]];
  const [dead, link] = [outage(state, id), ends.map((node) => state.lab.nodes[node].name)];
  const toggle =
    now.state === "up" ? actionButton("Cut", { link, state: "cut" }) : actionButton("Restore", { link, state: "up" });
  const fields = [
    now.radio ? field("signal", "-80dBm") : field("delay", "20ms"),
    field("loss", "10%"),
    field("rate", "6mbit"),
  ];
  // Where the chosen path crosses it, each direction has the colour that it has there.
  const [there] = view.paths ?? [];
  const sides = there?.ipv4.nodes[there.ipv4.links.indexOf(id)] === ends[1] ? [1, 0] : [0, 1];
  return [
    heading(ends.map((node) => title(state, node)).join(" – "), "link"),
    html("p", dead ? "bad" : "muted", dead ? `Carries nothing: ${dead}.` : now.radio ? "A pair of radios." : "A wire."),
    steering(view, toggle, actionForm("Set", { link }, "set", ...fields)),
    ...sides.map((side, place) => html("div", `direction ${place ? "back" : "there"}`, ...direction(view, id, side))),
    fold("Over time", true, ...history(view, sides)),
  ];
}

/**
 * What one end of a link sends, and what its daemon believes.
 * @param {View} view
 * @param {number} id
 * @param {number} side
 */
function direction({ state, steerable }, id, side) {
  const [{ ends, interfaces }, link] = [state.lab.links[id], state.links[id]];
  const [set, measured, heard] = [side ? link.reverse : link.forward, link.measured[side], link.radio?.[side]];
  // Loss and bitrate are judged where packets arrive, and cost where they leave.
  const [sender, receiver] = [side, 1 - side].map((end) => estimate(state, ends[end], id));
  /** @type {(value: number | null | undefined, show: (value: number) => string) => string} */
  const known = (value, show) => (value === null || value === undefined ? "–" : show(value));
  const limit = link.radio ? known(heard?.bitrate_bps, rate) : set.rate_bps === null ? "unlimited" : rate(set.rate_bps);
  const lost = measured.packets ? measured.lost / measured.packets : null;
  const rows = [
    ["delay", link.radio ? "–" : time(set.delay_s), known(measured.delay_s, time), ""],
    [
      "loss",
      known(MEASURES.loss.of(state, id, side), percent),
      known(lost, percent),
      known(receiver && 1 - receiver.delivery, percent),
    ],
    ["rate", limit, rate(measured.throughput_bps), receiver?.dat ? known(receiver.dat.bitrate_bps, rate) : ""],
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
    if (value) rows.push([name, value, "", ""]);
  }
  if (sender?.rtt_s) {
    const planned = link.radio ? "–" : time(link.forward.delay_s + link.reverse.delay_s);
    rows.push(["round trip", planned, known(sender.rtt_sample_s, time), time(sender.rtt_s)]);
  }
  const window = receiver?.dat;
  if (window) rows.push(["DAT window", "", "", `${Math.round(window.received)} of ${Math.round(window.total)}`]);
  if (sender?.etx) rows.push(["ETX", "", "", sender.etx.toFixed(2)]);
  if (sender) rows.push(["cost", "", "", sender.cost === null ? "infinite" : MEASURES.metric.show(sender.cost)]);

  const capture = steerable ? [captureButton(state.lab.nodes[ends[side]].name, interfaces[side])] : [];
  const name = html("span", "", `${title(state, ends[side])} → ${title(state, ends[1 - side])}`);
  const top = html("p", "way", name, html("span", "muted", interfaces[side]), ...capture);
  return [top, table(rows, ["", "set", "measured", "believed"])];
}

/**
 * @param {View} view
 * @param {number[]} sides
 */
function history(view, sides) {
  if (!view.linkSeries) return [];
  const { step_s, columns } = view.linkSeries;
  const both = (/** @type {string} */ name, style = "") =>
    sides.map((side, place) => ({
      values: columns[`${side ? "reverse" : "forward"}.${name}`] ?? [],
      ink: `${place ? "back" : "there"} ${style}`,
    }));
  return [
    ...figure(view, step_s, "Cost", (cost) => MEASURES.metric.show(Math.round(cost)), both("cost")),
    ...figure(view, step_s, "ETX", (etx) => etx.toFixed(2), both("etx")),
    ...figure(view, step_s, "Loss: believed, and set (faint)", percent, [
      ...both("loss", "faint"),
      ...both("believed_loss"),
    ]),
    ...figure(view, step_s, "Round trip: smoothed, and raw (faint)", time, [
      ...both("rtt_sample_s", "faint"),
      ...both("rtt_s"),
    ]),
    ...figure(view, step_s, "Bitrate, as DAT knows it", rate, both("bitrate_bps")),
    ...figure(view, step_s, "Traffic", rate, both("throughput_bps")),
  ];
}
