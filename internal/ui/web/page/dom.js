// Builds elements. Text only ever goes in as text nodes, so none can become markup.

/** @typedef {Record<string, string | number>} Attributes */
/** @typedef {Node | string} Child */

/**
 * @template {Element} E
 * @param {E} element
 * @param {Attributes} attributes
 * @returns {E}
 */
export function set(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  return element;
}

/** @param {string} tag @param {Attributes} attributes @param {...Child} children */
export function html(tag, attributes = {}, ...children) {
  const element = set(document.createElement(tag), attributes);
  element.append(...children);
  return element;
}

/** @param {string} tag @param {Attributes} attributes @param {...Child} children */
export function svg(tag, attributes = {}, ...children) {
  const element = set(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes);
  element.append(...children);
  return element;
}

/** @param {() => void} act @param {Attributes} attributes @param {...Child} children */
export function button(act, attributes, ...children) {
  const element = html("button", { type: "button", ...attributes }, ...children);
  element.addEventListener("click", act);
  return element;
}

/** @param {string} id */
export const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/** @param {string} id */
export const field = (id) => /** @type {HTMLInputElement} */ (byId(id));

/**
 * Leaves equal content alone, so that it keeps the focus and is not read out again.
 * @param {Element} parent @param {...Child} children
 */
export function fill(parent, ...children) {
  const next = /** @type {Element} */ (parent.cloneNode(false));
  next.append(...children);
  if (!next.isEqualNode(parent)) parent.replaceChildren(...next.childNodes);
}

/**
 * Sets a menu's choices. The chosen one stays if it is still there, and else the first is chosen.
 * @param {string} id @param {[value: string, label: string][]} choices
 */
export function offer(id, choices) {
  const menu = field(id);
  const chosen = menu.value;
  fill(menu, ...choices.map(([value, label]) => html("option", { value }, label)));
  const kept = choices.some(([value]) => value === chosen) ? chosen : (choices[0]?.[0] ?? "");
  if (menu.value !== kept) menu.value = kept;
}

/** @param {[term: string, value: string | number][]} pairs */
export const terms = (pairs) =>
  pairs.map(([term, value]) => html("div", {}, html("dt", {}, term), html("dd", {}, typeof value === "number" ? number(value) : value)));

/** @param {number} n */
export const number = (n) => n.toLocaleString("en");

/** @param {number} n @param {string} noun */
export const count = (n, noun) => `${number(n)} ${noun}${n === 1 ? "" : "s"}`;

/** @param {string} text @param {number} length */
export function clip(text, length) {
  const letters = [...text];
  return letters.length > length ? letters.slice(0, Math.max(0, length - 1)).join("") + "…" : text;
}

/** @param {unknown} error */
export const complaint = (error) => html("p", { class: "error" }, error instanceof Error ? error.message : String(error));
