// Modal forms. One stays open, with what the user typed, until its work has succeeded.

/** @import {Child} from "./dom.js" */
import { button, html } from "./dom.js";

/**
 * @typedef {object} Dialog
 * @property {string} title
 * @property {Child[]} body
 * @property {{label: string, danger?: boolean, act: (signal: AbortSignal) => Promise<void> | void}} [submit] its signal ends when the dialog closes
 * @property {(close: () => void) => HTMLElement[]} [others] further buttons
 */

/** @param {unknown} error */
export const messageOf = (error) => (error instanceof Error ? error.message : String(error));

/** @param {Dialog} spec @returns {Promise<boolean>} whether it was submitted */
export function openDialog({ title, body, submit, others }) {
  const dialog = /** @type {HTMLDialogElement} */ (html("dialog", { "aria-label": title }));
  const close = () => dialog.close();
  const closed = new AbortController();
  const problem = html("p", { class: "error", role: "alert" });
  const cancel = button(close, { "data-act": "cancel", ...(submit?.danger ? { autofocus: "" } : {}) }, submit ? "Cancel" : "Close");
  const confirm = submit ? [html("button", { class: submit.danger ? "danger" : "primary", "data-act": "submit" }, submit.label)] : [];
  const buttons = html("div", { class: "buttons" }, ...(others?.(close) ?? []), cancel, ...confirm);
  const form = html("form", {}, html("h3", {}, title), html("div", { class: "scroll" }, ...body), problem, buttons);
  let done = false;
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    if (!submit || form.ariaBusy) return;
    form.ariaBusy = "true";
    problem.textContent = "";
    try {
      await submit.act(closed.signal);
      done = true;
      close();
    } catch (error) {
      problem.textContent = messageOf(error);
    }
    form.ariaBusy = null;
  });
  dialog.append(form);
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => {
      closed.abort();
      dialog.remove();
      resolve(done);
    });
  });
}

/**
 * Asks before something is destroyed.
 * @param {string} title @param {string} text @param {string} label @param {() => Promise<void> | void} act
 */
export const confirmFirst = (title, text, label, act) => openDialog({ title, body: [html("p", {}, text)], submit: { label, danger: true, act } });

/** @param {Record<string, string | number>} attributes */
export const input = (attributes) =>
  /** @type {HTMLInputElement} */ (html("input", { autocomplete: "off", autocapitalize: "off", spellcheck: "false", ...attributes }));

/** @param {string} text @param {...Child} control */
export const labelled = (text, ...control) => html("label", { class: "labelled" }, html("span", {}, text), ...control);
