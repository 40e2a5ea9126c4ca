// The charts of the whole run, and the controls of time.

import { plot, valueAt } from "./chart.js";
import { byId, fill, html, svg } from "./dom.js";
import { clock, percent, rate, time } from "./format.js";

/**
 * @typedef {import("./main.js").View} View
 * @typedef {import("./player.js").Player} Player
 */

/** Flows that are plotted at once. The flows' table has the same colours. */
export const FLOW_INKS = ["there", "back", "level3", "rose"];
const MAX_MARKS = 150;

const scrubber = /** @type {HTMLInputElement} */ (byId("scrubber"));

/** @param {Player} player */
export function connectTimeline(player) {
  byId("play").onclick = () => player.toggle();
  byId("live").onclick = () => player.resume();
  byId("speed").onchange = ({ target }) => {
    player.speed = Number(/** @type {HTMLSelectElement} */ (target).value);
  };
  const pauseAt = (/** @type {number} */ t) => {
    player.playing = false;
    player.seek(t);
  };
  scrubber.oninput = () => pauseAt(scrubber.valueAsNumber);
  byId("charts").onclick = ({ target, clientX }) => {
    const box = /** @type {Element} */ (target)
      .closest("svg")
      ?.getBoundingClientRect();
    if (box) pauseAt(((clientX - box.x) / box.width) * Number(scrubber.max));
  };
}

/**
 * How many seconds the axis shows. While a run has no end in sight, it grows in leaps and so mostly stands still.
 * @param {import("./state.js").State} present
 */
export function span({ t, end, session, lab }) {
  if (end || session.replay) return Math.max(t, 0.001);
  const leap = 60 * 1.5 ** Math.max(0, Math.ceil(Math.log(t / 60) / Math.log(1.5)));
  return Math.min(lab.duration_s ?? Infinity, leap);
}

/**
 * The flows to plot: those that the server keeps series of.
 * @param {View} view
 */
export function plottedFlows({ present, series }) {
  return [...present.lab.flows.keys()]
    .filter((id) => series?.columns[`flow.${id}.goodput_bps`])
    .slice(-FLOW_INKS.length);
}

/**
 * @param {View} view
 * @param {Player} player
 */
export function drawTimeline(view, player) {
  const { state, series } = view;
  Object.assign(scrubber, { max: view.span, value: player.wanted ?? state.t });
  scrubber.setAttribute("aria-valuetext", clock(state.t));
  fill("play", player.playing ? "Pause" : "Play");
  fill("clock", clock(state.t));
  byId("clock").dataset.t = String(state.t);
  byId("live").hidden = !player.isLive;
  byId("live").setAttribute("aria-pressed", String(player.wanted === null));

  const step = series?.step_s ?? 1;
  const line = (/** @type {string} */ name, ink = "there") => ({ values: series?.columns[name] ?? [], ink });
  const flows = (/** @type {string} */ name) =>
    plottedFlows(view).map((id, place) => line(`flow.${id}.${name}`, FLOW_INKS[place]));
  /** @type {[string, import("./chart.js").Line[], (value: number) => string, number?][]} */
  const rows = [
    ["Reachable", [line("reachable", "good")], (share) => percent(Math.floor(share * 1000) / 1000), 1],
    ["Goodput", flows("goodput_bps"), rate],
    ["Delay", flows("delay_s"), time],
    ["Control traffic", [line("control_bps", "neutral")], rate],
    ["Route changes", [line("route_changes_per_s", "neutral")], (value) => `${Number(value.toPrecision(3))}/s`],
  ];
  const strips = rows.flatMap(([name, lines, show, top]) => {
    if (name === "Route changes" && state.lab.observer === "probes") return [];
    // A row keeps its place while its series is on its way, or the map would jump.
    if (!lines.length && !view.present.lab.flows.length) return [];
    const now = lines.slice(-2).map(({ values, ink }) => {
      // A rate is known only once its step is over.
      const value = valueAt(values, step, name === "Route changes" ? Math.max(0, state.t - step) : state.t);
      return html("span", lines.length > 1 ? ink : "", value === null ? "–" : show(value));
    });
    return [html("div", "label", html("span", "muted", name), ...now), plot(view, step, lines, top)];
  });
  fill("charts", ...strips, html("div", "label muted", "Events"), axis(view));
}

/**
 * Times, events and verdicts.
 * @param {View} view
 */
function axis({ span, present }) {
  const x = (/** @type {number} */ t) => `${((100 * t) / span).toFixed(2)}%`;
  const gap =
    [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 1800].find((gap) => span / gap <= 10) ?? Math.ceil(span / 36e3) * 3600;
  const times = Array.from({ length: Math.ceil((span * 0.97) / gap) }, (_, index) => index * gap);
  const ticks = times.map((t) => svg("text", { x: x(t), y: 27, class: t ? "tick" : "tick first" }, clock(t)));
  /** @type {(t: number, sign: string, ink: string, text: string) => Element} */
  const mark = (t, sign, ink, text) =>
    svg("text", { x: x(t), y: 12, class: ink }, svg("title", {}, `${clock(t)} ${text}`), sign);
  const actions = present.actions
    .slice(-MAX_MARKS)
    .map(({ at_s, description }) => mark(at_s, "▲", "neutral", description));
  const verdicts = present.verdicts.slice(0, MAX_MARKS).flatMap((verdict, index) => {
    if (!verdict) return [];
    return [
      mark(verdict.at_s, verdict.passed ? "✓" : "✗", verdict.passed ? "good" : "bad", present.lab.expectations[index]),
    ];
  });
  return svg("svg", { class: "axis" }, ...ticks, ...actions, ...verdicts);
}
