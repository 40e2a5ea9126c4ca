// Connects the server, the user's choices and the picture.

import { fetchPath, follow } from "./api.js";
import { byId } from "./dom.js";
import { Graph } from "./graph.js";
import { drawPanels } from "./panels.js";

/** @type {?import("./state.js").State} */
let state = null;
/** @type {import("./graph.js").Choice} */
let choice = { nodes: [], link: null, path: null };
let online = false;
let drawPending = false;
let pathStale = false;
let pathPending = false;

const graph = new Graph(byId("graph"), pick, redraw);

follow((latest, cause) => {
  if (cause === "snapshot") {
    // After a run has ended, the next one may be of another lab.
    if (JSON.stringify(state?.lab) !== JSON.stringify(latest.lab)) choice = { nodes: [], link: null, path: null };
    graph.build(latest);
  }
  state = latest;
  online = cause !== "offline";
  if (cause === "snapshot" || cause === "reachability") refreshPath();
  redraw();
});

addEventListener("keydown", ({ key }) => key === "Escape" && pick("nothing", 0));

/** @type {import("./graph.js").Picked} */
function pick(kind, id) {
  if (kind === "link") {
    choice.link = id;
  } else if (kind === "node") {
    const completes = choice.nodes.length === 1 && choice.nodes[0] !== id;
    choice = { ...choice, nodes: completes ? [choice.nodes[0], id] : [id], path: null };
    refreshPath();
  } else {
    choice = { nodes: [], link: null, path: null };
  }
  redraw();
}

/** Has one request under way at a time, and asks again if anything changed meanwhile. */
async function refreshPath() {
  pathStale = true;
  if (pathPending) return;
  pathPending = true;
  while (pathStale && state && choice.nodes.length === 2) {
    pathStale = false;
    const [asked, { nodes }] = [choice.nodes, state.lab];
    const path = await fetchPath(nodes[asked[0]].name, nodes[asked[1]].name);
    if (path && asked === choice.nodes) choice.path = path;
    redraw();
  }
  pathPending = false;
}

function redraw() {
  if (drawPending) return;
  drawPending = true;
  requestAnimationFrame(() => {
    drawPending = false;
    if (!state) return;
    graph.draw(state, choice);
    drawPanels(state, choice, online);
  });
}
