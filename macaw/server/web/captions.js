// The caption screen. Its room, secret and appearance are in the fragment, which no server gets.

import { dropOpenTurns, fitLines, showTurn } from "./captions-roll.js";
import { view } from "./captions-socket.js";
import { byId, element } from "./dom.js";

const WAITING = "Waiting for the speaker.";
const NO_ROOM = "This address names no room. Open the link that the speaker gave you.";
const CONTROLS_SHOWN_MS = 4000;
const LINES_OVER_A_PICTURE = 2;
const MAX_SPOKEN_TURNS = 50;

const link = new URLSearchParams(location.hash.slice(1));
const [look, spoken] = [byId("look"), byId("spoken")];
let controlsTimer;

const showStatus = (text) => (byId("status").textContent = text);

function onEvent(event) {
  if (event.type === "session.created") return showStatus(WAITING);
  if (event.type === "session.resumed") return showStatus("");
  if (event.type === "session.state" && event.state === "closed") {
    dropOpenTurns();
    return showStatus(WAITING);
  }
  if (event.text === undefined) return;
  const isFinal = event.type === "transcript.final";
  showStatus("");
  showTurn(event, event.stable_text ?? event.text, isFinal);
  if (isFinal && event.text) speak(event);
}

function onProblem(text) {
  dropOpenTurns();
  showStatus(text);
}

function speak({ text, language }) {
  spoken.append(element("p", { lang: language ?? "" }, text));
  if (spoken.children.length > MAX_SPOKEN_TURNS) spoken.firstChild.remove();
}

function applyLook() {
  const chosen = Object.fromEntries(new FormData(look));
  Object.assign(document.documentElement.dataset, chosen);
  const usual = chosen.background === "transparent" ? LINES_OVER_A_PICTURE : Infinity;
  fitLines(Number(chosen.lines) || usual);
}

function keepChoice({ target: { name, value } }) {
  link.set(name, value);
  history.replaceState(null, "", `#${link}`);
  applyLook();
}

function showControls() {
  document.body.classList.add("adjusting");
  clearTimeout(controlsTimer);
  controlsTimer = setTimeout(() => document.body.classList.remove("adjusting"), CONTROLS_SHOWN_MS);
}

/** Nobody touches a phone that shows captions. The browser lets go whenever the page is hidden. */
const stayAwake = () => navigator.wakeLock?.request().catch(() => {});

for (const select of look.elements) {
  const wanted = [...select.options].find(({ value }) => value === link.get(select.name));
  if (wanted) wanted.selected = true;
}
applyLook();
new ResizeObserver(applyLook).observe(document.querySelector("main"));
look.addEventListener("change", keepChoice);
for (const type of ["pointermove", "pointerdown"]) addEventListener(type, showControls);
if (look.elements.background.value !== "transparent") showControls();
addEventListener("hashchange", () => location.reload()); // Another link was opened in this tab.
document.addEventListener("visibilitychange", stayAwake);
stayAwake();

if (link.get("room") || link.get("secret")) {
  showStatus("Connecting…");
  view(Object.fromEntries(link), { onEvent, onProblem });
} else {
  showStatus(NO_ROOM);
}
