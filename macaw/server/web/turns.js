// The live transcript: a row for each turn, from its first partial to its final.
//
// A row that is settled has an entry, which outlasts a reload. A turn's has `look`, `startMs`,
// `endMs`, `text` and `notes`. The entry of a remark by the page has only `remark`.

import { byId, element, followingEnd } from "./dom.js";
import { chip, findingsOf } from "./findings.js";
import { clockTime, duration } from "./format.js";
import { showNotice } from "./notice.js";
import { nameButton, nameTag } from "./speaker-names.js";
import { remember, remembered } from "./storage.js";

const NOT_KEPT = "This browser has no room to keep the transcript through a reload. Save it first.";
const UNFINISHED = { text: "unfinished", title: "The session ended before this turn did" };

const list = byId("turns");
const entryOf = new WeakMap();
/** By segment id: `row`, `look`, `startMs` and `endMs`. */
const openTurns = new Map();
/** By the number of a voice. */
let givenNames = remembered("names", {});
let isKept = true;

const settledRows = () => [...list.children].filter((row) => entryOf.has(row));

export const nameOf = (look) => givenNames[look.voice] ?? look.name;

export const entries = () => settledRows().map((row) => entryOf.get(row));

/** Where a new session must take up the times and the speakers' letters. */
export function soFar() {
  const most = (read) => entries().reduce((found, entry) => Math.max(found, read(entry) || 0), 0);
  return { endMs: most(({ endMs }) => endMs), voiceCount: most(({ look }) => look?.voice + 1) };
}

export const hasTurn = (segmentId) => openTurns.has(segmentId);

export function beginTurn(segmentId, look, startMs) {
  const row = turnRow({ look, startMs, text: "", notes: [] });
  row.setAttribute("aria-busy", true); // Screen readers then wait for the final.
  openTurns.set(segmentId, { row, look, startMs, endMs: startMs });
  followingEnd(list, () => list.append(row));
}

export function showPartial(segmentId, text, stableText, endMs) {
  const { row } = Object.assign(openTurns.get(segmentId), { endMs });
  const rest = element("span", { className: "tentative" }, text.slice(stableText.length));
  followingEnd(list, () => row.querySelector(".text").replaceChildren(stableText, rest));
}

export function showPause(segmentId, text, likelihood, endMs) {
  const title = "How likely the speaker is to have finished";
  showPartial(segmentId, text, text, endMs);
  showNotes(segmentId, chip({ text: `${likelihood} done`, kind: "pause", title }));
}

export const showResumed = (segmentId) => showNotes(segmentId);

/** Each stretch has `look`, `startMs`, `endMs` and `text`. */
export function showFinal(segmentId, stretches, final, latencyMs) {
  const said = stretches
    .filter(({ text }) => text)
    .map((stretch, index) => ({ ...stretch, notes: [], isContinued: index > 0 }));
  for (const { standsFor, ...note } of findingsOf(final)) {
    const holdsIt = ({ text }) => standsFor && text.toLowerCase().includes(standsFor.toLowerCase());
    (said.find(holdsIt) ?? said[0])?.notes.push(note);
  }
  if (said.length && final.warnings?.some(({ code }) => code === "turn_cut_short")) {
    said.at(-1).notes.push(UNFINISHED);
    said.at(-1).isUnfinished = true;
  }
  const title = "From the end of speech to the final text";
  said.at(-1)?.notes.push({ text: duration(latencyMs), kind: "latency", title });
  settle(segmentId, said);
}

export function showSuppressed(look, startMs) {
  const text = "Not transcribed: someone else held the lock.";
  add({ look, startMs, endMs: startMs, text, notes: [], isLeftOut: true });
}

export const addNote = (remark) => add({ remark });

/** The session is over, so no final will come for these. */
export function abandonOpenTurns() {
  for (const [segmentId, { row, ...turn }] of openTurns) {
    const text = row.querySelector(".text").textContent;
    settle(
      segmentId,
      [{ ...turn, text, notes: [UNFINISHED], isUnfinished: true }].filter(() => text),
    );
  }
}

export function forgetOpenTurns() {
  openTurns.forEach(({ row }) => row.remove());
  openTurns.clear();
}

/** Returns a function that brings back what it took. Turns that are under way stay. */
export function clearTurns() {
  const rows = settledRows();
  const names = givenNames;
  rows.forEach((row) => row.remove());
  if (!openTurns.size) givenNames = {};
  keep();
  return () => {
    givenNames = { ...names, ...givenNames };
    list.prepend(...rows);
    keep();
  };
}

function showNotes(segmentId, ...chips) {
  openTurns
    .get(segmentId)
    .row.querySelector(".notes")
    .replaceChildren(...chips);
}

function add(entry) {
  // A remark that no speech has followed says nothing more than the next one.
  if (entry.remark && entryOf.get(list.lastChild)?.remark) list.lastChild.remove();
  followingEnd(list, () => list.append(settledRow(entry)));
  keep();
}

function settle(segmentId, settled) {
  followingEnd(list, () => openTurns.get(segmentId).row.replaceWith(...settled.map(settledRow)));
  openTurns.delete(segmentId);
  keep();
}

function keep() {
  const all = entries();
  const wasKept = isKept;
  isKept = remember("transcript", all) && remember("names", givenNames);
  if (wasKept && !isKept && all.length) showNotice(NOT_KEPT);
  for (const button of byId("turn-actions").querySelectorAll("button"))
    button.disabled = !all.length;
}

function settledRow(entry) {
  const row = entry.remark ? element("p", { className: "remark" }, entry.remark) : turnRow(entry);
  if (entry.look && !entry.isLeftOut) row.setAttribute("aria-busy", false);
  entryOf.set(row, entry);
  return row;
}

function turnRow({ look, startMs, text, notes, isContinued, isLeftOut }) {
  const named = { ...look, name: nameOf(look) };
  const isVoice = look.voice !== undefined;
  const speaker = isVoice ? nameButton(named, (name) => rename(look.voice, name)) : nameTag(named);
  // The Tab key reaches each voice once.
  if (isVoice && list.querySelector(`[data-voice="${look.voice}"]`)) speaker.tabIndex = -1;
  if (isVoice) speaker.dataset.voice = look.voice;
  return element(
    "div",
    { className: isContinued ? "turn continued" : "turn" },
    element("span", { className: "time" }, clockTime(startMs)),
    speaker,
    element("p", { className: isLeftOut ? "text tentative" : "text", dir: "auto" }, text),
    element("span", { className: "notes" }, ...notes.map(chip)),
  );
}

function rename(voice, name) {
  givenNames[voice] = name;
  const rows = settledRows().filter((row) => entryOf.get(row).look?.voice === voice);
  rows.forEach((row) => row.querySelector("[data-voice]")?.remove());
  rows.forEach((row) => row.replaceWith(settledRow(entryOf.get(row))));
  keep();
  return list.querySelector(`[data-voice="${voice}"]`);
}

for (const entry of remembered("transcript", [])) list.append(settledRow(entry));
list.scrollTop = list.scrollHeight;
keep();
