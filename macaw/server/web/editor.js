// Correcting the open transcript, by keyboard, mouse or touch. Each command acts at the cursor.

import { byId, element } from "./dom.js";
import { openFinder, refreshFinder, setUpFinder } from "./finder.js";
import { counted, oneLine } from "./format.js";
import {
  canJoin,
  inOrder,
  isUnsure,
  joinedToLast,
  splitBefore,
  withSpeaker,
  withText,
  wordsOf,
} from "./lines.js";
import { showNotice } from "./notice.js";
import { isPlaying, onPlayerTime, pause, playFrom, seekTo } from "./player.js";
import { shownName, SpeakerList } from "./speaker-list.js";
import * as view from "./transcript-view.js";

const MAX_LINE_CHARS = 5000;

const [box, speakerChoice] = [byId("words"), byId("line-speaker")];
let corrections, speakerList, typedLine;
let cursor = [0, 0];

const lines = () => corrections.lines;
const wordsIn = (index) => wordsOf(lines()[index]);
const cursorWord = () => wordsIn(cursor[0])[cursor[1]];
const isSameLine = (one, other) => one.start === other.start && one.channel === other.channel;
const isGone = (line) => !lines().some((each) => isSameLine(each, line));

// A button of the tool bar names one of these in its `value`.
const COMMANDS = {
  play: () => play(),
  togglePlay: () => (isPlaying() ? pause() : play()),
  edit: editLine,
  nextUnsure: () => goToUnsure(1),
  lastUnsure: () => goToUnsure(-1),
  split: () => cursor[1] && change(splitBefore(lines(), ...cursor), [cursor[0] + 1, 0]),
  join: () =>
    canJoin(lines(), cursor[0]) &&
    change(joinedToLast(lines(), cursor[0]), [
      cursor[0] - 1,
      wordsIn(cursor[0] - 1).length + cursor[1],
    ]),
  nextWord: () => stepWord(1),
  lastWord: () => stepWord(-1),
  nextLine: () => moveTo([cursor[0] + 1, 0]),
  lastLine: () => moveTo([cursor[0] - 1, 0]),
  start: () => moveTo([0, 0]),
  end: () => moveTo([Infinity, Infinity]),
  find: openFinder,
  undo: () => goToChange(() => corrections.undo()),
  redo: () => goToChange(() => corrections.redo()),
};
const KEYS_ON_A_WORD = {
  " ": "togglePlay",
  Enter: "edit",
  n: "nextUnsure",
  N: "lastUnsure",
  s: "split",
  j: "join",
  ArrowRight: "nextWord",
  ArrowLeft: "lastWord",
  ArrowDown: "nextLine",
  ArrowUp: "lastLine",
  Home: "start",
  End: "end",
};
const KEYS_WITH_CONTROL = { f: "find", z: "undo", Z: "redo", y: "redo" };
const NEED_NO_LINE = ["undo", "redo"];

export function setUpEditor() {
  setUpFinder({ getCorrections: () => corrections, getCursor: () => cursor, placeCursor, moveTo });
  byId("tools").addEventListener(
    "click",
    ({ target }) => target.matches("button") && run(target.value),
  );
  speakerChoice.addEventListener("change", () => giveLineTo(speakerChoice.value));
  addEventListener("keydown", onKey);
  box.addEventListener(
    "focusin",
    ({ target }) => target.matches(".word") && placeCursor(view.placeOf(target)),
  );
  box.addEventListener("click", ({ target }) => target.matches(".word") && play());
  box.addEventListener("dblclick", ({ target }) => target.matches(".word") && editLine());
  onPlayerTime(markWordBeingSaid);
  addEventListener("beforeunload", (event) => {
    const field = box.querySelector("textarea");
    if (field && field.value !== field.defaultValue) event.preventDefault();
  });
}

/** Null closes the editor. */
export function editTranscript(opened) {
  box.querySelector("textarea")?.blur();
  [corrections, speakerList, cursor] = [opened, opened && new SpeakerList(opened), [0, 0]];
  box.replaceChildren();
  byId("editor").hidden = !opened;
  byId("finder").hidden = true;
  view.releaseView();
  if (opened) drawTranscript();
}

export function drawTranscript() {
  if (typedLine && isGone(typedLine)) return; // Drawing would take the text box away.
  const hadFocus = document.activeElement.matches(".word");
  speakerList.draw();
  view.drawLines(lines(), speakerList);
  placeCursor(cursor);
  if (hadFocus) view.wordAt(cursor)?.focus({ preventScroll: true });
  const unsureCount = box.querySelectorAll(".unsure").length;
  byId("next-unsure").disabled = !unsureCount;
  byId("next-unsure").title = `${counted(unsureCount, "unsure word")} (N)`;
  [byId("undo").disabled, byId("redo").disabled] = [!corrections.canUndo, !corrections.canRedo];
  refreshFinder();
}

/** Puts the cursor and the player at the word that starts nearest to this time. */
export function goToTime(timeS) {
  const near = allPlaces().map(([place, word]) => [Math.abs(word.start - timeS), place]);
  if (near.length) moveTo(near.reduce((best, each) => (each[0] < best[0] ? each : best))[1]);
  seekTo(timeS);
}

const allPlaces = () =>
  lines().flatMap((line, index) => wordsOf(line).map((word, at) => [[index, at], word]));

function run(name) {
  if (lines().length || NEED_NO_LINE.includes(name)) COMMANDS[name]();
}

