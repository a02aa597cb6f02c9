import { setUpCode } from "./code.js";
import { setUpFile } from "./file.js";
import { setUpLive } from "./live.js";
import { showNotice } from "./notice.js";
import { loadChoices } from "./settings.js";
import { setUpTabs } from "./tabs.js";

setUpTabs();
setUpLive();
setUpFile();
setUpCode();
loadChoices().catch((error) => showNotice(error.message));
