// What the colour and width of a link stand for.

import { fill, html, muted } from "./dom.js";
import { percent, rate, time } from "./format.js";
import { estimate } from "./state.js";

/**
 * @typedef {import("./state.js").State} State
 * @typedef {object} Measure
 * @property {(state: State, link: number, side: number) => ?number} of what one end of a link sends
 * @property {(value: number) => string} show
 * @property {(state: State) => number[]} steps the values at which each stronger level starts
 */

/** @type {Record<string, Measure>} */
export const MEASURES = {
  traffic: {
    of: (state, link, side) => state.links[link].measured[side].throughput_bps,
    show: rate,
    steps: () => [5e4, 5e5, 5e6, 5e7],
  },
  loss: {
    of: (state, link, side) => {
      const { radio, forward, reverse } = state.links[link];
      return radio ? 1 - (radio[side]?.delivery ?? 0) : (side ? reverse : forward).loss;
    },
    show: percent,
    steps: () => [0.005, 0.05, 0.2, 0.5],
  },
  delay: {
    of: (state, link, side) => {
      const { radio, measured, forward, reverse } = state.links[link];
      return measured[side].delay_s ?? (radio ? null : (side ? reverse : forward).delay_s);
    },
    show: time,
    steps: () => [0.001, 0.005, 0.02, 0.1],
  },
  metric: {
    of: (state, link, side) => estimate(state, state.lab.links[link].ends[side], link)?.cost ?? null,
    show: (cost) => cost.toLocaleString("en"),
    // Each protocol has its own unit, so the best link in the lab is the yardstick.
    steps: ({ nodes }) => {
      const costs = nodes.flatMap(({ links }) => links.map(({ cost }) => cost || Infinity));
      const best = costs.reduce((a, b) => Math.min(a, b), Infinity);
      return [1.25, 2, 4, 8].map((factor) => Math.ceil(factor * (best < Infinity ? best : 1)));
    },
  },
};

/**
 * The switch between the measures, and the key to the chosen one.
 * @param {State} state
 * @param {string} chosen
 */
export function drawLegend(state, chosen) {
  const buttons = Object.keys(MEASURES).map((name, index) => {
    const attributes = { "data-measure": name, "aria-pressed": String(name === chosen) };
    return html("button", { ...attributes, title: `Colour links by ${name} (${index + 1})` }, name);
  });
  fill("measures", ...buttons);
  const { steps, show } = MEASURES[chosen];
  const levels = steps(state).map((step, index) => html("span", `key level${index + 1}`, `≥ ${show(step)}`));
  const dead = html("span", "key dead", "dead");
  fill("legend", html("span", "key", "less"), ...levels, dead, muted("each half: what its end sends"));
}