function onKey(event) {
  if (
    !corrections ||
    !box.checkVisibility() ||
    event.altKey ||
    document.querySelector("dialog[open]")
  )
    return;
  const hasControl = event.ctrlKey || event.metaKey;
  const isOnWord = !hasControl && event.target.matches(".word");
  const isTyping = event.target.matches("input, textarea");
  // Caps Lock must not turn an undo into a redo.
  const key =
    event.key.length > 1 ? event.key : event.key[event.shiftKey ? "toUpperCase" : "toLowerCase"]();
  const name = isOnWord ? KEYS_ON_A_WORD[key] : hasControl && KEYS_WITH_CONTROL[key];
  if (isOnWord && /^[1-9]$/.test(key)) giveLineTo(speakerChoice.options[key - 1]?.value);
  else if (name && (!isTyping || name === "find")) run(name);
  else return;
  event.preventDefault();
}

/** The transcript is one stop for the Tab key, and that stop is the cursor. */
function placeCursor([lineIndex, wordIndex]) {
  if (!lines().length) return;
  const within = (index, { length }) => Math.max(0, Math.min(index, length - 1));
  const line = within(lineIndex, lines());
  cursor = [line, within(wordIndex, wordsIn(line))];
  box.querySelectorAll(".word[tabindex='0']").forEach((word) => (word.tabIndex = -1));
  view.wordAt(cursor)?.setAttribute("tabindex", 0);
  const speakers = speakerList.speakers.length ? speakerList.speakers : ["A"];
  speakerChoice.replaceChildren(
    ...speakers.map((speaker) => new Option(shownName(speaker), speaker)),
    new Option("New speaker", speakerList.unusedLabel),
  );
  speakerChoice.value = lines()[line].speaker ?? "A";
  [byId("split").disabled, byId("join").disabled] = [!cursor[1], !canJoin(lines(), line)];
}

function moveTo(place) {
  placeCursor(place);
  view.holdView();
  view.reveal(cursor);
  view.wordAt(cursor)?.focus();
}

function stepWord(step) {
  const [line, word] = [cursor[0], cursor[1] + step];
  if (wordsIn(line)[word] || !lines()[line + step]) moveTo([line, word]);
  else moveTo([line + step, step > 0 ? 0 : Infinity]);
}

function change(changed, place) {
  corrections.change(changed);
  moveTo(place);
}

/** Shows where an undo or a redo has changed something. */
function goToChange(act) {
  const before = lines();
  act();
  const differs = (line, at) =>
    line.text !== before[at]?.text || line.speaker !== before[at].speaker;
  const index = lines().findIndex(differs);
  moveTo(index < 0 || index === cursor[0] ? cursor : [index, 0]);
}

function play() {
  view.releaseView();
  playFrom(cursorWord().start);
}

/** It goes round the end of the transcript. */
function goToUnsure(step) {
  const unsure = allPlaces()
    .filter(([, word]) => isUnsure(word))
    .map(([place]) => place);
  if (step < 0) unsure.reverse();
  const isAhead = ([line, word]) => step * (line - cursor[0] || word - cursor[1]) > 0;
  if (!unsure.length) return;
  moveTo(unsure.find(isAhead) ?? unsure[0]);
  seekTo(cursorWord().start);
}

function giveLineTo(speaker) {
  if (speaker && lines().length && speaker !== lines()[cursor[0]].speaker) {
    corrections.change(withSpeaker(lines(), cursor[0], speaker));
  }
}

/** The line becomes a text box, with the word at the cursor selected. */
function editLine() {
  const [place, line, { from, to }] = [cursor, lines()[cursor[0]], cursorWord()];
  const row = view.rowAt(place[0]);
  const field = element("textarea", {
    className: "text",
    ariaLabel: "Text of the line",
    defaultValue: line.text,
    maxLength: MAX_LINE_CHARS,
    dir: "auto",
    lang: line.language ?? "",
    enterKeyHint: "done",
    rows: 1,
  });
  function close(text) {
    field.onblur = typedLine = null;
    // A save may have moved the line meanwhile.
    const index = [...box.children].indexOf(row);
    row.remove();
    if (text === line.text) return drawTranscript();
    if (isGone(line)) return text ? putBack({ ...line, text }) : drawTranscript();
    const before = lines();
    corrections.change(withText(before, index, text));
    if (![line.text, text].includes(before[index].text)) offerToBringBack(before[index]);
  }
  field.onblur = () => close(oneLine(field.value));
  field.oninput = () => (field.style.height = `${field.scrollHeight}px`);
  field.onkeydown = (event) => {
    if (event.isComposing || !["Enter", "Escape"].includes(event.key)) return;
    event.preventDefault();
    event.stopPropagation();
    close(event.key === "Enter" ? oneLine(field.value) : line.text);
    moveTo(place);
  };
  pause();
  typedLine = line;
  row.querySelector(".text").replaceWith(field);
  field.oninput();
  field.focus();
  field.setSelectionRange(from, to);
}

function putBack(line) {
  corrections.change(inOrder([...lines(), line]));
  showNotice("This line was deleted or moved while you typed. Yours is back; Undo removes it.", {
    about: "job",
  });
}

/** Another tab's change came in behind the text box, where it could not be seen. */
function offerToBringBack(replaced) {
  const own = corrections;
  const bringBack = () =>
    own.change(inOrder([...own.lines.filter((each) => !isSameLine(each, replaced)), replaced]));
  showNotice(`This line was changed while you typed. Yours has replaced “${replaced.text}”`, {
    action: ["Bring it back", bringBack],
    about: "job",
  });
}

function markWordBeingSaid(timeS) {
  if (!corrections) return;
  const line = lines().findLastIndex(({ start, end }) => start <= timeS && timeS <= end + 0.1);
  const word = line < 0 ? -1 : wordsIn(line).findLastIndex(({ start }) => start <= timeS);
  view.mark("aria-current", word < 0 ? [] : [[line, word]]);
  if (word >= 0) view.follow([line, word]);
}
