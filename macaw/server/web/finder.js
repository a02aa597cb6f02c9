// Find and replace, in the open transcript. What is typed is plain text, in either case.

import { byId } from "./dom.js";
import { oneLine } from "./format.js";
import { wordsOf } from "./lines.js";
import { holdView, mark, reveal } from "./transcript-view.js";

// Scripts without spaces have no edges of words to look for.
const LETTER = "[[\\p{L}\\p{M}\\p{N}]--[\\p{sc=Han}\\p{sc=Hiragana}\\p{sc=Katakana}\\p{sc=Thai}]]";

const [bar, sought, replacement, wholeWords] = ["finder", "find", "replacement", "whole-words"].map(
  byId,
);
let editor;
/** Each has the index of its `line`, and `from` and `to` in that line's text. */
let found = [];
let current = 0;

/** `cursorAndText` is how the editor is asked for its transcript and told where to go. */
export function setUpFinder(cursorAndText) {
  editor = cursorAndText;
  for (const control of [sought, wholeWords]) {
    control.addEventListener("input", () => goToFirstFrom(editor.getCursor()[0], 0));
  }
  byId("find-next").addEventListener("click", () => goTo(current + 1));
  byId("replace-one").addEventListener("click", replaceCurrent);
  byId("replace-all").addEventListener("click", replaceAll);
  byId("close-finder").addEventListener("click", close);
  bar.addEventListener("keydown", (event) => {
    if (event.isComposing) return;
    if (event.key === "Escape") close();
    else if (event.key !== "Enter") return;
    else if (event.target === sought) goTo(current + (event.shiftKey ? -1 : 1));
    else if (event.target === replacement)
      (event.ctrlKey || event.metaKey ? replaceAll : replaceCurrent)();
  });
}

export function openFinder() {
  bar.hidden = false;
  sought.focus();
  sought.select();
  refreshFinder();
}

export function refreshFinder() {
  const lines = bar.hidden || !sought.value ? [] : editor.getCorrections().lines;
  const pattern = lines.length && patternOf(sought.value);
  found = lines.flatMap(({ text }, line) =>
    [...text.matchAll(pattern)].map(({ 0: match, index }) => ({
      line,
      from: index,
      to: index + match.length,
    })),
  );
  if (current >= found.length) current = 0;
  const count = found.length ? `${current + 1} of ${found.length}` : "Not found";
  byId("find-status").textContent = sought.value ? count : "";
  mark("data-found", placesOfCurrent());
}

function patternOf(text) {
  const plain = text.normalize("NFC").replace(/[\\^$.*+?()[\]{}|/]/g, "\\$&");
  const isLetter = (character) => wholeWords.checked && new RegExp(LETTER, "v").test(character);
  const before = isLetter([...text][0]) ? `(?<!${LETTER})` : "";
  const after = isLetter([...text].at(-1)) ? `(?!${LETTER})` : "";
  return new RegExp(before + plain + after, "giv");
}

function placesOfCurrent() {
  if (!found.length) return [];
  const { line, from, to } = found[current];
  const words = wordsOf(editor.getCorrections().lines[line]);
  return words.flatMap((word, at) => (word.from < to && from < word.to ? [[line, at]] : []));
}

function goTo(index) {
  current = found.length && (index + found.length) % found.length;
  refreshFinder();
  const [place] = placesOfCurrent();
  if (!place) return;
  editor.placeCursor(place);
  holdView();
  reveal(place);
}

function goToFirstFrom(line, from) {
  refreshFinder();
  goTo(
    Math.max(
      0,
      found.findIndex((each) => each.line > line || (each.line === line && each.from >= from)),
    ),
  );
}

function replaceCurrent() {
  if (!found.length) return;
  const { line, from } = found[current];
  replace([found[current]]);
  goToFirstFrom(line, from + replacement.value.length);
}

function replaceAll() {
  const { length } = found;
  if (!length) return;
  replace(found);
  byId("find-status").textContent = `Replaced ${length}`;
}

/** All of them are one step to undo. */
function replace(matches) {
  const corrections = editor.getCorrections();
  const texts = new Map();
  for (const { line, from, to } of matches.toReversed()) {
    const text = texts.get(line) ?? corrections.lines[line].text;
    texts.set(line, text.slice(0, from) + replacement.value + text.slice(to));
  }
  const lines = corrections.lines.map((line, at) =>
    texts.has(at) ? { ...line, text: oneLine(texts.get(at)) } : line,
  );
  corrections.change(lines.filter(({ text }) => text));
}

function close() {
  bar.hidden = true;
  refreshFinder();
  editor.moveTo(editor.getCursor());
}
