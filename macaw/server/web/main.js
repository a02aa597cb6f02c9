import { setUpCode } from "./code.js";
import { chooseTab, setUpFiles } from "./file.js";
import { setUpLive } from "./live.js";
import { showProblem } from "./refusals.js";
import { loadChoices, setUpSettings } from "./settings.js";
import { setUpTabs } from "./tabs.js";
import { setUpTextLoading } from "./text-loading.js";

setUpSettings();
setUpTextLoading();
setUpTabs(chooseTab);
setUpLive();
setUpFiles();
setUpCode();
loadChoices().catch(showProblem);
