// Keeps the film's keys, Space and the arrows, from doing something else by accident.

import { byId } from "../../web/page/dom.js";

/** Lets the keyboard use what otherwise only takes a click. @param {HTMLElement | SVGElement} element @param {() => void} act */
export function onEnter(element, act) {
  element.addEventListener("keydown", (event) => {
    if (!(event instanceof KeyboardEvent) || (event.key !== "Enter" && event.key !== " ")) return;
    event.preventDefault();
    act();
  });
}

// What the mouse has pressed does not keep the focus, or Space would press it again.
addEventListener("click", (event) => {
  const focused = /** @type {HTMLElement | null} */ (document.activeElement);
  if (event.detail > 0 && focused?.matches("button, [tabindex], [type=checkbox]") && !focused.closest("dialog")) focused.blur();
});

// A choice in one of these menus acts at once. So a key opens the menu, and chooses nothing while it is closed.
for (const id of ["lesson", "cut", "loss"]) {
  const menu = /** @type {HTMLSelectElement} */ (byId(id));
  menu.addEventListener("keydown", (event) => {
    const chooses = /^(ArrowUp|ArrowDown|Home|End|PageUp|PageDown|\S)$/.test(event.key) && !event.altKey && !event.ctrlKey && !event.metaKey;
    if (!chooses) return;
    event.preventDefault();
    menu.showPicker?.();
  });
}
