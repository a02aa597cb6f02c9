// The File tab: takes a file, shows how far it has got, and offers the result for download.

import { transcribe } from "./api.js";
import { byId, download } from "./dom.js";
import { capitalised, clockTime, duration } from "./format.js";
import { clearNotice, showNotice } from "./notice.js";
import { loadChoices, modelCapabilities, readSettings } from "./settings.js";
import { showTab } from "./tabs.js";
import { appendText, showTimedTranscript, startTranscript } from "./words.js";

let work;

export function setUpFile() {
  const chooser = byId("chooser");
  byId("choose").addEventListener("click", () => chooser.click());
  chooser.addEventListener("change", () => {
    if (chooser.files.length) take(chooser.files[0]);
    chooser.value = ""; // So that the same file can be chosen again, with other settings.
  });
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
  showStart(file);
  try {
    await loadChoices();
    const startedAt = performance.now();
    const handlers = { signal, onUpload, onProgress, onText: appendText };
    const done = await transcribe(formFor(file), handlers);
    showResult(file, done, performance.now() - startedAt);
  } catch (error) {
    if (signal.aborted) return;
    showEnd("Not transcribed.");
    showNotice(error.message);
  }
}

function formFor(file) {
  const { hot_words: hotWords, ...settings } = readSettings();
  const form = new FormData();
  const fields = [
    ...Object.entries({ ...settings, stream: "true", response_format: "verbose_json" }),
    ...hotWords.map((phrase) => ["keywords[]", phrase]),
    ["timestamp_granularities[]", "segment"],
    ...(modelCapabilities().word_timestamps ? [["timestamp_granularities[]", "word"]] : []),
    ["file", file],
  ];
  for (const field of fields) form.append(...field);
  return form;
}

function showStart(file) {
  clearNotice();
  startTranscript(file);
  byId("file-name").textContent = file.name;
  byId("result").hidden = byId("cancel").hidden = byId("progress").hidden = false;
  byId("downloads").hidden = true;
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

function showResult(file, { text, srt, vtt, verbose_json: verbose }, elapsedMs) {
  if (!text) return showEnd("No speech was found. If there is some, try a higher sensitivity.");
  const length = clockTime(verbose.duration * 1000);
  const language = capitalised(verbose.language) || "speech";
  const hint = byId("player").hidden ? "" : " Click a word to hear it.";
  showEnd(`${length} of ${language} in ${duration(elapsedMs)}.${hint}`);
  showTimedTranscript(verbose);
  const contents = { txt: `${text}\n`, srt, vtt, json: `${JSON.stringify(verbose, null, 2)}\n` };
  const stem = file.name.replace(/(?<=.)\.[^.]*$/, "");
  for (const button of byId("downloads").querySelectorAll("button")) {
    button.onclick = () => download(`${stem}.${button.value}`, contents[button.value]);
  }
  byId("downloads").hidden = false;
}
