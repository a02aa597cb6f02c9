// Buttons that fill a text box from a file: a grammar, examples, or a script.

import { byId, onFileChosen } from "./dom.js";
import { showNotice } from "./notice.js";
import { readText } from "./text-file.js";

export function setUpTextLoading() {
  for (const button of document.querySelectorAll("[data-loads]")) {
    const box = byId(button.dataset.loads);
    // Inside a dialog, the banner would be out of sight.
    const alert = button.closest("dialog")?.querySelector("[role=alert]");
    onFileChosen(button, async (file) => {
      try {
        box.value = await readText(file);
        box.dispatchEvent(new Event("change", { bubbles: true }));
      } catch (error) {
        const message = `The file “${file.name}” ${error.message}.`;
        if (alert) alert.textContent = message;
        else showNotice(message);
      }
    });
  }
}
