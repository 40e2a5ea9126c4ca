// Fitting the layout into its frame, and panning and zooming it.

const MARGIN = 42;

export class Viewport {
  zoom = 1;
  pan = [0, 0];
  size = [1, 1];
  low = [0, 0];
  high = [0, 0];

  /** Pixels for each unit of the layout. */
  get scale() {
    const fits = [0, 1].map((axis) => Math.max(this.size[axis] - 2 * MARGIN, 1) / (this.high[axis] - this.low[axis]));
    const fit = Math.min(...fits);
    return (Number.isFinite(fit) ? fit : 1) * this.zoom;
  }

  /** @param {number[][]} points */
  fit(points) {
    const bound = (/** @type {typeof Math.min} */ pick) => [0, 1].map((axis) => pick(...points.map((at) => at[axis])));
    Object.assign(this, { zoom: 1, pan: [0, 0], low: bound(Math.min), high: bound(Math.max) });
  }

  /**
   * Widens the view for nodes that have wandered out of it, unless the user has chosen one.
   * @param {number[][]} points
   */
  keep(points) {
    if (this.zoom !== 1 || this.pan.some(Boolean)) return;
    if (this.project(points).some((point) => !this.shows(point, -12))) this.fit([...points, this.low, this.high]);
  }

  /**
   * @param {number[]} pixel
   * @param {number} slack how far outside the frame still counts
   */
  shows([x, y], slack) {
    return x > -slack && y > -slack && x < this.size[0] + slack && y < this.size[1] + slack;
  }

  /** The pixel of the layout's origin. */
  get origin() {
    const middle = (/** @type {number} */ axis) => ((this.low[axis] + this.high[axis]) / 2) * this.scale;
    return [0, 1].map((axis) => this.size[axis] / 2 + this.pan[axis] - middle(axis));
  }

  /**
   * The pixels at which these points are seen.
   * @param {number[][]} points
   */
  project(points) {
    const { origin, scale } = this;
    return points.map(([x, y]) => [origin[0] + x * scale, origin[1] + y * scale]);
  }

  /** @param {number[]} pixel */
  unproject(pixel) {
    return pixel.map((at, axis) => (at - this.origin[axis]) / this.scale);
  }

  /** @param {number[]} pixels */
  shift(pixels) {
    this.pan = this.pan.map((at, axis) => at + pixels[axis]);
  }

  /**
   * @param {number} factor
   * @param {number[]} pixel which stays where it is
   */
  magnify(factor, pixel = this.size.map((size) => size / 2)) {
    const zoom = Math.min(200, Math.max(0.25, this.zoom * factor));
    const pointer = pixel.map((at, axis) => at - this.size[axis] / 2);
    this.pan = pointer.map((at, axis) => at - ((at - this.pan[axis]) * zoom) / this.zoom);
    this.zoom = zoom;
  }

  /**
   * Brings a point into view, if it is not.
   * @param {number[]} point
   */
  reveal(point) {
    const [pixel] = this.project([point]);
    if (!this.shows(pixel, -20)) this.shift(pixel.map((at, axis) => this.size[axis] / 2 - at));
  }
}
