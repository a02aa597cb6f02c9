// Files on their way to the server, one at a time. Each becomes a job there.

import { upload } from "./api.js";
import { byId, element } from "./dom.js";
import { formFields } from "./fields.js";
import { oneLine } from "./format.js";
import { clearProblems, inPlainWords, showProblem } from "./refusals.js";
import { loadChoices, readUploadSettings } from "./settings.js";

const MAX_TAG_CHARS = 500;

/** By job id, the files that this tab has sent. They play without a download. */
export const sentFiles = new Map();

const unsent = new Set();
let queue = Promise.resolve();

/** `onJob` gets each job once the server has stored it. */
export function addUploads(files, onJob) {
  clearProblems();
  const settings = currentSettings();
  settings.catch(() => {}); // Each upload reports it, when its turn comes.
  for (const file of files) byId("uploads").append(uploadRow(file, settings, onJob));
}

export async function currentSettings() {
  await loadChoices();
  const settings = readUploadSettings();
  const wantsAudio = settings.redact.length > 0 && byId("keep-redacted").checked;
  return { ...settings, keep_audio: wantsAudio || "unless_redacted" };
}

/** `handlers` are the `signal` and `onProgress` of `upload`. */
export async function makeJob(file, settings, handlers) {
  const tag = [...oneLine(file.name)].slice(0, MAX_TAG_CHARS).join("");
  const job = await upload("v1/jobs", formFields({ ...settings, tag }), file, handlers);
  sentFiles.set(job.id, file);
  return job;
}

function uploadRow(file, settings, onJob) {
  const work = new AbortController();
  const status = element("p", { className: "hint" }, "Waiting to be sent");
  const progress = element("progress", { ariaLabel: `Upload of ${file.name}`, value: 0 });
  const cancel = element("button", { ariaLabel: `Cancel ${file.name}` }, "Cancel");
  const name = element("bdi", { className: "name" }, file.name);
  const row = element(
    "li",
    { className: "job" },
    element("div", {}, name, status, progress),
    cancel,
  );
  const onProgress = (fraction) => {
    progress.value = fraction;
    status.textContent = `Sending: ${Math.floor(100 * fraction)}%. Keep this tab open until it is sent.`;
  };
  cancel.onclick = () => {
    work.abort();
    unsent.delete(row);
    row.remove();
  };

  function showFailure(error) {
    if (work.signal.aborted) return;
    if (error.param && error.param !== "file") showProblem(error);
    Object.assign(status, { textContent: inPlainWords(error), className: "hint refusal" });
    status.setAttribute("role", "alert");
    Object.assign(cancel, { textContent: "Dismiss", ariaLabel: `Dismiss ${file.name}` });
    progress.remove();
    const onclick = () => {
      row.remove();
      addUploads([file], onJob);
    };
    if (error.code !== "unreadable_file")
      cancel.before(element("button", { onclick }, "Try again"));
  }

  unsent.add(row);
  queue = queue
    .then(async () => {
      const job = await makeJob(file, await settings, { signal: work.signal, onProgress });
      row.remove();
      onJob(job);
    })
    .catch(showFailure)
    .finally(() => unsent.delete(row));
  return row;
}

addEventListener("beforeunload", (event) => unsent.size && event.preventDefault());
