// One job: its progress, then its transcript beside its sound, and what can be done with both.

import { addressOf } from "./address.js";
import { checkReadable, getJson, jobPath, request } from "./api.js";
import { Corrections } from "./corrections.js";
import { byId, download, onFileChosen } from "./dom.js";
import { drawTranscript, editTranscript, goToTime, setUpEditor } from "./editor.js";
import { chip, findingsOf } from "./findings.js";
import { clockTime, listed } from "./format.js";
import { dateOf, isUnfinished, nameOfJob, showProgress, statusOfJob } from "./job-status.js";
import { hasKey } from "./key.js";
import { matchedSpeakers, renamed } from "./lines.js";
import { capabilitiesOf, languageName } from "./models.js";
import { clearNotice, showNotice } from "./notice.js";
import { closeMedia, loadMedia, showSubtitles } from "./player.js";
import { clearProblems, inPlainWords, showProblem } from "./refusals.js";
import { askForScript } from "./script.js";
import { loadChoices } from "./settings.js";
import { isLabel } from "./speaker-list.js";
import { currentSettings, makeJob, sentFiles } from "./uploads.js";
import { showWarnings } from "./warnings.js";

const POLL_MS = 500;
const MAX_FINDINGS = 30;
const NO_SPEECH = "No speech was found. If there is some, try a higher sensitivity.";
const NO_AUDIO = "The server has not kept this job’s audio. Choose the file to hear it here.";
const DOWNLOADS = { txt: "text", srt: "srt", vtt: "vtt", json: "verbose_json" };
const SAVE_STATES = {
  saved: "Saved",
  waiting: "Saving…",
  saving: "Saving…",
  conflict: "Not saved",
};

/** `id` and `work`, which closing aborts. Later `job`, and once that is done, `corrections`. */
let open = null;

export const openJobId = () => open?.id;

export const openJobName = () => open?.job?.tag;

export function setUpJobView() {
  setUpEditor();
  const onClick = (id, act) =>
    byId(id).addEventListener("click", (event) => act(event).catch(showProblem));
  onClick("downloads", async ({ target }) => target.matches("button") && save(open, target.value));
  onClick("again", () => transcribeAgain(open));
  onClick("use-script", async () =>
    askForScript(open.job, open.corrections, fetchAudio.bind(null, open.job)),
  );
  onClick("restore", async () => {
    const { corrections, id } = open;
    corrections.change((await getJson(jobPath(id, "/transcript?original=true"))).segments);
  });
  byId("keep-ours").addEventListener("click", () => open.corrections.resolve(true));
  byId("keep-theirs").addEventListener("click", () => open.corrections.resolve(false));
  byId("subtitle-layout").addEventListener("change", () => previewSubtitles(open));
  onFileChosen(byId("choose-media"), (file) => {
    sentFiles.set(open.id, file);
    showMedia(open).catch(showProblem);
  });
}

export async function openJob(id, atS) {
  if (id !== open?.id) {
    closeJob();
    const own = (open = { id, work: new AbortController() });
    await load(own).catch((error) => own === open && showFailure(error));
  }
  if (open?.id === id && open.corrections && atS !== null) goToTime(atS);
}

export function closeJob() {
  if (!open) return;
  editTranscript(null);
  const { id, job, corrections, work } = open;
  if (corrections) corrections.onChange = () => warnIfUnsaved(id, job, corrections);
  work.abort();
  open = null;
  closeMedia();
  clearNotice("job");
  byId("result").hidden = true;
}

function warnIfUnsaved(id, job, { phase }) {
  if (phase === "saved") clearNotice(id);
  if (phase !== "conflict" && phase !== "failed") return;
  const action = ["Open it", () => (location.hash = addressOf({ job: id }))];
  showNotice(`Your corrections to “${nameOfJob(job)}” are not saved yet.`, { action, about: id });
}

async function load(own) {
  const { signal } = own.work;
  byId("result").hidden = false;
  for (const id of [
    "file-name",
    "file-status",
    "save-state",
    "findings",
    "file-warnings",
    "file-facts",
  ]) {
    byId(id).replaceChildren();
  }
  for (const id of ["downloads", "job-actions", "conflict", "progress"]) byId(id).hidden = true;
  await loadChoices();
  own.job = await ended(own.id, signal, (job) => {
    own.job = job;
    byId("file-name").textContent = nameOfJob(job);
    showStatus(statusOfJob(job), job);
  });
  byId("job-actions").hidden = false;
  for (const id of ["use-script", "restore"]) byId(id).hidden = own.job.status !== "done";
  if (own.job.status !== "done") return;
  const [corrections, result] = await Promise.all([
    Corrections.load(own.id),
    getJson(resultPath(own, "json")),
  ]);
  signal.throwIfAborted();
  own.corrections = corrections;
  showResult(own, result);
  editTranscript(corrections);
  corrections.onChange = () => showCorrections(own);
  showCorrections(own);
  showMedia(own).catch(showProblem);
}

/** Waits out a server that is away, since the job goes on when it is back. */
async function ended(id, signal, onNews) {
  for (;;) {
    const job = await getJson(jobPath(id)).catch((error) => {
      if (error.status < 500) throw error;
      signal.throwIfAborted();
      byId("file-status").textContent =
        "The server cannot be reached. The job goes on when it is back.";
    });
    signal.throwIfAborted();
    if (job) onNews(job);
    if (job && !isUnfinished(job)) return job;
    await new Promise((resolve) => setTimeout(resolve, POLL_MS));
  }
}

function showStatus(text, job = {}) {
  if (byId("file-status").textContent !== text) byId("file-status").textContent = text;
  showProgress(byId("progress"), job);
}

