// The list of this key's jobs, with their progress, and the search across their transcripts.

import { addressOf } from "./address.js";
import { getJson, jobPath, request } from "./api.js";
import { byId, element } from "./dom.js";
import { clockTime } from "./format.js";
import { dateOf, isUnfinished, nameOfJob, showProgress, statusOfJob } from "./job-status.js";
import { inPlainWords, showProblem } from "./refusals.js";

const PAGE_JOBS = 50;
const POLL_MS = 1000;
const RETRY_MS = 5000;
const TYPING_PAUSE_MS = 250;

const [list, search] = [byId("jobs"), byId("search")];
let pageCount = 1;
let timer;
/** Only the latest request may draw the list. */
let latest;

export function setUpJobList() {
  search.addEventListener("input", () => {
    pageCount = 1;
    refreshAfter(TYPING_PAUSE_MS);
  });
  byId("more-jobs").addEventListener("click", () => {
    pageCount += 1;
    refreshAfter(0);
  });
}

export function showJobList() {
  byId("library").hidden = false;
  refreshAfter(0);
}

export function hideJobList() {
  byId("library").hidden = true;
  clearTimeout(timer);
  latest = null;
}

function refreshAfter(delayMs) {
  clearTimeout(timer);
  timer = setTimeout(refresh, delayMs);
}

async function refresh() {
  const [own, phrase] = [(latest = {}), search.value.trim()];
  try {
    const { jobs, hasMore } = await fetchJobs(phrase);
    if (latest !== own) return;
    show(jobs, phrase);
    byId("more-jobs").hidden = !hasMore;
    if (jobs.some(isUnfinished)) refreshAfter(POLL_MS);
  } catch (error) {
    if (latest !== own) return;
    byId("job-card").hidden = false;
    byId("jobs-status").textContent = inPlainWords(error);
    if (!(error.status < 500)) refreshAfter(RETRY_MS);
  }
}

async function fetchJobs(phrase) {
  const jobs = [];
  let page = { has_more: true };
  while (page.has_more && jobs.length < pageCount * PAGE_JOBS) {
    const query = { limit: PAGE_JOBS, q: phrase, ...(page.last_id && { after: page.last_id }) };
    page = await getJson(`v1/jobs?${new URLSearchParams(query)}`);
    jobs.push(...page.data);
  }
  return { jobs: jobs.filter(({ status }) => status !== "cancelled"), hasMore: page.has_more };
}

/** Rows are kept and updated, so that the focus stays where it is. */
function show(jobs, phrase) {
  const earlier = new Map([...list.children].map((row) => [row.dataset.id, row]));
  const rows = jobs.map((job) => updated(earlier.get(job.id) ?? newRow(job), job));
  const wanted = new Set(rows);
  [...list.children].filter((row) => !wanted.has(row)).forEach((row) => row.remove());
  rows.forEach(
    (row, at) => list.children[at] !== row && list.insertBefore(row, list.children[at] ?? null),
  );
  byId("job-card").hidden = !jobs.length && !phrase && document.activeElement !== search;
  byId("jobs-status").textContent = phrase && !jobs.length ? `No transcript has “${phrase}”.` : "";
}

function newRow(job) {
  const name = nameOfJob(job);
  const link = element(
    "a",
    { className: "name", href: addressOf({ job: job.id }), dir: "auto" },
    name,
  );
  const about = element(
    "div",
    {},
    link,
    element("p", { className: "hint" }),
    element("progress", { ariaLabel: `Progress of ${name}` }),
    element("ul", { className: "hits" }),
  );
  const onclick = () => erase(job).catch(showProblem);
  const button = element(
    "button",
    { className: "quiet", ariaLabel: `Delete ${name}`, onclick },
    "Delete",
  );
  const row = element("li", { className: "job" }, about, button);
  row.dataset.id = job.id;
  return row;
}

function updated(row, job) {
  const status = row.querySelector(".hint");
  status.textContent = `${dateOf(job.created_at, "short")} · ${statusOfJob(job)}`;
  status.classList.toggle("refusal", job.status === "failed");
  showProgress(row.querySelector("progress"), job);
  const hits = job.hits.map(({ start, text }) => {
    const parts = [
      element("span", { className: "time" }, clockTime(start * 1000)),
      element("bdi", {}, text),
    ];
    return element(
      "li",
      {},
      element("a", { href: addressOf({ job: job.id, at: start }) }, ...parts),
    );
  });
  row.querySelector(".hits").replaceChildren(...hits);
  return row;
}

async function erase(job) {
  if (!confirm(`Delete “${nameOfJob(job)}”, with its audio, its text and its corrections?`)) return;
  await request(jobPath(job.id), { method: "DELETE" });
  byId("choose").focus();
  refreshAfter(0);
}
