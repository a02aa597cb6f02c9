// The live transcript: a row for each turn, from its first partial to its final.

import { byId, download, element, followingEnd } from "./dom.js";
import { clockTime, duration } from "./format.js";

const list = byId("turns");
const openRows = new Map();

export function beginTurn(segmentId, speaker, startMs) {
  const name = element("bdi", { className: "speaker", title: speaker.name }, speaker.name);
  name.style.color = `var(${speaker.colour})`;
  const row = element(
    "div",
    { className: "turn" },
    element("span", { className: "time" }, clockTime(startMs)),
    name,
    element("p", { className: "text", dir: "auto" }),
  );
  row.setAttribute("aria-busy", true); // Screen readers then wait for the final.
  openRows.set(segmentId, row);
  followingEnd(list, () => list.append(row));
}

export const hasTurn = (segmentId) => openRows.has(segmentId);

export function showPartial(segmentId, text, stableText) {
  const rest = element("span", { className: "tentative" }, text.slice(stableText.length));
  const paragraph = openRows.get(segmentId).querySelector(".text");
  followingEnd(list, () => paragraph.replaceChildren(stableText, rest));
}

export function showFinal(segmentId, text, latencyMs) {
  const title = "From the end of speech to the final text";
  settle(segmentId, text, element("span", { className: "chip", title }, duration(latencyMs)));
}

/** The session is over, so no final will come for these. */
export function abandonOpenTurns() {
  for (const [segmentId, row] of openRows) {
    const note = element("span", { className: "chip" }, "unfinished");
    settle(segmentId, row.querySelector(".text").textContent, note);
  }
}

export function forgetOpenTurns() {
  openRows.forEach((row) => row.remove());
  openRows.clear();
}

function settle(segmentId, text, note) {
  const row = openRows.get(segmentId);
  openRows.delete(segmentId);
  if (!text) return row.remove();
  followingEnd(list, () => {
    row.querySelector(".text").textContent = text;
    row.append(note);
  });
  row.setAttribute("aria-busy", false);
  byId("save-turns").disabled = false;
}

byId("save-turns").addEventListener("click", () => {
  const lines = [...list.querySelectorAll("[aria-busy=false]")].map((row) => {
    const [time, name, text] = [...row.children].map((cell) => cell.textContent);
    return `[${time}] ${name}: ${text}\n`;
  });
  download("transcript.txt", lines.join(""));
});
