// Light and dark. The style sheet holds the colours, and the canvas borrows them.

const NAMES = ["page", "panel", "text", "muted", "node", "there", "back", "bad"];
const LEVELS = [0, 1, 2, 3, 4].map((level) => `level${level}`);
const system = matchMedia("(prefers-color-scheme: dark)");
const root = document.documentElement;

/** @type {?Record<string, string>} */
let known = null;

export function inks() {
  const read = (/** @type {string} */ name) => [name, getComputedStyle(root).getPropertyValue(`--${name}`).trim()];
  known ??= Object.fromEntries([...NAMES, ...LEVELS].map(read));
  return /** @type {Record<string, string>} */ (known);
}

/**
 * Follows the system until the user chooses. Returns the switch.
 * @param {() => void} changed
 */
export function followTheme(changed) {
  const apply = (/** @type {?string} */ chosen) => {
    root.dataset.theme = chosen ?? (system.matches ? "dark" : "light");
    known = null;
    changed();
  };
  system.onchange = () => apply(stored());
  apply(stored());
  return () => {
    const other = root.dataset.theme === "dark" ? "light" : "dark";
    stored(other);
    apply(other);
  };
}

/** @param {string} [theme] to remember */
function stored(theme) {
  try {
    if (theme) localStorage.setItem("theme", theme);
    return localStorage.getItem("theme");
  } catch {
    // A browser that blocks site data cannot remember it.
    return null;
  }
}
