// The picture of the network, and what the pointer does to it.

import { along, course, paint } from "./paint.js";
import { compose } from "./scene.js";
import { range } from "./state.js";
import { inks } from "./theme.js";
import { Viewport } from "./viewport.js";

/**
 * @typedef {import("./main.js").View} View
 * @typedef {import("./paint.js").Target} Target
 */

/** A press that moves less than this many pixels is a click. */
const SLOP = 4;
/** How many seconds of a node's way are shown behind it. */
const TRAIL_S = 15;
/** @type {Target} */
export const NOTHING = { node: null, link: null };

export class NetworkMap {
  viewport = new Viewport();
  /** @type {?View} */
  view = null;
  /** @type {?import("./scene.js").Scene} */
  scene = null;
  /**
   * Where each node was last painted.
   * @type {number[][]}
   */
  pixels = [];
  hovered = NOTHING;
  /** @type {?{node: number, to: number[]}} */
  carried = null;
  /** @type {{t: number, at: number[]}[][]} */
  trails = [];
  paintPending = false;

  /**
   * @param {HTMLCanvasElement} canvas
   * @param {(target: Target) => void} picked
   * @param {(node: number, to: number[]) => Promise<void>} moved gets metres east and north
   */
  constructor(canvas, picked, moved) {
    this.canvas = canvas;
    this.frame = /** @type {HTMLElement} */ (canvas.parentElement);
    this.pen = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d", { alpha: false }));
    /** @type {?{start: number[], last: number[], target: Target, dragged: boolean}} */
    let press = null;
    canvas.onpointerdown = ({ offsetX, offsetY, pointerId, button }) => {
      if (button) return;
      const at = [offsetX, offsetY];
      press = { start: at, last: at, target: this.find(at), dragged: false };
      canvas.setPointerCapture(pointerId);
    };
    canvas.onpointermove = ({ offsetX, offsetY }) => {
      const at = [offsetX, offsetY];
      if (!press) return this.hover(this.find(at));
      press.dragged ||= distance(at, press.start) > SLOP;
      if (!press.dragged) return;
      const { node } = press.target;
      if (node !== null && this.canCarry(node)) this.carried = { node, to: this.viewport.unproject(at) };
      else this.viewport.shift([at[0] - press.last[0], at[1] - press.last[1]]);
      press.last = at;
      this.repaint();
    };
    canvas.onpointerup = async () => {
      const [released, { carried }] = [press, this];
      press = null;
      if (released && !released.dragged) picked(released.target);
      if (!carried) return;
      await moved(carried.node, [Math.round(carried.to[0]), Math.round(-carried.to[1])]);
      if (this.carried === carried) this.carried = null;
      this.repaint();
    };
    canvas.onpointercancel = () => {
      press = null;
      this.carried = null;
      this.repaint();
    };
    canvas.onpointerleave = () => this.hover(NOTHING);
    canvas.onwheel = (event) => {
      event.preventDefault();
      this.viewport.magnify(Math.exp(-event.deltaY / 500), [event.offsetX, event.offsetY]);
      this.repaint();
    };
    new ResizeObserver(() => this.repaint()).observe(this.frame);
  }

  /** Forgets the lab that was shown. */
  reset() {
    Object.assign(this, { view: null, scene: null, trails: [], hovered: NOTHING, carried: null });
  }

  /** @param {View} view */
  show(view) {
    const [first, { t }] = [!this.scene, view.state];
    this.view = view;
    this.scene = compose(view);
    if (first) this.fit();
    this.trails = this.scene.points.map((at, node) => {
      const trail = (this.trails[node] ?? []).filter((step) => step.t <= t && step.t > t - TRAIL_S);
      const last = trail.at(-1);
      return last && distance(last.at, at) === 0 ? trail : [...trail, { t, at }];
    });
    this.paint();
  }

  fit() {
    if (this.scene) this.viewport.fit(this.scene.points);
    this.repaint();
  }

  /** @param {number} node */
  canCarry(node) {
    return Boolean(this.view?.steerable && range(this.view.state, node));
  }

  /** @param {Target} target */
  hover(target) {
    if (target.node === this.hovered.node && target.link === this.hovered.link) return;
    this.hovered = target;
    this.canvas.style.cursor = target === NOTHING ? "" : "pointer";
    this.repaint();
  }

  get radius() {
    return Math.min(11, Math.max(2, ((this.scene?.spacing ?? 0) * this.viewport.scale) / 7));
  }

  /**
   * The node, or else the link, that is nearest to a pixel and within reach of it.
   * @param {number[]} at
   * @returns {Target}
   */
  find(at) {
    /** @type {(distances: number[], reach: number) => number} */
    const nearest = (distances, reach) => distances.indexOf(distances.reduce((a, b) => Math.min(a, b), reach));
    const toNodes = this.pixels.map((pixel) => distance(pixel, at));
    const node = nearest(toNodes, this.radius + 3.5);
    if (node >= 0) return { node, link: null };
    const wires = this.scene?.wires ?? [];
    const toWires = wires.map((wire) => {
      const [a, b] = course(this.pixels, wire);
      const share = ((at[0] - a[0]) * (b[0] - a[0]) + (at[1] - a[1]) * (b[1] - a[1])) / (distance(a, b) ** 2 || 1);
      return distance(at, along([a, b], Math.min(1, Math.max(0, share))));
    });
    const wire = wires[nearest(toWires, 8.5)];
    return wire ? { node: null, link: wire.id } : NOTHING;
  }

  repaint() {
    if (this.paintPending) return;
    this.paintPending = true;
    requestAnimationFrame(() => {
      this.paintPending = false;
      this.paint();
    });
  }

  paint() {
    const { canvas, pen, viewport, scene, view, carried, hovered } = this;
    if (!scene || !view) return;
    viewport.size = [this.frame.clientWidth, this.frame.clientHeight];
    // Stretched by a fraction of a pixel, it would blur.
    Object.assign(canvas.style, { width: `${viewport.size[0]}px`, height: `${viewport.size[1]}px` });
    const [width, height] = viewport.size.map((size) => Math.round(size * devicePixelRatio));
    if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
    pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    if (!carried) viewport.keep(scene.points);
    this.pixels = viewport.project(scene.points.map((at, node) => (node === carried?.node ? carried.to : at)));

    const trails = this.trails.map((trail) => trail.slice(0, -1).map(({ at }) => at));
    const moving = [...trails.keys()].filter((node) => trails[node].length);
    const noted = new Set([...(moving.length <= 2 ? moving : []), ...view.choice.nodes, hovered.node]);
    const ranges = [...noted].flatMap((node) => (node === null ? [] : [{ node, metres: range(view.state, node) }]));
    const { pixels, radius } = this;
    const shown = moving.length <= 200 ? moving.map((node) => trails[node]) : [];
    paint({ pen, viewport, inks: inks(), pixels, radius, hovered, ranges, trails: shown }, scene);
  }
}

/**
 * @param {number[]} a
 * @param {number[]} b
 */
function distance(a, b) {
  return Math.hypot(a[0] - b[0], a[1] - b[1]);
}
