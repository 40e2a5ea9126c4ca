// Keeping words on the map from covering each other.

const CELL = 4;

/** The parts of the picture that are taken, as cells of a few pixels. Boxes are a centre and half a size. */
export class LabelSpace {
  /** @param {number[]} size */
  constructor(size) {
    this.size = size;
    this.columns = Math.ceil(size[0] / CELL) + 1;
    this.taken = new Uint8Array(this.columns * (Math.ceil(size[1] / CELL) + 1));
  }

  /** @type {(x: number, y: number, halfWidth: number, halfHeight: number) => number[][]} */
  spans = (x, y, halfWidth, halfHeight) => {
    const [left, right] = [x - halfWidth, x + halfWidth].map((edge) => Math.max(0, Math.round(edge / CELL)));
    const spans = [];
    for (let row = Math.max(0, Math.round((y - halfHeight) / CELL)); row < Math.round((y + halfHeight) / CELL); row++) {
      spans.push([row * this.columns + left, row * this.columns + Math.min(right, this.columns)]);
    }
    return spans;
  };

  /** @param {[number, number, number, number]} box */
  take(...box) {
    for (const [start, end] of this.spans(...box)) this.taken.fill(1, start, end);
  }

  /**
   * Takes a box if all of it is free and in the picture.
   * @param {[number, number, number, number]} box
   */
  claim(...box) {
    const inside = this.size.every((size, axis) => box[axis] >= box[axis + 2] && box[axis] + box[axis + 2] <= size);
    const free = inside && !this.spans(...box).some(([start, end]) => this.taken.subarray(start, end).includes(1));
    if (free) this.take(...box);
    return free;
  }
}
