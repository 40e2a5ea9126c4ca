// Painting a scene on the canvas.

import { LabelSpace } from "./labels.js";

/**
 * @typedef {import("./scene.js").Scene} Scene
 * @typedef {{node: ?number, link: ?number}} Target
 * @typedef {object} Frame
 * @property {CanvasRenderingContext2D} pen
 * @property {import("./viewport.js").Viewport} viewport
 * @property {Record<string, string>} inks
 * @property {number[][]} pixels of each node
 * @property {number} radius of a node
 * @property {Target} hovered
 * @property {{node: number, metres: number}[]} ranges
 * @property {number[][][]} trails
 */

/** The distance between parallel links. */
const LANE = 14;
const WIDTHS = [1, 2, 3, 4, 5.5];
const FONT = "system-ui, sans-serif";

/**
 * @param {Frame} frame
 * @param {Scene} scene
 */
export function paint(frame, scene) {
  const { pen, viewport, inks } = frame;
  pen.fillStyle = inks.page;
  pen.fillRect(0, 0, viewport.size[0], viewport.size[1]);
  paintRadio(frame);
  paintWires(frame, scene);
  paintArrows(frame, scene);
  paintDots(frame, scene);
  paintWords(frame, scene);
}

/**
 * The ends of a line between two nodes, moved to its right by some pixels.
 * @param {number[][]} pixels
 * @param {number[]} ends
 * @param {number} offset
 */
function beside(pixels, ends, offset) {
  const [a, b] = [pixels[ends[0]], pixels[ends[1]]];
  if (!offset) return [a, b];
  const length = Math.hypot(a[0] - b[0], a[1] - b[1]) || 1;
  const [dx, dy] = [((a[1] - b[1]) / length) * offset, ((b[0] - a[0]) / length) * offset];
  return [a, b].map(([x, y]) => [x + dx, y + dy]);
}

/**
 * @param {number[][]} pixels
 * @param {import("./scene.js").Wire} wire
 */
export function course(pixels, { ends, lane }) {
  return beside(pixels, ends, lane * LANE);
}

/**
 * @param {number[][]} line
 * @param {number} share
 */
export function along([a, b], share) {
  return [a[0] + (b[0] - a[0]) * share, a[1] + (b[1] - a[1]) * share];
}

/**
 * Many short strokes rasterise faster than one path that spans the canvas.
 * @param {Frame} frame
 * @param {number[][][]} lines
 * @param {string} ink
 * @param {number} width
 * @param {number[]} dashes
 */
function stroke({ pen, viewport, inks }, lines, ink, width, dashes = []) {
  Object.assign(pen, { strokeStyle: inks[ink], lineWidth: width });
  pen.setLineDash(dashes);
  for (const line of lines) {
    if (viewport.size.some((size, axis) => line.every((at) => at[axis] < 0) || line.every((at) => at[axis] > size))) {
      continue;
    }
    pen.beginPath();
    for (const [x, y] of line) pen.lineTo(x, y);
    pen.stroke();
  }
  pen.setLineDash([]);
}

/**
 * @param {CanvasRenderingContext2D} pen
 * @param {number[]} centre
 * @param {number} radius
 * @param {string} colour
 */
function disc(pen, [x, y], radius, colour) {
  pen.fillStyle = colour;
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
  pen.fill();
}

/** @param {Frame} frame */
function paintRadio(frame) {
  const { pen, viewport, inks, pixels } = frame;
  for (const { node, metres } of frame.ranges) {
    pen.globalAlpha = 0.05;
    disc(pen, pixels[node], metres * viewport.scale, inks.there);
    Object.assign(pen, { globalAlpha: 0.35, strokeStyle: inks.there, lineWidth: 1 });
    pen.stroke();
  }
  pen.globalAlpha = 0.45;
  for (const trail of frame.trails) {
    for (const pixel of viewport.project(trail)) disc(pen, pixel, 1.6, inks.muted);
  }
  pen.globalAlpha = 1;
}

