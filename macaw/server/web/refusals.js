// Puts the server's reason for refusing a setting beside that setting's control.

import { byId, element } from "./dom.js";
import { capitalised } from "./format.js";

/** Takes an error as the server describes it. */
export function showRefusal({ param, message }) {
  // A model that cannot be had is no fault of a field, so only the message tells which it is.
  const name = message.includes("MACAW_SPEAKER_MODEL") ? "diarize" : param;
  const control = name && document.getElementsByName(name)[0];
  if (!control) return;
  clearRefusal(control);
  const id = `${control.id}-refusal`;
  const reason = element("p", { id, className: "hint refusal" }, capitalised(message));
  control.closest(".field").append(reason);
  control.setAttribute("aria-invalid", true);
  control.setAttribute("aria-errormessage", id);
  if (byId("more").contains(control)) byId("more").open = true;
}

export function clearRefusal(control) {
  byId(`${control.id}-refusal`)?.remove();
  control.removeAttribute("aria-invalid");
}

export function clearRefusals() {
  document.querySelectorAll("[aria-invalid]").forEach(clearRefusal);
}
