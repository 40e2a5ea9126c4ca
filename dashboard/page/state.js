// The server's state, and the fold that keeps it current. docs/output.md describes the events.

/**
 * @typedef {{delay_s: number, jitter_s: number, loss: number, burst: ?number, rate_bps: ?number,
 *   queue: ?number, duplicate: number, corrupt: number, reorder: number}} Impairment
 * @typedef {{throughput_bps: number, packets: number, lost: number, delay_s: ?number}} Measured
 * @typedef {{link: number, cost: ?number, delivery: number, rtt_s: ?number, rtt_sample_s?: number, etx?: number,
 *   dat?: {received: number, total: number, bitrate_bps: ?number}}} Estimate
 * @typedef {{flow: string, to: ?number, level: number, hops: {link: number, urgency: number, share: number}[]}} Queue
 * @typedef {{name: string, from: number, to: number, kind: string, start_s: number, stop_s: ?number}} LabFlow
 * @typedef {{pairs: number, delivered: number, black_holes: number, loops: number, stretch: ?number,
 *   route_changes: number, unknown?: number, unconnected_loops?: number,
 *   probes?: {began_s: number, resolution_s: number}}} Reachability
 * @typedef {{name: string, label: ?string, ipv4: string, ipv6: string, protocol: string,
 *   position: ?number[]}} LabNode
 * @typedef {{goodput_bps: number, loss: ?number, delay_s: ?number}} FlowFigures
 * @typedef {{ends: number[], interfaces: string[], channel?: number}} LabLink
 * @typedef {{signal_dbm: number, bitrate_bps: number, delivery: number}} Reception
 * @typedef {{state: string, forward: Impairment, reverse: Impairment}} LinkSettings
 *
 * @typedef {object} State
 * @property {number} t
 * @property {string} engine
 * @property {{id: string, replay: boolean, steerable: boolean}} session
 * @property {{name: string, duration_s: ?number, nodes: LabNode[], links: LabLink[], flows: LabFlow[],
 *   expectations: string[], family?: "ipv4" | "ipv6", observer: "routes" | "probes",
 *   channels?: {radios: number, range_m?: number}[]}} lab
 * @property {(?FlowFigures)[]} flows
 * @property {number[][]} layout
 * @property {{state: string, links: Estimate[], queues?: Queue[], position?: number[]}[]} nodes
 * @property {(LinkSettings & {measured: Measured[], radio?: (?Reception)[]})[]} links
 * @property {?Reachability} reachability
 * @property {{at_s: number, description: string, repair_s: ?number}[]} actions
 * @property {(?{at_s: number, passed: boolean, seen: string})[]} verdicts
 * @property {string[]} warnings
 * @property {?{ending: string, error: ?string}} end
 *
 * @typedef {{t: number} & (
 *   | {type: "action" | "warning", text: string}
 *   | {type: "link", link: number} & LinkSettings
 *   | {type: "positions", nodes: [number, number[]][]}
 *   | {type: "radio", links: {link: number, forward: ?Reception, reverse: ?Reception}[]}
 *   | {type: "node", node: number, state: string}
 *   | {type: "reachability"} & Reachability
 *   | {type: "traffic", links: {link: number, forward: Measured, reverse: Measured}[]}
 *   | {type: "daemon", node: number, links: Estimate[], queues?: Queue[]}
 *   | {type: "flow", flow: number, total: FlowFigures}
 *   | {type: "flow_set", flow: number, settings: LabFlow}
 *   | {type: "verdict", expectation: number, passed: boolean, seen: string}
 *   | {type: "end", ending: string, error: ?string})} LabEvent
 */

/** What breaks this soon is the latest action's doing, as on the server. */
const AFTERMATH_S = 1;
export const OUT_OF_RANGE = "out of range";
/** @type {Measured} */
const NOTHING = { throughput_bps: 0, packets: 0, lost: 0, delay_s: null };

/**
 * @param {State} state
 * @param {LabEvent} event
 */