/**
 * @param {Frame} frame
 * @param {Scene} scene
 */
function paintWires(frame, { wires, arrows, beliefs, chosenLink }) {
  const { pen, pixels, hovered, radius } = frame;
  /** @type {number[][][][]} */
  const levels = WIDTHS.map(() => []);
  const [dead, marked] = /** @type {number[][][][]} */ ([[], []]);
  for (const wire of wires) {
    const line = course(pixels, wire);
    if (wire.id === chosenLink || wire.id === hovered.link) marked.push(line);
    if (wire.dead) dead.push(line);
    else if (wire.levels[0] === wire.levels[1]) levels[wire.levels[0]].push(line);
    else for (const side of [0, 1]) levels[wire.levels[side]].push([line[side], along(line, 0.5)]);
  }
  const weight = Math.min(1, radius / 7);
  pen.globalAlpha = 0.16;
  stroke(frame, marked, "text", 14);
  pen.globalAlpha = 0.3;
  for (const real of [true, false]) {
    const known = (beliefs?.links ?? []).filter((link) => link.real === real);
    const lines = known.map(({ ends }) => beside(pixels, ends, 0));
    stroke(frame, lines, real ? "there" : "bad", 9 * weight, real ? [] : [9, 4]);
  }
  pen.globalAlpha = arrows.length ? 0.8 : 1;
  for (const [level, lines] of levels.entries()) {
    stroke(frame, lines, `level${level}`, Math.max(1, WIDTHS[level] * weight));
  }
  pen.globalAlpha = 1;
  stroke(frame, dead, "bad", 2, [5, 4]);
}

/**
 * @param {Frame} frame
 * @param {Scene} scene
 * @param {import("./scene.js").Arrow} arrow
 * @param {number} offset
 */
function arrowLine({ pixels }, { wires }, { from, to, link }, offset) {
  const wire = wires.find(({ id }) => id === link);
  return beside(pixels, [from, to], offset + (wire ? wire.lane * LANE * (wire.ends[0] === from ? 1 : -1) : 0));
}

/**
 * Each way keeps to its right, so that both are seen.
 * @param {Frame} frame
 * @param {Scene} scene
 */
function paintArrows(frame, scene) {
  const { pen, inks, radius } = frame;
  const size = Math.min(6, Math.max(3, radius * 0.7));
  for (const arrow of scene.arrows) {
    const line = arrowLine(frame, scene, arrow, size);
    stroke(frame, [line], arrow.ink, (size / 6) * (1.2 + 2.3 * arrow.share));
    const [[x, y], [a, b]] = [along(line, 0.64), line];
    const heading = Math.atan2(b[1] - a[1], b[0] - a[0]);
    pen.fillStyle = inks[arrow.ink];
    pen.beginPath();
    for (const turn of [0, 2.4, -2.4]) {
      pen.lineTo(x + 1.3 * size * Math.cos(heading + turn), y + 1.3 * size * Math.sin(heading + turn));
    }
    pen.fill();
  }
}

/**
 * @param {Frame} frame
 * @param {Scene} scene
 */
function paintDots(frame, { dots, order }) {
  const { pen, viewport, inks, pixels, hovered } = frame;
  for (const id of [...order].reverse()) {
    const [{ trouble, off, interest }, at] = [dots[id], pixels[id]];
    if (!viewport.shows(at, 20)) continue;
    const [chosen, noted] = [interest === 3, interest === 3 || id === hovered.node];
    const radius = noted || off ? Math.max(frame.radius, 6) : frame.radius;
    if (trouble || noted) {
      pen.globalAlpha = 0.25;
      disc(pen, at, radius * 1.75, inks[trouble ? "bad" : "there"]);
      pen.globalAlpha = 1;
    }
    disc(pen, at, radius, inks[trouble ? "bad" : noted ? "there" : "node"]);
    if (radius >= 4 && !chosen && !trouble) disc(pen, at, radius - Math.min(2, radius / 3), inks.panel);
    if (off) {
      const arms = [1, -1].map((slope) => [-0.45, 0.45].map((k) => [at[0] + k * radius, at[1] + k * radius * slope]));
      stroke(frame, arms, "panel", 1.8);
    }
  }
}

