// A job's name and status in words, for the list and for the job's own view.

import { clockTime } from "./format.js";
import { inPlainWords } from "./refusals.js";

// After this long without headway, a job is probably waiting for its model.
const LONG_START_S = 6;

export const nameOfJob = (job) => job.tag ?? `Job ${job.id.slice(0, 8)}`;

export const isUnfinished = ({ status }) => status === "queued" || status === "running";

const firstSeenRunning = new Map();

export function statusOfJob(job) {
  if (job.status === "queued") return "Waiting for its turn";
  if (job.status === "cancelled") return "Cancelled";
  if (job.status === "failed") return `Not transcribed. ${inPlainWords(job.error)}`;
  if (job.status === "done")
    return `${clockTime(job.duration * 1000)}${job.revision ? " · corrected" : ""}`;
  if (job.progress) return `Transcribing: ${Math.floor(100 * job.progress)}%`;
  // By our own clock, which need not agree with the server's.
  if (!firstSeenRunning.has(job.id)) firstSeenRunning.set(job.id, performance.now());
  return performance.now() - firstSeenRunning.get(job.id) < 1000 * LONG_START_S
    ? "Transcribing…"
    : "Transcribing… A model is downloaded when it is first used, which can take minutes.";
}

export function showProgress(bar, job) {
  bar.hidden = job.status !== "running";
  if (job.progress) bar.value = job.progress;
  else bar.removeAttribute("value");
}

export const dateOf = (epochS, timeStyle) =>
  new Date(1000 * epochS).toLocaleString("en-GB", { dateStyle: "medium", timeStyle });
