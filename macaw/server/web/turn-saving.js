// The buttons above the live transcript: copying it, saving it, and clearing it.

import { request } from "./api.js";
import { byId, copy, download } from "./dom.js";
import { clockTime } from "./format.js";
import { showNotice } from "./notice.js";
import { showProblem } from "./refusals.js";
import { clearTurns, entries, nameOf } from "./turns.js";

export function setUpTurnSaving() {
  const select = () => getSelection().selectAllChildren(byId("turns"));
  byId("copy-turns").addEventListener("click", ({ target }) => copy(target, asText(), select));
  byId("save-turns").addEventListener("click", () => download("transcript.txt", asText()));
  for (const format of ["srt", "vtt"]) {
    byId(`save-${format}`).addEventListener("click", () =>
      saveSubtitles(format).catch(showProblem),
    );
  }
  byId("clear-turns").addEventListener("click", () => {
    showNotice("The transcript was cleared.", { action: ["Undo", clearTurns()], isCalm: true });
    byId("notice-action").focus();
  });
}

function asText() {
  const line = ({ remark, look, startMs, text, notes }) => {
    if (remark) return `[${remark}]\n`;
    const marks = notes.filter(({ kind }) => kind !== "latency").map((note) => ` [${note.text}]`);
    return `[${clockTime(startMs)}] ${nameOf(look)}: ${text}${marks.join("")}\n`;
  };
  return entries().map(line).join("");
}

/** The server lays them out, by the same rules as a file's. */
async function saveSubtitles(format) {
  const said = entries().filter(({ look, isLeftOut }) => look && !isLeftOut);
  const hasSeveral = new Set(said.map(({ look }) => nameOf(look))).size > 1;
  const segments = said
    .map(({ look, startMs, endMs, text, isUnfinished }) => ({
      start: startMs / 1000,
      end: Math.max(startMs, endMs) / 1000,
      text: isUnfinished ? `${text} [unfinished]` : text,
      ...(hasSeveral && { speaker: nameOf(look) }),
    }))
    .sort((one, other) => one.start - other.start);
  const reply = await request("v1/subtitles", { json: { response_format: format, segments } });
  download(`transcript.${format}`, await reply.text());
}
