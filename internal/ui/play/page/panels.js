// On a phone the ring stays on the screen, and the other cards take turns below it.

import { byId } from "../../web/page/dom.js";

const tabs = [...byId("panels").querySelectorAll("button")];

/** @param {string} id of a card */
export function showPanel(id) {
  for (const tab of tabs) {
    tab.ariaPressed = String(tab.value === id);
    byId(tab.value).classList.toggle("away", tab.value !== id);
  }
}

for (const tab of tabs) tab.addEventListener("click", () => showPanel(tab.value));
showPanel("lesson-card");
