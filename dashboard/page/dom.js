// Making elements. Strings become text nodes, so nothing from a lab is ever read as markup.

/** @typedef {Node | string} Child */

/**
 * @param {string} tag
 * @param {string} classes
 * @param {Child[]} children
 */
export function html(tag, classes, ...children) {
  const element = document.createElement(tag);
  if (classes) element.className = classes;
  element.append(...children);
  return element;
}

/**
 * @param {string} tag
 * @param {Record<string, string | number>} attributes
 * @param {Child[]} children
 */
export function svg(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  set(element, attributes);
  element.append(...children);
  return element;
}

/**
 * @param {Element} element
 * @param {Record<string, string | number>} attributes
 */
export function set(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
}

/** @param {string} id */
export function byId(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}

/**
 * Replaces an element's content only if it differs, which keeps selected text selected.
 * @param {string} id
 * @param {Child[]} children
 */
export function fill(id, ...children) {
  const element = byId(id);
  const fresh = /** @type {HTMLElement} */ (element.cloneNode());
  fresh.append(...children);
  if (!fresh.isEqualNode(element)) element.replaceChildren(...children);
}

/**
 * A table whose first column holds headings.
 * @param {Child[][]} rows
 */
export function table(rows) {
  const cell = (/** @type {Child} */ child, /** @type {number} */ column) => html(column ? "td" : "th", "", child);
  return html("table", "", ...rows.map((row) => html("tr", "", ...row.map(cell))));
}
