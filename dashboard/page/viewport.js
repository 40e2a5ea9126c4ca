// Fitting the layout into its frame, and panning and zooming it.

const MARGIN = 70;
/** A press that moves less than this many pixels is a click. */
const SLOP = 4;

export class Viewport {
  zoom = 1;
  pan = [0, 0];
  /** Whether the last press was a drag, whose click should then be ignored. */
  dragged = false;

  /**
   * @param {Element} frame
   * @param {() => void} moved
   */
  constructor(frame, moved) {
    this.frame = frame;
    const target = /** @type {HTMLElement} */ (frame);
    let pressed = [0, 0];
    let last = pressed;
    target.addEventListener("pointerdown", ({ clientX, clientY }) => {
      pressed = [clientX, clientY];
      last = pressed;
      this.dragged = false;
    });
    target.addEventListener("pointermove", ({ clientX, clientY, buttons }) => {
      if (buttons !== 1) return;
      this.dragged ||= Math.hypot(clientX - pressed[0], clientY - pressed[1]) > SLOP;
      if (!this.dragged) return;
      this.pan = [this.pan[0] + clientX - last[0], this.pan[1] + clientY - last[1]];
      last = [clientX, clientY];
      moved();
    });
    target.addEventListener("wheel", (event) => {
      event.preventDefault();
      const box = frame.getBoundingClientRect();
      const pointer = [event.clientX - box.x - box.width / 2, event.clientY - box.y - box.height / 2];
      const zoom = Math.min(60, Math.max(0.5, this.zoom * Math.exp(-event.deltaY / 500)));
      this.pan = pointer.map((at, axis) => at - ((at - this.pan[axis]) * zoom) / this.zoom);
      this.zoom = zoom;
      moved();
    });
    new ResizeObserver(moved).observe(frame);
  }

  /**
   * The pixels at which these points are seen.
   * @param {number[][]} points
   */
  project(points) {
    const { width, height } = this.frame.getBoundingClientRect();
    const axes = [width, height].map((size, axis) => {
      const values = points.map((point) => point[axis]);
      const [low, high] = [Math.min(...values), Math.max(...values)];
      return { size, middle: (low + high) / 2, fit: Math.max(size - 2 * MARGIN, 1) / (high - low || 1e-9) };
    });
    const scale = Math.min(axes[0].fit, axes[1].fit) * this.zoom;
    return points.map((point) =>
      axes.map(({ size, middle }, axis) => size / 2 + this.pan[axis] + (point[axis] - middle) * scale),
    );
  }
}
