// Numbers as people read them.

/** @param {number} value */
const round = (value) => Number(value.toPrecision(3));

/** @param {number} seconds */
export function time(seconds) {
  return seconds >= 1 ? `${round(seconds)} s` : `${round(seconds * 1000)} ms`;
}

/** @param {number} fraction */
export function percent(fraction) {
  return `${round(fraction * 100)}%`;
}

/** @param {number} bps */
export function rate(bps) {
  const step = Math.min(3, Math.floor(Math.log10(Math.max(bps, 1)) / 3));
  return `${round(bps / 1000 ** step)} ${["", "k", "M", "G"][step]}bit/s`;
}

/** @param {number} seconds */
export function clock(seconds) {
  return `${Math.floor(seconds / 60)}:${String(Math.floor(seconds % 60)).padStart(2, "0")}`;
}

/**
 * @param {number} count
 * @param {string} noun
 */
export function counted(count, noun) {
  return `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
}