function showFailure(error) {
  showStatus(
    error.code === "job_not_found"
      ? "There is no such job. It may have been deleted."
      : inPlainWords(error),
  );
}

function showResult(own, result) {
  const { job, corrections } = own;
  const languages =
    listed((result.languages ?? []).map(({ code }) => languageName(code))) || "speech";
  own.summary =
    result.text || job.revision ? `${clockTime(job.duration * 1000)} of ${languages}` : NO_SPEECH;
  showStatus(own.summary);
  // That format is only asked for its summary here.
  showWarnings(
    byId("file-warnings"),
    result.warnings?.filter(({ code }) => code !== "speakers_left_out"),
  );
  byId("findings").replaceChildren(...findingsOf(result).slice(0, MAX_FINDINGS).map(chip));
  byId("file-facts").textContent = [
    `Transcribed by ${job.model}.`,
    capabilitiesOf(job.model)?.word_timestamps === false &&
      "It gives no word times, so these are estimates.",
    job.redact.length > 0 && "What you type is redacted too.",
    corrections.expiresAt && `The server keeps this job until ${dateOf(corrections.expiresAt)}.`,
  ]
    .filter(Boolean)
    .join(" ");
}

function showCorrections(own) {
  const { phase, problem, revision, lines } = own.corrections;
  drawTranscript();
  const state = phase === "failed" ? `Not saved yet. ${inPlainWords(problem)}` : SAVE_STATES[phase];
  byId("save-state").textContent = phase === "saved" && !revision ? "" : state;
  byId("save-state").classList.toggle("refusal", phase === "failed" || phase === "conflict");
  byId("conflict").hidden = phase !== "conflict";
  byId("downloads").hidden = !lines.length;
  byId("editor").hidden = !lines.length && !revision && phase === "saved";
  byId("restore").hidden = !revision;
  if (phase === "saved") previewSubtitles(own);
}

/** A player cannot send a key, so with one the whole file is fetched first. */
async function showMedia(own) {
  const { id, keep_audio: isKept } = own.job;
  let source = isKept && !hasKey() ? jobPath(id, "/audio") : null;
  if (!source && (isKept || sentFiles.has(id))) {
    if (!sentFiles.has(id)) loadMedia(null, "Fetching the audio…");
    source = await fetchAudio(own.job).catch(() => null);
  }
  if (own !== open) return;
  loadMedia(source, NO_AUDIO);
  previewSubtitles(own);
}

/** The file as it was chosen, or else the server's copy, since a file may change on its disk. */
async function fetchAudio({ id, tag, keep_audio: isKept }) {
  const file = sentFiles.get(id);
  const problem = file ? await checkReadable(file).catch((error) => error) : new Error(NO_AUDIO);
  if (!problem) return file;
  if (!isKept) throw problem;
  const copy = new File([await (await request(jobPath(id, "/audio"))).blob()], tag ?? "audio");
  sentFiles.set(id, copy);
  return copy;
}

function resultPath({ id }, format) {
  const layout = ["srt", "vtt"].includes(format) ? [...byId("subtitle-layout").elements] : [];
  const chosen = layout
    .filter((each) => each.value && each.reportValidity())
    .map(({ name, value }) => [name, value]);
  return jobPath(id, `/result?${new URLSearchParams([["response_format", format], ...chosen])}`);
}

const fetchResult = async (own, format) => (await request(resultPath(own, format))).text();

function previewSubtitles(own) {
  showSubtitles(() => fetchResult(own, "vtt")).catch(showProblem);
}

async function save(own, extension) {
  await own.corrections.flush();
  const stem = nameOfJob(own.job).replace(/(?<=.)\.[^.]*$/, "");
  download(`${stem}.${extension}`, await fetchResult(own, DOWNLOADS[extension]));
}

/** It makes a new job. This one stays as it is, and in view until the new one is done. */
async function transcribeAgain(own) {
  const { signal } = own.work;
  clearProblems();
  byId("again").disabled = true;
  try {
    const onProgress = (fraction) => showStatus(`Sending: ${Math.floor(100 * fraction)}%`);
    const settings = redactedLike(own.job, await currentSettings());
    const made = await makeJob(await fetchAudio(own.job), settings, { signal, onProgress });
    const job = await ended(made.id, signal, (news) => showStatus(statusOfJob(news), news));
    if (job.status !== "done") throw new Error(statusOfJob(job));
    await carryNames(own.corrections?.lines ?? [], await Corrections.load(job.id));
    signal.throwIfAborted();
    location.hash = addressOf({ job: job.id });
    const action = ["Open it", () => (location.hash = addressOf({ job: own.id }))];
    if (own.corrections)
      showNotice("The earlier transcript is still among your files.", { action, isCalm: true });
  } catch (error) {
    if (signal.aborted) return;
    showStatus(own.summary ?? statusOfJob(own.job));
    throw error;
  } finally {
    byId("again").disabled = false;
  }
}

/** The page's settings go with their tab, and a copy must not store what its job has hidden. */
function redactedLike(job, settings) {
  if (!job.redact.length) return settings;
  const redact = [...new Set([...job.redact, ...settings.redact])];
  return { ...settings, redact, keep_audio: job.keep_audio || settings.keep_audio };
}

async function carryNames(earlier, corrections) {
  const names = [...matchedSpeakers(corrections.lines, earlier)].filter(
    ([, name]) => !isLabel(name),
  );
  if (!names.length) return;
  corrections.change(renamed(corrections.lines, new Map(names)));
  await corrections.flush();
}
