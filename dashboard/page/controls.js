// Buttons and forms. Each carries what it does as data, so a panel can be redrawn under the pointer.

import { act, download } from "./api.js";
import { byId, fill, html } from "./dom.js";
import { title } from "./state.js";

/**
 * @typedef {import("./main.js").View} View
 * @typedef {import("./dom.js").Child} Child
 */

const CAPTURE_S = 10;
const NOTICE_MS = 8000;

let noticeTimer = 0;

/**
 * Says something over the map for a while.
 * @param {string | Error} what
 * @param {number} milliseconds
 */
export function notify(what, milliseconds = NOTICE_MS) {
  fill("notice", ...(what ? [what instanceof Error ? what.message : what] : []));
  byId("notice").className = what instanceof Error ? "bad" : "";
  clearTimeout(noticeTimer);
  if (what) noticeTimer = setTimeout(() => notify(""), milliseconds);
}

/** @param {object} action */
export function perform(action) {
  return act(action).then(() => notify(""), notify);
}

/**
 * @param {string} text
 * @param {object} action
 */
export function actionButton(text, action) {
  return html("button", { "data-action": JSON.stringify(action), name: text.toLowerCase() }, text);
}

/**
 * @param {string} node
 * @param {string} port the interface
 */
export function captureButton(node, port) {
  const attributes = { "data-capture": JSON.stringify([node, port]), name: "capture" };
  return html("button", { ...attributes, title: `Download ${CAPTURE_S} seconds of ${port} on ${node}` }, "Capture");
}

/**
 * A node's name, which picks it.
 * @param {View} view
 * @param {number} node
 */
export function nodeButton({ state }, node) {
  return html("button", { class: "plain", "data-nodes": node }, title(state, node));
}

/**
 * @param {number} link
 * @param {Child[]} children
 */
export function linkButton(link, ...children) {
  return html("button", { class: "plain", "data-link": link, title: "Inspect this link" }, ...children);
}

/**
 * A panel's heading, with the button that closes it.
 * @param {string} text
 * @param {"link" | "nodes"} what
 */
export function heading(text, what) {
  const close = html("button", { class: "plain close", [`data-${what}`]: "", "aria-label": "Close" }, "×");
  return html("h2", "", html("span", "", text), close);
}

/**
 * A form whose filled fields go into one key of an action.
 * @param {string} verb
 * @param {object} action
 * @param {string} key
 * @param {Child[]} fields
 */
export function actionForm(verb, action, key, ...fields) {
  const json = JSON.stringify(action);
  const attributes = { "data-key": json, "data-submit": json, "data-into": key };
  return html("form", attributes, ...fields, html("button", { name: verb.toLowerCase() }, verb));
}

/**
 * @param {string} name
 * @param {string} example
 */
export function field(name, example) {
  return html("label", "", name, html("input", { name, placeholder: example, autocomplete: "off", size: 5 }));
}

/**
 * @param {string} name
 * @param {string[]} options
 */
export function menu(name, options) {
  return html("label", "", name, html("select", { name }, ...options.map((option) => html("option", "", option))));
}

/**
 * The controls if the lab can be steered now, and otherwise why it cannot.
 * @param {View} view
 * @param {Child[]} controls
 */
export function steering({ steerable, whyNot }, ...controls) {
  return html("div", "steering", ...(steerable ? controls : [html("span", "muted", whyNot)]));
}

/** @param {(change: Partial<import("./main.js").Choice>) => void} choose */
export function connectControls(choose) {
  addEventListener("click", ({ target }) => {
    const { action, capture, nodes, link, measure, overlay } =
      /** @type {Element} */ (target).closest("button")?.dataset ?? {};
    if (action) perform(JSON.parse(action));
    if (capture) saveCapture(JSON.parse(capture));
    if (nodes !== undefined) choose({ nodes: nodes ? nodes.split(",").map(Number) : [], link: null });
    if (link !== undefined) choose({ link: link ? Number(link) : null });
    if (measure) choose({ measure });
    if (overlay) choose({ overlay: overlay === "on" });
  });
  addEventListener("submit", (event) => {
    event.preventDefault();
    const form = /** @type {HTMLFormElement} */ (event.target);
    const { submit, into } = form.dataset;
    if (!submit || !into) return;
    const filled = [...new FormData(form)]
      .map(([name, value]) => [name, String(value).trim()])
      .filter(([, text]) => text);
    if (!filled.length) return notify(new Error("Fill in at least one value."));
    const action = JSON.parse(submit);
    perform({ ...action, [into]: { ...action[into], ...Object.fromEntries(filled) } });
  });
}

/** @param {string[]} where */
function saveCapture([node, port]) {
  notify(`Capturing ${port} on ${node} for ${CAPTURE_S} seconds…`, 1000 * CAPTURE_S);
  const query = { node, interface: port, seconds: CAPTURE_S };
  download("capture", query, `${node}-${port}.pcapng`).catch(notify);
}
