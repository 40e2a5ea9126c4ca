// Making elements. Strings become text nodes, so nothing from a lab is ever read as markup.

/** @typedef {Node | string} Child */

/**
 * @param {string} tag
 * @param {string | Record<string, string | number>} attributes a string is the class
 * @param {Child[]} children
 */
export function html(tag, attributes, ...children) {
  const element = document.createElement(tag);
  if (typeof attributes !== "string") set(element, attributes);
  else if (attributes) element.className = attributes;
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
function set(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
}

/** @param {string} id */
export function byId(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}

/**
 * Gives an element this content by changing what differs, which keeps focus, typed text and selected text.
 * @param {string} id
 * @param {Child[]} children
 */
export function fill(id, ...children) {
  patch(byId(id), html("div", "", ...children));
}

/**
 * An element with another `data-key` is replaced whole. Whether details are open is the user's business.
 * @param {Element} old
 * @param {Element} fresh
 */
function patch(old, fresh) {
  const [olds, news] = [[...old.childNodes], [...fresh.childNodes]];
  for (const surplus of olds.slice(news.length)) surplus.remove();
  for (const [index, child] of news.entries()) {
    const was = olds[index];
    if (!was) old.append(child);
    else if (was.isEqualNode(child)) continue;
    else if (was instanceof Element && child instanceof Element && isSameThing(was, child)) {
      for (const name of was.getAttributeNames()) {
        if (name !== "open" && !child.hasAttribute(name)) was.removeAttribute(name);
      }
      for (const { name, value } of child.attributes) {
        if (name !== "open" && was.getAttribute(name) !== value) was.setAttribute(name, value);
      }
      patch(was, child);
    } else was.replaceWith(child);
  }
}

/**
 * @param {Element} a
 * @param {Element} b
 */
function isSameThing(a, b) {
  return a.tagName === b.tagName && a.getAttribute("data-key") === b.getAttribute("data-key");
}

/**
 * A table whose first column holds headings.
 * @param {Child[][]} rows
 * @param {string[]} [headings] of the columns
 */
export function table(rows, headings) {
  const cell = (/** @type {Child} */ child, /** @type {number} */ column) => html(column ? "td" : "th", "", child);
  const head = headings ? [html("tr", "headings", ...headings.map((text) => html("th", "", text)))] : [];
  return html("table", "", ...head, ...rows.map((row) => html("tr", "", ...row.map(cell))));
}

/**
 * A part of a panel that can be folded away.
 * @param {string} heading
 * @param {boolean} open at first
 * @param {Child[]} children
 */
export function fold(heading, open, ...children) {
  const attributes = { "data-key": heading, ...(open ? { open: "" } : {}) };
  return html("details", attributes, html("summary", "", heading), ...children);
}

/** @param {Child[]} children */
export function muted(...children) {
  return html("span", "muted", ...children);
}
