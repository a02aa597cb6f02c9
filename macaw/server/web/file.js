// The Files tab. It takes files, and shows the list of jobs or the one job that the address names.

import { addressOf, addressPart } from "./address.js";
import { byId, onFileChosen } from "./dom.js";
import { hideJobList, setUpJobList, showJobList } from "./job-list.js";
import { closeJob, openJob, openJobId, setUpJobView } from "./job-view.js";
import { showTab } from "./tabs.js";
import { addUploads } from "./uploads.js";

const LIST_ADDRESS = addressOf({ tab: "files" });

export function setUpFiles() {
  setUpJobList();
  setUpJobView();
  onFileChosen(byId("choose"), (...files) => take(files), { multiple: true });
  for (const type of ["dragover", "dragleave", "drop"]) addEventListener(type, onDrag);
  addEventListener("hashchange", followAddress);
  followAddress();
}

/** A job that was open is still there after a look at the other tab. */
export function chooseTab(panelId) {
  const files = openJobId() ? addressOf({ job: openJobId() }) : LIST_ADDRESS;
  history.replaceState(null, "", panelId === "file" ? files : location.pathname);
  followAddress();
}

function followAddress() {
  const jobId = addressPart("job");
  const isList = addressPart("tab") === "files";
  showTab(jobId || isList ? "file" : "live");
  if (isList) {
    closeJob();
    showJobList();
  } else {
    hideJobList();
  }
  if (jobId) openJob(jobId, addressPart("at") && Number(addressPart("at")));
}

// Anywhere on the page, or a near miss would make the browser leave it for the file.
function onDrag(event) {
  const { types, files } = event.dataTransfer;
  if (!types.includes("Files")) return;
  event.preventDefault();
  document.body.classList.toggle("dragging", event.type === "dragover");
  if (event.type === "drop" && files.length) take([...files]);
}

/** A file that comes alone is opened, unless the user has gone on to something else. */
function take(files) {
  location.hash = LIST_ADDRESS;
  addUploads(files, (job) => {
    if (location.hash !== LIST_ADDRESS) return;
    if (files.length === 1) location.hash = addressOf({ job: job.id });
    else showJobList();
  });
}
