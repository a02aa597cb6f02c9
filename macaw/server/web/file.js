// The File tab: takes a file, shows how far it has got, and offers the result for download.

import { transcribe } from "./api.js";
import { byId, download, onFileChosen } from "./dom.js";
import { FORMATS } from "./downloads.js";
import { formFields } from "./fields.js";
import { givenNames, showSpeakers } from "./file-speakers.js";
import { clockTime, duration, listed } from "./format.js";
import { languageName } from "./models.js";
import { clearNotice, showNotice } from "./notice.js";
import { clearRefusals, showRefusal } from "./refusals.js";
import { givesWordTimes, loadChoices, readUploadSettings } from "./settings.js";
import { showTab } from "./tabs.js";
import { showWarnings } from "./warnings.js";
import { appendText, showTimedTranscript, startTranscript } from "./words.js";

const NO_SPEECH = "No speech was found. If there is some, try a higher sensitivity.";

let work, currentFile;

export const currentFileName = () => currentFile?.name;

export function setUpFile() {
  onFileChosen(byId("choose"), take);
  byId("again").addEventListener("click", () => take(currentFile));
  byId("cancel").addEventListener("click", () => {
    work.abort();
    showEnd("Cancelled.");
  });
  for (const type of ["dragover", "dragleave", "drop"]) addEventListener(type, onDrag);
}

// Anywhere on the page, or a near miss would make the browser leave it for the file.
function onDrag(event) {
  const { types, files } = event.dataTransfer;
  if (!types.includes("Files")) return;
  event.preventDefault();
  showTab("file");
  document.body.classList.toggle("dragging", event.type === "dragover");
  if (event.type !== "drop" || !files.length) return;
  take(files[0]);
  if (files.length > 1) showNotice("One file at a time: only the first was taken.");
}

async function take(file) {
  work?.abort();
  const { signal } = (work = new AbortController());
  showStart((currentFile = file));
  try {
    await loadChoices();
    const startedAt = performance.now();
    const handlers = { signal, onUpload, onProgress, onText: appendText };
    const settings = readUploadSettings();
    const done = await transcribe(formFor(file, settings), handlers);
    byId("other-track").hidden = settings.audio_track === null || !done.text;
    showResult(file, done, performance.now() - startedAt);
  } catch (error) {
    if (signal.aborted) return;
    showEnd("Not transcribed.");
    showNotice(error.message);
    showRefusal(error);
  }
}

function formFor(file, settings) {
  const form = new FormData();
  const fields = formFields({
    ...settings,
    stream: true,
    response_format: "verbose_json",
    timestamp_granularities: givesWordTimes() ? ["segment", "word"] : ["segment"],
  });
  for (const field of [...fields, ["file", file]]) form.append(...field);
  return form;
}

function showStart(file) {
  clearNotice();
  clearRefusals();
  showSpeakers([]);
  showWarnings(byId("file-warnings"));
  startTranscript(file);
  byId("again").hidden = false;
  byId("file-name").textContent = file.name;
  byId("result").hidden = byId("cancel").hidden = byId("progress").hidden = false;
  for (const id of ["downloads", "file-match", "other-track"]) byId(id).hidden = true;
  onUpload(0);
}

function onUpload(fraction) {
  if (fraction < 1) showProgress(`Uploading: ${Math.floor(fraction * 100)}%`, fraction);
  else showProgress("Transcribing…", null);
}

function onProgress({ done_s: doneS, duration_s: durationS }) {
  const text = `Transcribing: ${clockTime(doneS * 1000)}`;
  if (durationS) showProgress(`${text} of ${clockTime(durationS * 1000)}`, doneS / durationS);
  else showProgress(text, null);
}

function showProgress(text, fraction) {
  byId("file-status").textContent = text;
  if (fraction === null) byId("progress").removeAttribute("value");
  else byId("progress").value = fraction;
}

function showEnd(text) {
  byId("file-status").textContent = text;
  byId("cancel").hidden = byId("progress").hidden = true;
}

function showResult(file, done, elapsedMs) {
  const verbose = done.verbose_json;
  showWarnings(byId("file-warnings"), done.warnings);
  if (!done.text) return showEnd(NO_SPEECH);
  const length = clockTime(verbose.duration * 1000);
  const languages = listed(verbose.languages.map(({ code }) => languageName(code))) || "speech";
  const unit = verbose.words ? "word" : "line";
  const hint = byId("player").hidden ? "" : ` Click a ${unit} to hear it.`;
  showEnd(`${length} of ${languages} in ${duration(elapsedMs)}.${hint}`);
  showMatch(done.match);
  showSpeakers(verbose.segments);
  showTimedTranscript(verbose);
  const stem = file.name.replace(/(?<=.)\.[^.]*$/, "");
  for (const button of byId("downloads").querySelectorAll("button")) {
    const extension = button.value;
    button.onclick = () => download(`${stem}.${extension}`, FORMATS[extension](done, givenNames()));
  }
  byId("downloads").hidden = false;
}

function showMatch(match) {
  const chip = byId("file-match");
  chip.hidden = match === undefined;
  chip.textContent = match ? `Match: ${match}` : "No match";
  chip.classList.toggle("match", Boolean(match));
}
