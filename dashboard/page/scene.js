// What the map shows, worked out once for each state so that panning has only to paint it.

import { percent } from "./format.js";
import { MEASURES } from "./measures.js";
import { judged, shares } from "./path.js";
import { across, OUT_OF_RANGE, outage, places, title } from "./state.js";

/**
 * @typedef {import("./main.js").View} View
 * @typedef {{id: number, ends: number[], lane: number, levels: number[], dead: boolean, caption: string}} Wire
 * @typedef {{from: number, to: number, link: number, ink: "there" | "back", share: number, caption: string}} Arrow
 * @typedef {{name: string, trouble: string, off: boolean, interest: number, side: number}} Dot a node, whose name
 *   goes above it or below, to the `side` that fewer of its links leave by
 * @typedef {ReturnType<typeof compose>} Scene
 */

/** So many of the best-connected nodes are named even on a crowded map. */
const HUBS = 12;
/** @type {Record<string, string>} */
const TROUBLES = { crashed: "daemon died", killed: "killed", stopped: "stopped" };

/** @param {View} view */
export function compose(view) {
  const { state, choice, faults } = view;
  const points = places(state);
  const arrows = pathArrows(view);
  const wires = linkWires(view, new Set(arrows.map(({ link }) => link)));
  const onPath = new Set(arrows.flatMap(({ from, to }) => [from, to]));
  const [loops, holes] = [new Set(faults?.loops), new Set(faults?.black_holes)];
  const degrees = state.nodes.map(() => 0);
  const pulls = state.nodes.map(() => 0);
  for (const { ends } of wires) {
    for (const [side, node] of ends.entries()) {
      degrees[node]++;
      pulls[node] += Math.sign(points[ends[1 - side]][1] - points[node][1]);
    }
  }
  const byDegree = [...degrees.keys()].sort((a, b) => degrees[b] - degrees[a]);
  const hubs = byDegree.slice(0, HUBS).filter((id) => degrees[id] > 2 * degrees[byDegree[byDegree.length >> 1]]);
  /** @type {Dot[]} */
  const dots = state.nodes.map((node, id) => {
    const trouble = TROUBLES[node.state] ?? (loops.has(id) ? "loop" : holes.has(id) ? "black hole" : "");
    const interest = choice.nodes.includes(id)
      ? 3
      : trouble
        ? 2
        : Number(onPath.size ? onPath.has(id) : hubs.includes(id));
    return { name: title(state, id), trouble, off: node.state !== "running", interest, side: pulls[id] < 0 ? 1 : -1 };
  });
  const lengths = wires.map(({ ends: [a, b] }) => Math.hypot(points[a][0] - points[b][0], points[a][1] - points[b][1]));
  return {
    points,
    dots,
    wires,
    arrows,
    beliefs: beliefs(view),
    chosenLink: choice.link,
    order: [...dots.keys()].sort((a, b) => dots[b].interest - dots[a].interest),
    /** The length of a fairly short link, which says how crowded the map is. */
    spacing: lengths.sort((a, b) => a - b)[Math.floor(lengths.length / 6)] || Infinity,
  };
}

/**
 * @param {View} view
 * @param {Set<number>} crossed
 * @returns {Wire[]}
 */
function linkWires({ state, choice }, crossed) {
  const measure = MEASURES[choice.measure];
  const steps = measure.steps(state);
  /** @type {Map<number, number>} */
  const parallel = new Map();
  return state.lab.links.flatMap(({ ends }, id) => {
    const [dead, { radio }] = [outage(state, id), state.links[id]];
    const unheard = dead === OUT_OF_RANGE || (radio && dead && state.links[id].state === "up");
    if (unheard && !crossed.has(id) && choice.link !== id) return [];
    const pair = Math.min(...ends) * state.nodes.length + Math.max(...ends);
    const earlier = parallel.get(pair) ?? 0;
    parallel.set(pair, earlier + 1);
    const values = [0, 1].map((side) => measure.of(state, id, side) ?? 0);
    const levels = values.map((value) => steps.filter((step) => value >= step).length);
    const notable = levels.some(Boolean) || (choice.measure === "metric" && values.some(Boolean));
    const caption = dead?.endsWith(" is off") ? "" : (dead ?? (notable ? measure.show(Math.max(...values)) : ""));
    const lane = Math.ceil(earlier / 2) * (earlier % 2 ? 1 : -1) * Math.sign(ends[1] - ends[0]);
    return [{ id, ends, lane, levels, dead: dead !== null, caption }];
  });
}

/**
 * @param {View} view
 * @returns {Arrow[]}
 */
function pathArrows({ state, choice, paths }) {
  return (paths ?? []).flatMap((path, way) => {
    const ink = way ? "back" : "there";
    const split = shares(state, choice.nodes[way], choice.nodes[1 - way]);
    const traces = judged(state, path).map(([, trace]) => trace);
    const whole = traces.flatMap(({ nodes, links }) =>
      links.map((link, hop) => ({ from: nodes[hop], link, share: 1 })),
    );
    return (split.length ? split : whole).map(({ from, link, share }) => {
      return { from, to: across(state, link, from), link, ink, share, caption: split.length ? percent(share) : "" };
    });
  });
}

/**
 * The links that the chosen node knows of, and whether each really works.
 * @param {View} view
 */
export function beliefs({ state, choice, detail }) {
  if (!choice.overlay || choice.nodes.length !== 1) return null;
  const [node] = choice.nodes;
  const own = state.nodes[node].links.filter(({ cost }) => cost !== null).map(({ link }) => state.lab.links[link].ends);
  const key = (/** @type {number[]} */ [a, b]) => Math.min(a, b) * state.nodes.length + Math.max(a, b);
  const working = new Set(state.lab.links.filter((_, id) => !outage(state, id)).map(({ ends }) => key(ends)));
  const known = [...own, ...(detail?.topology ?? []).map(({ from, to }) => [from, to])];
  const links = [...new Map(known.map((ends) => [key(ends), { ends, real: working.has(key(ends)) }])).values()];
  return { links, unknown: working.size - links.filter(({ real }) => real).length };
}
