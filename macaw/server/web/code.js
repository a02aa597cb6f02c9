// The dialog "Use this in code".

import { byId, copy } from "./dom.js";
import { openJobId, openJobName } from "./job-view.js";
import { hasKey } from "./key.js";
import { showProblem } from "./refusals.js";
import {
  givesWordTimes,
  loadChoices,
  readLiveSettings,
  readSharedSettings,
  readUploadSettings,
} from "./settings.js";
import { curlLine, pythonForFile, pythonForLive } from "./snippets.js";
import { currentTab } from "./tabs.js";
import { sentFiles } from "./uploads.js";

export function setUpCode() {
  byId("use-in-code").addEventListener("click", () => loadChoices().then(show).catch(showProblem));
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
    // The program opens no room.
    const { multi_speaker_filter, recent_finals, ...settings } = readLiveSettings();
    byId("python").textContent = pythonForLive(server, settings);
  } else {
    const [settings, fileName] = [
      readUploadSettings(),
      sentFiles.get(openJobId())?.name ?? openJobName(),
    ];
    byId("curl").textContent = curlLine(server, settings, fileName);
    byId("python").textContent = pythonForFile(server, settings, fileName, givesWordTimes());
  }
  byId("code-key").hidden = !server.needsKey;
  byId("code-dialog").showModal();
}
