// The picture of the network.

import { set, svg } from "./dom.js";
import { percent, rate, time } from "./format.js";
import { OUT_OF_RANGE, outage, places, title } from "./state.js";
import { Viewport } from "./viewport.js";

/**
 * @typedef {import("./state.js").State} State
 * @typedef {{nodes: number[], link: ?number, path: ?import("./api.js").Path}} Choice what the user picked
 * @typedef {(kind: "node" | "link" | "nothing", id: number) => void} Picked
 */

/** The distance between parallel links. */
const GAP = 14;
/** A radio's best rate loses a few frames, which retries make up for. Below this delivery it is lossy. */
const SOUND = 0.8;

export class Graph {
  /** @type {{group: Element, circle: Element, label: Element}[]} */
  nodes = [];
  /** @type {{group: Element, lines: Element[], label: Element, offset: number}[]} */
  links = [];

  /**
   * @param {Element} frame
   * @param {Picked} picked
   * @param {() => void} moved
   */
  constructor(frame, picked, moved) {
    this.frame = frame;
    this.viewport = new Viewport(frame, moved);
    const pick = (/** @type {Event} */ event) => {
      const group = /** @type {Element} */ (event.target).closest("[data-id]");
      const kind = group?.classList.contains("node") ? "node" : "link";
      picked(group ? kind : "nothing", Number(group?.getAttribute("data-id")));
    };
    frame.addEventListener("click", (event) => this.viewport.dragged || pick(event));
    frame.addEventListener("keydown", (event) => {
      if (["Enter", " "].includes(/** @type {KeyboardEvent} */ (event).key)) pick(event);
    });
  }

  /**
   * Makes the elements for a lab.
   * @param {State} state
   */
  build(state) {
    /** @type {(kind: string, id: number, name: string, ...parts: Element[]) => Element} */
    const button = (kind, id, name, ...parts) =>
      svg("g", { class: kind, "data-id": id, tabindex: 0, role: "button" }, svg("title", {}, name), ...parts);
    /** @type {Map<string, number>} */
    const parallel = new Map();
    this.links = state.lab.links.map(({ ends }, id) => {
      const pair = [...ends].sort().join();
      const earlier = parallel.get(pair) ?? 0;
      parallel.set(pair, earlier + 1);
      const offset = Math.ceil(earlier / 2) * GAP * (earlier % 2 ? 1 : -1) * Math.sign(ends[1] - ends[0]);
      const lines = [svg("line", { class: "target" }), svg("line", { class: "wire" })];
      const label = svg("text", { class: "caption" });
      const name = ends.map((end) => title(state, end)).join(" – ");
      return { group: button("link", id, name, ...lines), lines, label, offset };
    });
    this.nodes = state.lab.nodes.map((node, id) => {
      const [circle, label] = [svg("circle", {}), svg("text", {}, title(state, id))];
      const name = `${node.name}\n${node.ipv4}, ${node.ipv6}\n${node.protocol}`;
      return { group: button("node", id, name, circle, label), circle, label };
    });
    const [links, captions] = [svg("g", {}), svg("g", {})];
    for (const { group, label } of this.links) {
      links.append(group);
      captions.append(label);
    }
    this.frame.replaceChildren(links, captions, ...this.nodes.map(({ group }) => group));
  }

