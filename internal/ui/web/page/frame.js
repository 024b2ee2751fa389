// What stands around every page: the choice of theme, and the form that asks for a token.

import { request, useToken } from "./api.js";
import { byId, field } from "./dom.js";
import { recall, remember } from "./storage.js";

byId("unlock").addEventListener("submit", (event) => {
  event.preventDefault();
  useToken(field("token").value);
  field("token").value = "";
  request("GET", "status").then(
    () => dispatchEvent(new Event("unlocked")),
    () => (field("token").placeholder = "That token was refused"),
  );
});

/** @param {boolean} dark */
function useTheme(dark) {
  document.documentElement.dataset.theme = dark ? "dark" : "light";
  byId("theme").textContent = dark ? "Light" : "Dark";
}
const prefersDark = matchMedia("(prefers-color-scheme: dark)");
prefersDark.addEventListener("change", () => useTheme(recall("dark") ?? prefersDark.matches));
byId("theme").addEventListener("click", () => {
  const dark = document.documentElement.dataset.theme !== "dark";
  remember("dark", dark);
  useTheme(dark);
});
useTheme(recall("dark") ?? prefersDark.matches);
