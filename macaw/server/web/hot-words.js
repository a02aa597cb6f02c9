// The hot words: those that were typed, and those of a file, which are too many to show.

import { byId, onFileChosen } from "./dom.js";
import { counted } from "./format.js";
import { joinList, readList, splitList } from "./lists.js";
import { showNotice } from "./notice.js";
import { remember, remembered } from "./storage.js";

const NO_FILE = { name: "", words: [] };

const [field, choose, remove] = ["hot-words", "choose-list", "remove-list"].map(byId);

let fileWords = [];
let usesFile = false;

export const hasHotWordFile = () => usesFile;

export const readHotWords = () => [
  ...new Set([...splitList(field.value), ...(usesFile ? fileWords : [])]),
];

export function showHotWords(inForce) {
  const [all, typed] = [new Set(inForce), new Set(splitList(field.value))];
  // The file is not forgotten: this may be the answer to a command from before it was chosen.
  useFile(fileWords.length > 0 && fileWords.every((word) => all.has(word)));
  const listed = new Set(usesFile ? fileWords : []);
  field.value = joinList(inForce.filter((word) => typed.has(word) || !listed.has(word)));
}

export function allowHotWords(isAllowed) {
  field.disabled = choose.disabled = !isAllowed;
  byId("hot-words-hint").textContent = isAllowed
    ? "Separate them with commas."
    : "This model takes no hot words.";
  byId("list-hint").textContent = isAllowed
    ? "A text or CSV file, with a term on each line."
    : "This model cannot use a list either.";
}

function useFile(isUsed) {
  usesFile = isUsed;
  byId("list").hidden = !isUsed;
  choose.hidden = byId("list-hint").hidden = isUsed;
}

function showFile({ name, words }) {
  fileWords = words;
  byId("list-name").textContent = byId("list-name").title = name;
  byId("list-size").textContent = counted(words.length, "hot word");
  useFile(words.length > 0);
}

function changeFile(file) {
  showFile(file);
  remember("hot-word-file", file);
  (usesFile ? remove : choose).focus();
  field.dispatchEvent(new Event("change", { bubbles: true }));
}

onFileChosen(choose, async (file) => {
  try {
    changeFile({ name: file.name, words: await readList(file) });
  } catch (error) {
    showNotice(`The file “${file.name}” ${error.message}.`);
  }
});
remove.addEventListener("click", () => changeFile(NO_FILE));
showFile(remembered("hot-word-file", NO_FILE));