  /**
   * @param {State} state
   * @param {Choice} choice
   */
  draw(state, choice) {
    const points = this.viewport.project(places(state));
    const inRange = state.lab.links.filter((_, id) => outage(state, id) !== OUT_OF_RANGE);
    const lengths = inRange.map(({ ends: [a, b] }) => distance(points[a], points[b]));
    const typical = lengths.sort((a, b) => a - b)[lengths.length >> 1] ?? 200;
    const radius = Math.min(13, Math.max(3, typical / 6));
    const traces = choice.path ? [choice.path.ipv4, choice.path.ipv6] : [];
    const onPath = new Set(traces.flatMap((trace) => trace.nodes));
    const crossed = new Set(traces.flatMap((trace) => trace.links));
    const room = new Room();
    let nodesPlaced = false;

    // Labels get their place in order of interest, and only the chosen may cover other nodes.
    const interest = (/** @type {number} */ id) => 2 * Number(choice.nodes.includes(id)) + Number(onPath.has(id));
    for (const id of [...points.keys()].sort((a, b) => interest(b) - interest(a))) {
      const [{ group, circle, label }, [x, y]] = [this.nodes[id], points[id]];
      if (!nodesPlaced && !choice.nodes.includes(id)) {
        for (const point of points) room.take(point[0], point[1], radius, radius);
        nodesPlaced = true;
      }
      set(group, { transform: `translate(${x} ${y})` });
      set(circle, { r: radius });
      const halfWidth = 4 * title(state, id).length;
      const shift = [-1, 1].map((side) => side * (radius + 10)).find((dy) => room.claim(x, y + dy, halfWidth, 7));
      set(label, { y: (shift ?? -radius - 10) + 4 });
      label.classList.toggle("crowded", shift === undefined && !choice.nodes.includes(id));
      mark(group, {
        chosen: choice.nodes.includes(id),
        route: onPath.has(id),
        dead: state.nodes[id].state !== "running",
      });
    }

    for (const [id, { group, lines, label, offset }] of this.links.entries()) {
      const absent = outage(state, id) === OUT_OF_RANGE && !crossed.has(id) && choice.link !== id;
      for (const element of [group, label]) mark(element, { absent });
      if (absent) continue;
      const [a, b] = state.lab.links[id].ends.map((end) => points[end]);
      const length = distance(a, b) || 1;
      const [dx, dy] = [((a[1] - b[1]) / length) * offset, ((b[0] - a[0]) / length) * offset];
      for (const line of lines) set(line, { x1: a[0] + dx, y1: a[1] + dy, x2: b[0] + dx, y2: b[1] + dy });
      // A caption goes above a flat link, which would otherwise run through all of it.
      const lift = Math.abs(a[1] - b[1]) < length * 0.3 ? 12 : 0;
      const [x, y, text] = [(a[0] + b[0]) / 2 + dx, (a[1] + b[1]) / 2 + dy - lift, caption(state, id)];
      set(label, { x, y: y + 4 });
      if (label.textContent !== text) label.textContent = text;
      label.classList.toggle("crowded", length < 70 || !room.claim(x, y, 3.3 * text.length, 7));
      const { forward, reverse, radio } = state.links[id];
      const lossy = radio ? radio.some((heard) => (heard?.delivery ?? 0) < SOUND) : forward.loss + reverse.loss > 0;
      mark(group, { chosen: choice.link === id, route: crossed.has(id), lossy, dead: outage(state, id) !== null });
    }
  }
}

/**
 * @param {number[]} a
 * @param {number[]} b
 */
function distance(a, b) {
  return Math.hypot(a[0] - b[0], a[1] - b[1]);
}

/**
 * @param {Element} element
 * @param {Record<string, boolean>} classes
 */
function mark(element, classes) {
  for (const [name, on] of Object.entries(classes)) element.classList.toggle(name, on);
}

/**
 * A link's main settings, from its worse direction.
 * @param {State} state
 * @param {number} id
 */
function caption(state, id) {
  const { forward, reverse, radio } = state.links[id];
  if (radio) return outage(state, id) ?? rate(Math.min(...radio.map((heard) => heard?.bitrate_bps ?? Infinity)));
  const [delay, loss] = [Math.max(forward.delay_s, reverse.delay_s), Math.max(forward.loss, reverse.loss)];
  const limit = Math.min(forward.rate_bps ?? Infinity, reverse.rate_bps ?? Infinity);
  const parts = [delay && time(delay), loss && `${percent(loss)} loss`, limit < Infinity && rate(limit)];
  return outage(state, id) ?? parts.filter(Boolean).join(" · ");
}

/** The parts of the picture that are taken, as cells of a few pixels. Boxes are a centre and half a size. */
class Room {
  /** @type {Set<number>} */
  taken = new Set();

  /** @type {(x: number, y: number, halfWidth: number, halfHeight: number) => number[]} */
  cells = (x, y, halfWidth, halfHeight) => {
    const cells = [];
    for (let row = Math.round((y - halfHeight) / 4); row < Math.round((y + halfHeight) / 4); row++) {
      for (let column = Math.round((x - halfWidth) / 4); column < Math.round((x + halfWidth) / 4); column++) {
        cells.push(row * 100_000 + column);
      }
    }
    return cells;
  };

  /** @param {[number, number, number, number]} box */
  take(...box) {
    for (const cell of this.cells(...box)) this.taken.add(cell);
  }

  /**
   * Takes a box if all of it is free.
   * @param {[number, number, number, number]} box
   */
  claim(...box) {
    const free = !this.cells(...box).some((cell) => this.taken.has(cell));
    if (free) this.take(...box);
    return free;
  }
}
