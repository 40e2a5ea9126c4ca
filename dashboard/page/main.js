// Connects the server, the user's choices and the picture.

import { download, get, Question, token } from "./api.js";
import { connectControls, notify, perform } from "./controls.js";
import { byId, fill, html } from "./dom.js";
import { connectKeys } from "./keys.js";
import { linkPanel } from "./link.js";
import { NetworkMap } from "./map.js";
import { drawLegend } from "./measures.js";
import { nodePanel } from "./node.js";
import { drawOverview } from "./overview.js";
import { pathPanel } from "./path.js";
import { Player } from "./player.js";
import { followTheme } from "./theme.js";
import { connectTimeline, drawTimeline, span } from "./timeline.js";

/**
 * @typedef {import("./state.js").State} State
 * @typedef {{nodes: number[], link: ?number, measure: string, overlay: boolean}} Choice what the user picked
 * @typedef {ReturnType<typeof gather>} View all that is drawn
 */

/** @type {Choice} */
let choice = { nodes: [], link: null, measure: "traffic", overlay: false };
let drawPending = false;
let restUntil = 0;

export const map = new NetworkMap(/** @type {HTMLCanvasElement} */ (byId("map")), pick, (node, move) =>
  perform({ node: player.state?.lab.nodes[node].name, move }),
);
const player = new Player((cause) => {
  if (cause === "lab" && player.present) meet(player.present);
  if (cause === "offline") fill("waiting", "meshbed does not answer. Trying again…");
  redraw();
}, notify);
const questions = {
  /** @type {Question<import("./api.js").Path[]>} */
  paths: new Question(redraw, 30),
  /** @type {Question<import("./api.js").Faults>} */
  faults: new Question(redraw, 200),
  /** @type {Question<import("./api.js").NodeDetail>} */
  detail: new Question(redraw, 500),
  /** @type {Question<import("./api.js").Series>} */
  series: new Question(redraw, 500),
  /** @type {Question<import("./api.js").Series>} */
  linkSeries: new Question(redraw, 500),
};

connectControls(choose);
connectTimeline(player);
connectKeys(map, player, pick);
byId("theme").onclick = followTheme(() => map.repaint());
byId("fit").onclick = () => map.fit();
byId("save").onclick = () => download("lab", {}, `${player.state?.lab.name}.yaml`).catch(notify);
for (const [id, factor] of Object.entries({ closer: 1.5, further: 1 / 1.5 })) {
  byId(id).onclick = () => {
    map.viewport.magnify(factor);
    map.repaint();
  };
}

/**
 * Starts over with a lab. If it has traffic, the way of its first flow is what there is to see.
 * @param {State} state
 */
function meet({ lab }) {
  const [flow] = lab.flows;
  choice = { ...choice, nodes: flow ? [flow.from, flow.to] : [], link: null };
  map.reset();
  fill("names", ...lab.nodes.map(({ name, label }) => html("option", { value: name }, label ?? "")));
  document.body.classList.remove("empty");
}

/** @param {Partial<Choice>} change */
function choose(change) {
  choice = { ...choice, ...change };
  restUntil = 0;
  redraw();
  document.querySelector("aside")?.scrollTo(0, 0);
}

/** @param {import("./paint.js").Target} target */
function pick({ node, link }) {
  const completes = choice.nodes.length === 1 && choice.nodes[0] !== node;
  if (link !== null) choose({ link });
  else choose({ nodes: node === null ? [] : completes ? [choice.nodes[0], node] : [node], link: null });
}

/**
 * @param {State} state the one to show
 * @param {State} present
 */
function gather(state, present) {
  const at = player.past?.t ?? null;
  const names = choice.nodes.map((node) => state.lab.nodes[node].name);
  const routing = at === null ? `now ${player.routing}` : `at ${at}`;
  const second = String(present.end ? "end" : Math.floor(present.t));
  /** @type {(wanted: unknown, ...what: unknown[]) => string} */
  const about = (wanted, ...what) => (wanted ? JSON.stringify([present.session.id, what]) : "");
  const path = (/** @type {number} */ way) => get("path", { from: names[way], to: names[1 - way], at });
  const troubled = state.reachability?.loops || state.reachability?.black_holes;
  const { paths, faults, detail, series, linkSeries } = questions;
  const whyNot = hindrance(present);
  return {
    state,
    present,
    choice,
    span: span(present),
    steerable: whyNot === null,
    whyNot: whyNot ?? "",
    paths: paths.update(about(names.length === 2, names), routing, () => Promise.all([path(0), path(1)])),
    faults: faults.update(about(troubled), routing, () => get("faults", { at })),
    detail: detail.update(about(names.length === 1, names), routing + second, () =>
      get("node", { name: names[0], at }),
    ),
    series: series.update(about(true), second, () => get("series")),
    linkSeries: linkSeries.update(about(choice.link !== null, choice.link), second, () =>
      get("series", { link: choice.link }),
    ),
  };
}

/**
 * Why the lab cannot be steered now: null if it can, and empty where that goes without saying.
 * @param {State} present
 */
function hindrance({ session, end }) {
  if (session.replay || end || !player.online) return "";
  if (!session.steerable) return "A lab in a guest can be watched, but not steered.";
  if (!token) return "To steer the lab, open the whole URL that meshbed printed.";
  return player.wanted === null ? null : "This is the past. Go back to Live to steer.";
}

/** Drawing takes at most half the time, however fast events come. */
function redraw() {
  if (drawPending) return;
  drawPending = true;
  setTimeout(() => requestAnimationFrame(draw), restUntil - performance.now());
}

function draw() {
  drawPending = false;
  const [{ state, present }, began] = [player, performance.now()];
  if (!state || !present) return;
  const view = gather(state, present);
  drawLegend(state, choice.measure);
  drawOverview(view, player.online);
  drawTimeline(view, player);
  fill("link", ...linkPanel(view));
  fill("node", ...nodePanel(view));
  fill("path", ...pathPanel(view));
  map.show(view);
  restUntil = 2 * performance.now() - began;
}
