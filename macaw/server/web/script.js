// The dialog "Align a script": the server times a given text, which then replaces the transcript.

import { upload } from "./api.js";
import { byId } from "./dom.js";
import { counted } from "./format.js";
import { overlapS } from "./lines.js";
import { showNotice } from "./notice.js";
import { inPlainWords } from "./refusals.js";

const [dialog, button, status] = ["script-dialog", "align", "script-status"].map(byId);

/** `fetchAudio` resolves to the job's file. */
export function askForScript(job, corrections, fetchAudio) {
  let work;
  status.textContent = "";
  dialog.onclose = () => work?.abort();
  button.onclick = async () => {
    if (!byId("script").reportValidity()) return;
    const { signal } = (work = new AbortController());
    button.disabled = true;
    status.textContent = "Aligning…";
    try {
      const aligned = await align(job, corrections.lines, await fetchAudio(), signal);
      corrections.change(linesOf(aligned, corrections.lines));
      dialog.close();
      report(aligned.words.filter(({ found }) => !found).length, corrections);
    } catch (error) {
      status.textContent = signal.aborted ? "" : inPlainWords(error);
    } finally {
      button.disabled = false;
    }
  };
  dialog.showModal();
}

function align(job, lines, file, signal) {
  const fields = [
    ["model", job.model],
    ["language", lines[0]?.language ?? ""],
    ["response_format", "verbose_json"],
    ["text", new File([byId("script").value], "script.txt")],
  ];
  const onProgress = (fraction) =>
    (status.textContent = fraction < 1 ? `Sending: ${Math.floor(100 * fraction)}%` : "Aligning…");
  return upload("v1/audio/alignments", fields, file, { signal, onProgress });
}

/** A line keeps the speaker who was talking then. A word that was not found counts as unsure. */
function linesOf({ segments, words }, earlier) {
  const waiting = words.toReversed();
  return segments.map(({ start, end, text: whole, speaker: named }) => {
    const [text, own] = [whole.trim(), []];
    let position = 0;
    while (position < text.length && waiting.length) {
      const { word, start, end, found } = waiting.pop();
      const space = /\s/.test(text[position]) || !position ? " " : "";
      position = Math.max(position, text.indexOf(word, position)) + word.length;
      own.push({ word: space + word, start, end, probability: Number(found) });
    }
    const span = { start, end: Math.max(end, start + 0.001) };
    const fit = (line) => overlapS(span, line) || -Math.abs(line.start - start);
    const heard = earlier.reduce((best, line) => (fit(line) > fit(best) ? line : best), earlier[0]);
    const { speaker = null, channel = 0, language = null } = heard ?? {};
    return { start, end, text, speaker: named ?? speaker, channel, language, words: own };
  });
}

function report(missingCount, corrections) {
  const missing = missingCount
    ? ` ${counted(missingCount, "word")} could not be heard, and ${missingCount > 1 ? "are" : "is"} marked as unsure.`
    : "";
  showNotice(`The script has replaced the transcript.${missing}`, {
    action: ["Undo", () => corrections.undo()],
    about: "job",
    isCalm: true,
  });
}
