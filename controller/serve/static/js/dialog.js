import { Refused } from "./api.js";
import { byId, make, setTone, toned } from "./dom.js";
import { sentence } from "./words.js";

const TOAST_MS = 5000;
let toastTimer;

export function toast(text, tone) {
  const element = byId("toast");
  element.textContent = text;
  element.hidden = false;
  setTone(element, tone);
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => (element.hidden = true), TOAST_MS);
}

export function explain(error) {
  if (error instanceof Refused) return `Refused: ${sentence(error.message)}`;
  return "The daemon did not answer. Check the state before trying again.";
}

export const field = (label, input) => make("label", label, input);

/**
 * `actions` maps each button's label to an async function. The dialog closes when that succeeds, and stays, with the
 * reason, when it is refused. Only the first action needs the fields to be valid.
 */
export function ask(title, content, actions = {}) {
  const dialog = byId("dialog");
  const refusal = toned("critical", make("p.refusal", { role: "alert", hidden: true }));
  const buttons = Object.keys(actions).map((label, index) =>
    make(index ? "button" : "button.primary", { value: label, formNoValidate: index > 0 }, label),
  );
  const cancel = make("button", { type: "button", onclick: () => dialog.close() }, buttons.length ? "Cancel" : "Close");

  async function onsubmit(event) {
    event.preventDefault();
    for (const button of buttons) button.disabled = true;
    try {
      await actions[event.submitter.value]();
      if (form.isConnected) dialog.close();
    } catch (error) {
      Object.assign(refusal, { textContent: explain(error), hidden: false });
    }
    for (const button of buttons) button.disabled = false;
  }

  const heading = make("h2", { id: "dialog-title" }, title);
  const form = make("form", { onsubmit }, heading, ...content, refusal, make("div.buttons", ...buttons, cancel));
  dialog.replaceChildren(form);
  if (!dialog.open) dialog.showModal();
  // A stray Enter must not open a breaker.
  (form.querySelector("input") ?? cancel).focus();
}
