// The banner that says what went wrong, or what has just happened.

import { byId } from "./dom.js";
import { capitalised } from "./format.js";

const [banner, actionButton] = [byId("notice"), byId("notice-action")];
let subject;

/** `action` is a label and a function. `about` lets `clearNotice` take away only this notice. */
export function showNotice(message, { action, about, isCalm = false } = {}) {
  subject = about;
  banner.hidden = false;
  banner.classList.toggle("calm", isCalm);
  byId("notice-text").textContent = capitalised(message);
  actionButton.hidden = !action;
  actionButton.textContent = action?.[0] ?? "";
  actionButton.onclick = () => {
    clearNotice();
    action[1]();
  };
}

export function clearNotice(about) {
  if (about === undefined || about === subject) banner.hidden = true;
}

byId("notice-dismiss").addEventListener("click", () => clearNotice());
