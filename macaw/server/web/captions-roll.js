// Lines of text that only ever move up. Each turn is a paragraph, so no turn rewraps another.

import { byId, element } from "./dom.js";

const ROLL_MS = 200;
// Over a picture, text leaves the screen once nothing has been said for this long.
const STALE_MS = 8000;

const [screen, roll] = [byId("screen"), byId("roll")];
/** By participant, the paragraph of the turn that has no final yet. */
const open = new Map();
let rolledPx = 0;
let lastParticipant, staleTimer;

/** Shows as many whole lines as fit, and no more than `maxLines`. */
export function fitLines(maxLines) {
  const linePx = parseFloat(getComputedStyle(screen).lineHeight);
  const fitting = Math.floor(screen.parentElement.clientHeight / linePx);
  screen.style.height = `${Math.max(1, Math.min(fitting, maxLines)) * linePx}px`;
  rollTo(Math.max(0, overflowPx()));
}

/** `sure` is the beginning of `text` that is not expected to change. */
export function showTurn({ participant_id: participant, text, language }, sure, isFinal) {
  if (text) {
    wake();
    const paragraph = open.get(participant) ?? addParagraph(participant);
    const unsure = element("span", { className: "unsure" }, text.slice(sure.length));
    paragraph.firstChild.replaceChildren(paragraph.dataset.label, text.slice(0, sure.length), unsure);
    if (language) paragraph.lang = language;
  } else if (isFinal) {
    open.get(participant)?.remove();
  }
  if (isFinal) open.delete(participant);
  follow();
}

/** For when no final will come for the turns under way, or they will be told again. */
export function dropOpenTurns() {
  open.forEach((paragraph) => paragraph.remove());
  open.clear();
}

function addParagraph(participant) {
  const paragraph = element("p", { dir: "auto" }, element("span", {}));
  const isOther = lastParticipant !== undefined && participant !== lastParticipant;
  paragraph.dataset.label = isOther ? `\u2068${participant}\u2069: ` : "";
  lastParticipant = participant;
  open.set(participant, paragraph);
  roll.append(paragraph);
  return paragraph;
}

function wake() {
  if (getComputedStyle(screen).opacity === "0") {
    roll.replaceChildren(...open.values());
    rollTo(0);
  }
  screen.classList.remove("stale");
  clearTimeout(staleTimer);
  staleTimer = setTimeout(() => screen.classList.add("stale"), STALE_MS);
}

const heightPx = (node) => node.getBoundingClientRect().height;
const overflowPx = () => heightPx(roll) - heightPx(screen);

/** Text that gets shorter leaves a blank line for the next, unless it would leave nothing. */
function follow() {
  const stepPx = overflowPx() - rolledPx;
  if (rolledPx > heightPx(roll) - 1) return rollTo(Math.max(0, overflowPx()));
  if (stepPx < 1) return;
  rollTo(rolledPx + stepPx);
  if (!matchMedia("(prefers-reduced-motion: reduce)").matches) {
    const transform = [`translateY(${stepPx}px)`, "translateY(0)"];
    roll.animate({ transform }, { duration: ROLL_MS, easing: "ease-out", composite: "add" });
  }
  forgetOldTurns();
}

/** Two windows' worth stays above the screen, for when smaller type is chosen. */
function forgetOldTurns() {
  const isOld = (first) => rolledPx - heightPx(first) > 2 * innerHeight;
  while (isOld(roll.firstChild) && ![...open.values()].includes(roll.firstChild)) {
    rollTo(rolledPx - heightPx(roll.firstChild));
    roll.firstChild.remove();
  }
}

function rollTo(offsetPx) {
  rolledPx = offsetPx;
  roll.style.translate = `0 ${-offsetPx}px`;
}