/**
 * Words get their place in order of interest, and only those of interest may cover a node.
 * @param {Frame} frame
 * @param {Scene} scene
 */
function paintWords(frame, scene) {
  const { pen, viewport, inks, pixels, radius, hovered } = frame;
  const space = new LabelSpace(viewport.size);
  Object.assign(pen, { textAlign: "center", textBaseline: "middle", lineJoin: "round", lineWidth: 4 });
  pen.strokeStyle = inks.page;
  /** @type {(text: string, ink: string, spots: (halfWidth: number) => number[][]) => void} */
  const write = (text, ink, spots) => {
    const halfWidth = pen.measureText(text).width / 2 + 3;
    const spot = spots(halfWidth).find(([x, y]) => space.claim(x, y, halfWidth, 7));
    if (!spot) return;
    pen.fillStyle = inks[ink];
    pen.strokeText(text, spot[0], spot[1]);
    pen.fillText(text, spot[0], spot[1]);
  };
  const name = (/** @type {number} */ id) => {
    const { name, trouble, interest, side } = scene.dots[id];
    const [[x, y], gap] = [pixels[id], (interest >= 2 ? Math.max(radius, 6) * 1.4 : radius) + 5];
    const text = name.length > 28 ? `${name.slice(0, 27)}…` : name;
    write(trouble ? `${text}: ${trouble}` : text, trouble ? "bad" : "text", (halfWidth) => [
      [x, y + side * (gap + 8)],
      [x, y - side * (gap + 8)],
      [x + gap + halfWidth, y],
      [x - gap - halfWidth, y],
    ]);
  };

  const visible = scene.order.filter((id) => viewport.shows(pixels[id], 0) && id !== hovered.node);
  const roomy = scene.spacing * viewport.scale > 54 || visible.length < 60;
  pen.font = `600 12px ${FONT}`;
  const spare = (/** @type {number} */ id) => space.take(pixels[id][0], pixels[id][1], radius + 2, radius + 2);
  scene.order.filter((id) => scene.dots[id].interest === 3).forEach(spare);
  if (hovered.node !== null) name(hovered.node);
  const urgent = visible.filter((id) => scene.dots[id].interest >= 2).slice(0, 12);
  urgent.forEach(name);
  for (const arrow of scene.arrows.filter(({ caption }) => caption)) {
    write(arrow.caption, arrow.ink, () => [0.4, 0.25].map((at) => along(arrowLine(frame, scene, arrow, 26), at)));
  }
  visible.forEach(spare);
  pen.font = `12px ${FONT}`;
  visible.filter((id) => (roomy || scene.dots[id].interest) && !urgent.includes(id)).forEach(name);

  pen.font = `11px ${FONT}`;
  const crossed = new Set(scene.arrows.map(({ link }) => link));
  const captioned = scene.wires.filter(({ caption, dead, id }) => caption && (dead || !crossed.has(id)));
  for (const wire of captioned.length <= 40 || scene.spacing * viewport.scale > 110 ? captioned : []) {
    const [a, b] = course(pixels, wire);
    if (Math.hypot(a[0] - b[0], a[1] - b[1]) < 70) continue;
    // A caption goes above a flat link, which would otherwise run through all of it.
    const [[x, y], flat] = [along([a, b], 0.5), Math.abs(a[1] - b[1]) < Math.abs(a[0] - b[0]) * 0.3];
    write(wire.caption, wire.dead ? "bad" : "muted", () => [[x, y - (flat ? 12 : 0)]]);
  }
}