export function apply(state, event) {
  state.t = event.t;
  switch (event.type) {
    case "action":
      state.actions.push({ at_s: event.t, description: event.text, repair_s: null });
      break;
    case "link":
      state.links[event.link] = { ...event, measured: [NOTHING, NOTHING], radio: state.links[event.link].radio };
      break;
    case "positions":
      for (const [node, position] of event.nodes) state.nodes[node].position = position;
      break;
    case "radio":
      for (const { link, forward, reverse } of event.links) state.links[link].radio = [forward, reverse];
      break;
    case "node":
      state.nodes[event.node] = { ...state.nodes[event.node], state: event.state, links: [], queues: [] };
      break;
    case "reachability":
      timeRepairs(state, event);
      state.reachability = event;
      break;
    case "traffic":
      for (const { link, forward, reverse } of event.links) {
        state.links[link].measured = [forward, reverse];
      }
      break;
    case "daemon":
      state.nodes[event.node].links = event.links;
      state.nodes[event.node].queues = event.queues;
      break;
    case "flow_set":
      state.lab.flows[event.flow] = event.settings;
      state.flows[event.flow] ??= null;
      break;
    case "flow":
      state.flows[event.flow] = event.total;
      break;
    case "verdict":
      state.verdicts[event.expectation] = { ...event, at_s: event.t };
      break;
    case "warning":
      state.warnings.push(event.text);
      break;
    case "end":
      state.end = event;
      break;
  }
}

/**
 * @param {State} state
 * @param {Reachability} found
 */
function timeRepairs({ t, actions, reachability }, found) {
  // Probes tell nothing of an action that came after their round began.
  const began = found.probes?.began_s ?? t;
  const known = actions.filter(({ at_s }) => at_s <= began);
  const nothingBroke = found.probes && reachability && isConverged(reachability);
  for (const action of known) {
    const inAftermath = action.at_s === known.at(-1)?.at_s && began - action.at_s <= AFTERMATH_S;
    if (isConverged(found)) action.repair_s ??= nothingBroke ? 0 : t - action.at_s;
    else if (inAftermath) action.repair_s = null;
  }
}

/** @param {Reachability} reachability */
export function isConverged({ pairs, delivered, loops }) {
  return delivered === pairs && loops === 0;
}

/**
 * Why a link carries nothing, or null if it does.
 * @param {State} state
 * @param {number} id
 */
export function outage(state, id) {
  const link = state.links[id];
  if (link.state !== "up") return link.state;
  if (link.forward.loss === 1 && link.reverse.loss === 1) return "100% loss";
  if (link.radio?.every((heard) => !heard?.delivery)) return OUT_OF_RANGE;
  const off = state.lab.links[id].ends.find((node) => ["stopped", "killed"].includes(state.nodes[node].state));
  return off === undefined ? null : `${title(state, off)} is off`;
}

/**
 * Whether the map is in metres, which it is if every node has a position.
 * @param {State["lab"]} lab
 */
function isToScale(lab) {
  return lab.nodes.every(({ position }) => position);
}

/**
 * Where to draw each node now.
 * @param {State} state
 */
export function places({ lab, nodes, layout }) {
  if (!isToScale(lab)) return layout;
  return nodes.map(({ position }, id) => (position ? [position[0], -position[1]] : layout[id]));
}

/**
 * What to call a node.
 * @param {State} state
 * @param {number} id
 */
export function title(state, id) {
  return state.lab.nodes[id].label ?? state.lab.nodes[id].name;
}

/**
 * A node's links, and which end of each it is.
 * @param {State} state
 * @param {number} node
 */
export function ports({ lab }, node) {
  return lab.links.flatMap(({ ends }, link) => (ends.includes(node) ? [{ link, side: ends.indexOf(node) }] : []));
}

/**
 * The node at the other end of a link.
 * @param {State} state
 * @param {number} link
 * @param {number} node
 */
export function across({ lab }, link, node) {
  const [a, b] = lab.links[link].ends;
  return a === node ? b : a;
}

/**
 * What a node's daemon believes about one of its links.
 * @param {State} state
 * @param {number} node
 * @param {number} link
 */
export function estimate({ nodes }, node, link) {
  return nodes[node].links.find((estimate) => estimate.link === link);
}

/**
 * How many metres a node's radios reach, or 0 if distance means nothing to it.
 * @param {State} state
 * @param {number} node
 */
export function range({ lab }, node) {
  if (!lab.channels || !isToScale(lab)) return 0;
  const own = lab.links.filter(({ ends, channel }) => channel !== undefined && ends.includes(node));
  return Math.max(0, ...own.map(({ channel }) => lab.channels?.[channel ?? 0].range_m ?? 0));
}
