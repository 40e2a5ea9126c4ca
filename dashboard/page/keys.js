// The keyboard, and finding a node by name.

import { notify } from "./controls.js";
import { byId } from "./dom.js";
import { NOTHING } from "./map.js";
import { MEASURES } from "./measures.js";

const PAN = 60;
const SKIP_S = 5;

/**
 * @param {import("./map.js").NetworkMap} map
 * @param {import("./player.js").Player} player
 * @param {(target: import("./paint.js").Target) => void} pick
 */
export function connectKeys(map, player, pick) {
  const search = /** @type {HTMLInputElement} */ (byId("search").querySelector("input"));
  const point = (/** @type {number} */ node) => {
    if (map.scene) map.viewport.reveal(map.scene.points[node]);
    map.hover({ node, link: null });
  };
  byId("search").onsubmit = () => {
    const wanted = search.value.trim().toLowerCase();
    const nodes = player.state?.lab.nodes ?? [];
    const words = nodes.map(({ name, label, ipv4, ipv6 }) =>
      [name, label ?? "", ipv4, ipv6].map((w) => w.toLowerCase()),
    );
    const exact = words.findIndex((own) => own.includes(wanted));
    const node = exact >= 0 ? exact : words.findIndex((own) => own.some((word) => word.includes(wanted)));
    if (!wanted) return;
    if (node < 0) return notify(new Error(`No node matches “${search.value}”.`));
    search.value = "";
    point(node);
    pick({ node, link: null });
  };

  const click = (/** @type {string} */ selector) => () =>
    /** @type {HTMLElement} */ (document.querySelector(selector))?.click();
  const skip = (/** @type {number} */ by) => () => player.seek((player.wanted ?? player.state?.t ?? 0) + by);
  const step = (/** @type {number} */ by) => () => {
    const count = map.pixels.length;
    map.canvas.focus();
    if (count) point(((map.hovered.node ?? Math.min(0, -by)) + by + count) % count);
  };
  /** @type {Record<string, () => void>} */
  const anywhere = {
    Escape: () => pick(NOTHING),
    "/": () => search.focus(),
    "+": click("#closer"),
    "=": click("#closer"),
    "-": click("#further"),
    0: click("#fit"),
    t: click("#theme"),
    l: click("#live"),
    "[": skip(-SKIP_S),
    "]": skip(SKIP_S),
    n: step(1),
    p: step(-1),
    ...Object.fromEntries(Object.keys(MEASURES).map((name, index) => [index + 1, click(`[data-measure=${name}]`)])),
  };
  /** @type {Record<string, () => void>} */
  const onMap = {
    " ": click("#play"),
    Enter: () => pick(map.hovered),
    ArrowLeft: () => map.viewport.shift([PAN, 0]),
    ArrowRight: () => map.viewport.shift([-PAN, 0]),
    ArrowUp: () => map.viewport.shift([0, PAN]),
    ArrowDown: () => map.viewport.shift([0, -PAN]),
  };
  addEventListener("keydown", (event) => {
    const target = /** @type {HTMLElement} */ (event.target);
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (target.matches("input:not([type=range]), select")) return event.key === "Escape" && map.canvas.focus();
    const command = anywhere[event.key] ?? (target.matches("body, canvas") ? onMap[event.key] : null);
    if (!command) return;
    event.preventDefault();
    command();
    map.repaint();
  });
}
