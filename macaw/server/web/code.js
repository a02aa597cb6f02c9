// The dialog "Use this in code".

import { byId, copy } from "./dom.js";
import { currentFileName } from "./file.js";
import { hasKey } from "./key.js";
import { showNotice } from "./notice.js";
import {
  givesWordTimes,
  loadChoices,
  readLiveSettings,
  readSharedSettings,
  readUploadSettings,
} from "./settings.js";
import { curlLine, pythonForFile, pythonForLive } from "./snippets.js";
import { currentTab } from "./tabs.js";

export function setUpCode() {
  byId("use-in-code").addEventListener("click", () =>
    loadChoices().then(show, (error) => showNotice(error.message)),
  );
  for (const language of ["curl", "python"]) {
    const [button, code] = [byId(`copy-${language}`), byId(language)];
    const select = () => getSelection().selectAllChildren(code);
    button.addEventListener("click", () => copy(button, code.textContent, select));
  }
}

function show() {
  // Not `href`, which may hold a room, or a proxy's password.
  const url = location.origin + location.pathname.replace(/\/[^/]*$/, "");
  const server = { url, needsKey: hasKey() };
  if (currentTab() === "live") {
    byId("curl").textContent = curlLine(server, readSharedSettings());
    byId("python").textContent = pythonForLive(server, readLiveSettings());
  } else {
    const [settings, fileName] = [readUploadSettings(), currentFileName()];
    byId("curl").textContent = curlLine(server, settings, fileName);
    byId("python").textContent = pythonForFile(server, settings, fileName, givesWordTimes());
  }
  byId("code-key").hidden = !server.needsKey;
  byId("code-dialog").showModal();
}
