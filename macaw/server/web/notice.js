// The banner that says what went wrong.

import { byId } from "./dom.js";
import { capitalised } from "./format.js";

export function showNotice(message) {
  byId("notice").hidden = false;
  byId("notice-text").textContent = capitalised(message);
}

export function clearNotice() {
  byId("notice").hidden = true;
}

byId("notice-dismiss").addEventListener("click", clearNotice);
