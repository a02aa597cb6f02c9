// The live transcript: a row for each turn, from its first partial to its final.

import { byId, download, element, followingEnd } from "./dom.js";
import { clockTime, duration } from "./format.js";

const list = byId("turns");
const openRows = new Map();

export function beginTurn(segmentId, speaker, startMs) {
  const row = newRow(speaker, startMs);
  row.ariaBusy = true; // Screen readers then wait for the final.
  openRows.set(segmentId, row);
  followingEnd(list, () => list.append(row));
}

export const hasTurn = (segmentId) => openRows.has(segmentId);

export function showPartial(segmentId, text, stableText) {
  const rest = element("span", { className: "tentative" }, text.slice(stableText.length));
  const paragraph = openRows.get(segmentId).querySelector(".text");
  followingEnd(list, () => paragraph.replaceChildren(stableText, rest));
}

export function showPause(segmentId, text, likelihood) {
  const note = chip(`${likelihood} done`, "pause", "How likely the speaker is to have finished");
  showPartial(segmentId, text, text);
  openRows.get(segmentId).querySelector(".notes").replaceChildren(note);
}

export function showResumed(segmentId) {
  openRows.get(segmentId).querySelector(".notes").replaceChildren();
}

/** Each stretch has `look`, `startMs` and `text`. `match` is undefined if none was expected. */
export function showFinal(segmentId, stretches, match, latencyMs) {
  const said = stretches.filter(({ text }) => text);
  const rows = said.map(({ look, startMs, text }) => newRow(look, startMs, text));
  rows.slice(1).forEach((row) => row.classList.add("continued"));
  if (match !== undefined) {
    const holdsIt = ({ text }) => match && text.toLowerCase().includes(match.toLowerCase());
    const note = match ? chip(`Match: ${match}`, "match", match) : chip("No match");
    (rows[said.findIndex(holdsIt)] ?? rows[0])?.querySelector(".notes").append(note);
  }
  const title = "From the end of speech to the final text";
  rows.at(-1)?.querySelector(".notes").append(chip(duration(latencyMs), "", title));
  settle(segmentId, rows);
}

/** Its row is no turn, so it is not saved with the text. */
export function showSuppressed(speaker, startMs) {
  const row = newRow(speaker, startMs);
  const note = "Not transcribed: someone else held the lock.";
  row.querySelector(".text").append(element("span", { className: "tentative" }, note));
  followingEnd(list, () => list.append(row));
}

/** The session is over, so no final will come for these. */
export function abandonOpenTurns() {
  for (const [segmentId, row] of openRows) {
    const paragraph = row.querySelector(".text");
    paragraph.replaceChildren(paragraph.textContent);
    row.querySelector(".notes").replaceChildren(chip("unfinished"));
    settle(segmentId, paragraph.textContent ? [row] : []);
  }
}

export function forgetOpenTurns() {
  openRows.forEach((row) => row.remove());
  openRows.clear();
}

function newRow(speaker, startMs, text = "") {
  const name = element("bdi", { className: "speaker", title: speaker.name }, speaker.name);
  name.style.color = `var(${speaker.colour})`;
  return element(
    "div",
    { className: "turn" },
    element("span", { className: "time" }, clockTime(startMs)),
    name,
    element("p", { className: "text", dir: "auto" }, text),
    element("span", { className: "notes" }),
  );
}

function chip(text, kind = "", title = "") {
  return element("span", { className: `chip ${kind}`, title }, text);
}

function settle(segmentId, rows) {
  rows.forEach((row) => (row.ariaBusy = false));
  followingEnd(list, () => openRows.get(segmentId).replaceWith(...rows));
  openRows.delete(segmentId);
  if (rows.length) byId("save-turns").disabled = false;
}

byId("save-turns").addEventListener("click", () => {
  const lines = [...list.querySelectorAll("[aria-busy=false]")].map((row) => {
    const [time, name, text] = [...row.children].map((cell) => cell.textContent);
    const match = row.querySelector(".match");
    return `[${time}] ${name}: ${text}${match ? ` [${match.textContent}]` : ""}\n`;
  });
  download("transcript.txt", lines.join(""));
});
