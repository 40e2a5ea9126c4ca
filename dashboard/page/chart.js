// Small charts over time. Each spans the whole run, so all share one axis.

import { html, svg } from "./dom.js";

/**
 * @typedef {import("./main.js").View} View
 * @typedef {{values: import("./api.js").Column, ink: string}} Line
 */

const [WIDTH, HEIGHT] = [1000, 100];

/**
 * The value that a column has at a time. The step in progress may have none yet.
 * @param {import("./api.js").Column} values
 * @param {number} step
 * @param {number} t
 */
export function valueAt(values, step, t) {
  const index = Math.floor(t / step);
  return index >= values.length - 1 ? (values[index] ?? values[index - 1] ?? values[index - 2] ?? null) : values[index];
}

/** @param {Line[]} lines */
function peak(lines) {
  return Math.max(0, ...lines.flatMap(({ values }) => values.map((value) => value ?? 0)));
}

/**
 * Lines from 0 up to their peak, the lab's events, and the moment that is shown.
 * @param {View} view
 * @param {number} step
 * @param {Line[]} lines
 * @param {number} top
 */
export function plot({ span, present, state }, step, lines, top = peak(lines)) {
  const x = (/** @type {number} */ t) => ((Math.min(t, present.t) / span) * WIDTH).toFixed(1);
  const y = (/** @type {number} */ value) => (HEIGHT * (0.96 - (0.86 * value) / (top || 1))).toFixed(1);
  const paths = lines.flatMap(({ values, ink }) => {
    const steps = values.map((value, index) => {
      if (value === null) return "";
      const joined = index > 0 && values[index - 1] !== null;
      return `${joined ? "V" : `M${x(index * step)} `}${y(value)}H${x((index + 1) * step)}`;
    });
    const d = steps.join("");
    const area = d.replace(/M([\d.]+) ([^M]*)/g, `M$1 ${HEIGHT}V$2V${HEIGHT}Z`);
    return [svg("path", { class: `area ${ink}`, d: lines.length > 1 ? "" : area }), svg("path", { class: ink, d })];
  });
  const rules = (/** @type {number[]} */ times) =>
    [...new Set(times.map(x))].map((at) => `M${at} 0V${HEIGHT}`).join("");
  const events = svg("path", { class: "event", d: rules(present.actions.map(({ at_s }) => at_s)) });
  const frame = {
    class: "plot",
    viewBox: `0 0 ${WIDTH} ${HEIGHT}`,
    preserveAspectRatio: "none",
    "aria-hidden": "true",
  };
  return svg("svg", frame, events, ...paths, svg("path", { class: "now", d: rules([state.t]) }));
}

/**
 * A plot under its heading, or nothing if it has no values.
 * @param {View} view
 * @param {number} step
 * @param {string} heading
 * @param {(value: number) => string} show
 * @param {Line[]} lines
 */
export function figure(view, step, heading, show, lines) {
  if (lines.every(({ values }) => values.every((value) => value === null))) return [];
  const caption = html("figcaption", "", heading, html("span", "", `up to ${show(peak(lines))}`));
  return [html("figure", "", caption, plot(view, step, lines))];
}
