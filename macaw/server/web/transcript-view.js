// Draws a transcript's lines, and marks its words: the cursor, the one being heard, those found.
//
// A place is `[line, word]`, by index.

import { byId, element } from "./dom.js";
import { capitalised, clockTime } from "./format.js";
import { isUnsure, wordsOf } from "./lines.js";
import { languageName } from "./models.js";

// After the reader has scrolled, the playback waits this long before it takes the view back.
const FOLLOW_AFTER_MS = 4000;

const box = byId("words");
const lineOfRow = new WeakMap();
let scrolledAt = -Infinity;

export const rowAt = (index) => box.children[index];

export const wordAt = ([line, word]) => rowAt(line)?.querySelectorAll(".word")[word];

export function placeOf(node) {
  const row = node.closest(".segment");
  return [[...box.children].indexOf(row), [...row.querySelectorAll(".word")].indexOf(node)];
}

/** Rows whose line has not changed are kept, and so is a row that is being typed in. */
export function drawLines(lines, speakerList) {
  const earlier = new Map([...box.children].map((row) => [lineOfRow.get(row), row]));
  const typedIn = box.querySelector("textarea")?.closest(".segment");
  const isTypedIn = ({ start, channel }) =>
    typedIn && start === lineOfRow.get(typedIn).start && channel === lineOfRow.get(typedIn).channel;
  const rows = lines.map(
    (line) => earlier.get(line) ?? (isTypedIn(line) ? typedIn : newRow(line, speakerList)),
  );
  const wanted = new Set(rows);
  [...box.children].filter((row) => !wanted.has(row)).forEach((row) => row.remove());
  let next = box.firstChild;
  rows.forEach((row, at) => {
    if (row === next) next = row.nextSibling;
    else box.insertBefore(row, next);
    row.classList.toggle("same-speaker", lines[at].speaker === lines[at - 1]?.speaker);
    row.classList.toggle("same-language", lines[at].language === lines[at - 1]?.language);
  });
  box.classList.toggle(
    "with-speakers",
    lines.some(({ speaker }) => speaker),
  );
  box.classList.toggle("with-languages", new Set(lines.map(({ language }) => language)).size > 1);
}

/** Gives this attribute to the words at these places, and to no others. */
export function mark(attribute, places) {
  const nodes = places.map(wordAt).filter(Boolean);
  for (const old of box.querySelectorAll(`[${attribute}]`)) {
    if (!nodes.includes(old)) old.removeAttribute(attribute);
  }
  nodes
    .filter((node) => !node.hasAttribute(attribute))
    .forEach((node) => node.setAttribute(attribute, true));
}

/** Scrolls the transcript, and never the page around it. */
export function reveal(place) {
  const [inner, outer] = [wordAt(place)?.getBoundingClientRect(), box.getBoundingClientRect()];
  if (!inner || (inner.top >= outer.top && inner.bottom <= outer.bottom - inner.height)) return;
  box.scrollTop += inner.top - outer.top - outer.height / 3;
}

export function follow(place) {
  const isBusy = box.querySelector("textarea") || performance.now() - scrolledAt < FOLLOW_AFTER_MS;
  if (!isBusy) reveal(place);
}

export const holdView = () => (scrolledAt = performance.now());

export const releaseView = () => (scrolledAt = -Infinity);

function newRow(line, speakerList) {
  const { start, speaker, language } = line;
  const parts = wordsOf(line).flatMap((word) => [word.word.match(/^\s*/)[0], wordElement(word)]);
  const row = element(
    "div",
    { className: "segment" },
    element("span", { className: "time" }, clockTime(start * 1000)),
    element("p", { className: "text", dir: "auto", lang: language ?? "" }, ...parts),
  );
  if (speaker) {
    row.style.setProperty("--voice", `var(${speakerList.colourOf(speaker)})`);
    // The Tab key reaches each speaker once, above the transcript.
    row.prepend(Object.assign(speakerList.buttonFor(speaker), { tabIndex: -1 }));
  }
  if (language) row.append(element("span", { className: "chip" }, languageName(language)));
  lineOfRow.set(row, line);
  return row;
}

// Not a <button>, whose text neither wraps nor selects with its neighbours.
function wordElement(word) {
  const node = element("span", { className: "word", tabIndex: -1 }, word.word.trim());
  node.setAttribute("role", "button");
  if (isUnsure(word))
    Object.assign(node, { className: "word unsure", title: "The model was unsure of this" });
  if (word.entity?.value) {
    node.classList.add("value");
    node.title = `${capitalised(word.entity.type)}: ${word.entity.value}`;
  }
  return node;
}

for (const type of ["wheel", "touchmove"]) box.addEventListener(type, holdView, { passive: true });
box.addEventListener("pointerdown", ({ target }) => target === box && holdView()); // Its scroll bar.
