// Lists of words and phrases, typed or saved, by the rules of macaw/text/lists.py.

import { oneLine } from "./format.js";
import { readText } from "./text-file.js";

const SEPARATORS = ",;\t\n\r\v\f\x85\u2028\u2029\u060c\u3001\uff0c\uff1b";
// An entry in quotes may hold separators, and writes a quote as two.
const ENTRY = new RegExp(
  ` *["\u201c]((?:[^"\u201d\n]|"")*)["\u201d] *(?![^${SEPARATORS}])|([^${SEPARATORS}]+)`,
  "g",
);
const NEEDS_QUOTES = new RegExp(`[${SEPARATORS}]|^["\u201c[]`);
// A spreadsheet's hint, a comment, or the fence around text that was pasted from Markdown.
const NO_ENTRIES = /^(?:sep=.|# .*|```[\p{L}\p{N}_]*)$/su;
const INVISIBLE = /[\u00ad\u200b\u2060]/g;
const TERMINAL_COLOURS = /\x1b\[[\d;]*m/g;

/** An error's message reads on from the file's name. */
export async function readList(file) {
  const lines = (await readText(file)).replace(TERMINAL_COLOURS, "").split("\n");
  const text = lines.filter((line) => !NO_ENTRIES.test(line)).join("\n");
  const entries = tidy(jsonEntries(text) ?? plainEntries(text));
  if (!entries.length) throw new Error("holds no words");
  return entries;
}

/** What was typed in a field. */
export function splitList(text) {
  try {
    return tidy(jsonEntries(text) ?? plainEntries(text));
  } catch {
    return tidy(plainEntries(text));
  }
}

/** What `splitList` reads as these entries. */
export function joinList(entries) {
  const quoted = (entry) => `"${entry.replaceAll('"', '""')}"`;
  return entries.map((entry) => (NEEDS_QUOTES.test(entry) ? quoted(entry) : entry)).join(", ");
}

function plainEntries(text) {
  return [...text.matchAll(ENTRY)].map(([, quoted, bare]) => bare ?? quoted.replaceAll('""', '"'));
}

function jsonEntries(text) {
  if (!/^\s*\[\s*"/.test(text)) return null;
  let entries;
  try {
    entries = JSON.parse(text);
  } catch (error) {
    throw new Error(`is not a valid JSON list: ${error.message}`);
  }
  if (entries.every((entry) => typeof entry === "string")) return entries;
  throw new Error("is a JSON list that holds more than strings");
}

/** As the server will have them, so that its answer can be compared with them. */
function tidy(entries) {
  const tidied = entries.map((entry) => oneLine(entry.replace(INVISIBLE, "")).normalize("NFC"));
  return [...new Set(tidied.filter(Boolean))];
}
