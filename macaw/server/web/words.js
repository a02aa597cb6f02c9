// A file's transcript, in which each word plays the audio from where it was said.

import { byId, element, followingEnd } from "./dom.js";
import { colourOf, nameButton } from "./file-speakers.js";
import { clockTime } from "./format.js";
import { languageName } from "./models.js";

// Word times are approximate, and a clipped first sound is worse than a little of the last word.
const LEAD_IN_S = 0.05;

const [box, player] = [byId("words"), byId("player")];
let words = [];

export function startTranscript(file) {
  words = [];
  box.replaceChildren();
  URL.revokeObjectURL(player.src);
  // Without its type, a file of markup is never a page of this origin.
  player.src = URL.createObjectURL(file.slice(0, file.size, "application/octet-stream"));
  showPlayer(true);
}

export function appendText(text) {
  followingEnd(box, () => box.append(text));
}

/** Takes `verbose_json`. With no word times, a whole segment is one thing to click. */
export function showTimedTranscript({ segments, words: timedWords, languages }) {
  const waiting = timedWords?.toReversed();
  const rows = document.createDocumentFragment();
  segments.forEach((segment, index) => {
    const { text, start, end, speaker, language = "" } = segment;
    const parts = waiting
      ? splitIntoWords(segment, waiting)
      : [wordElement({ word: text.trim(), start, end })];
    const row = element(
      "div",
      { className: "segment" },
      element("span", { className: "time" }, clockTime(start * 1000)),
      element("p", { className: "text", dir: "auto", lang: language }, ...parts),
    );
    if (speaker) row.style.setProperty("--voice", colourOf(speaker));
    if (speaker && speaker !== segments[index - 1]?.speaker) {
      // The Tab key reaches each speaker once, above the transcript.
      row.prepend(Object.assign(nameButton(speaker), { tabIndex: -1 }));
    }
    if (language && languages.length > 1) {
      const className = language === segments[index - 1]?.language ? "chip repeated" : "chip";
      row.append(element("span", { className }, languageName(language)));
    }
    rows.append(row);
  });
  box.classList.toggle("with-speakers", Boolean(segments[0].speaker));
  box.replaceChildren(rows);
  box.scrollTop = 0;
  if (words.length) words[0].node.tabIndex = 0;
}

/** Spacing comes from the segment's own text, since not every script puts it between words. */
function splitIntoWords({ text: whole, end: endS, speaker }, waiting) {
  const parts = [];
  let text = whole.trim();
  // On channels of their own, two speakers may talk at once.
  while (waiting.length && waiting.at(-1).start <= endS && waiting.at(-1).speaker === speaker) {
    const timed = waiting.at(-1);
    const index = text.indexOf(timed.word);
    if (index < 0 && timed.end > endS) break;
    waiting.pop();
    if (index < 0) continue;
    parts.push(text.slice(0, index), wordElement(timed));
    text = text.slice(index + timed.word.length);
  }
  return [...parts, text];
}

// Not a <button>, whose text neither wraps nor selects with its neighbours.
function wordElement({ word, start, end }) {
  const node = element("span", { className: "word", tabIndex: -1 }, word);
  node.setAttribute("role", "button");
  words.push({ node, startS: Math.max(0, start - LEAD_IN_S), endS: end });
  return node;
}

function playFrom(word) {
  player.currentTime = word.startS;
  player.play().catch(() => {}); // The player's error event explains a file that cannot play.
}

function markWordBeingSaid() {
  const timeS = player.currentTime + 0.001; // A seek may land a hair early.
  const node = words.findLast(({ startS, endS }) => startS <= timeS && timeS <= endS)?.node ?? null;
  const marked = box.querySelector("[aria-current]");
  if (marked === node) return;
  marked?.removeAttribute("aria-current");
  node?.setAttribute("aria-current", true);
}

function showPlayer(canPlay) {
  player.hidden = !canPlay;
  byId("unplayable").hidden = canPlay;
}

box.addEventListener("click", ({ target }) => {
  const word = words.find(({ node }) => node === target);
  if (word) playFrom(word);
});

// The transcript is one stop for the Tab key; arrows move within it.
box.addEventListener("focusin", ({ target }) => {
  if (!target.matches(".word")) return;
  box.querySelector("[tabindex='0']").tabIndex = -1;
  target.tabIndex = 0;
});

box.addEventListener("keydown", (event) => {
  const index = words.findIndex(({ node }) => node === event.target);
  const moves = { ArrowLeft: index - 1, ArrowRight: index + 1, Home: 0, End: words.length - 1 };
  if (index < 0 || event.altKey || event.metaKey) return;
  if (event.key in moves) words[moves[event.key]]?.node.focus();
  else if (event.key === " " && !player.paused) player.pause();
  else if (event.key === " " || event.key === "Enter") playFrom(words[index]);
  else return;
  event.preventDefault();
});

// `timeupdate` comes too seldom for short words.
let marking;
player.addEventListener("play", () => (marking ??= setInterval(markWordBeingSaid, 50)));
for (const type of ["pause", "emptied"]) {
  player.addEventListener(type, () => (marking = clearInterval(marking)));
}
player.addEventListener("seeking", markWordBeingSaid);
player.addEventListener("error", () => showPlayer(false));
