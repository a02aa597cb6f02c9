// Lists of words and phrases, typed or saved, by the rules of macaw/text/lists.py.

import { oneLine } from "./format.js";
import { readText } from "./text-file.js";

const SEPARATORS = ",;\t\n\r\v\f\x85\u2028\u2029\u060c\u3001\uff0c\uff1b";
const MARK = "(?:[-+*\u2013\u2014\u00b7\u2022\u2023\u25a0-\u25ff\uf0b7]|\\d+[.)])";
// An entry in quotes may follow a bullet or number, hold separators, and write a quote as two.
const ENTRY = new RegExp(
  ` *(?:${MARK} *)?["\u201c]((?:[^"\u201c\u201d\n]|"")*)["\u201d] *(?![^${SEPARATORS}])` +
    `|([^${SEPARATORS}]+)`,
  "g",
);
const IN_BRACKETS = /^[\s\x85]*\[([^[\]]*)\][\s\x85]*$/;
const IS_JSON = /^\s*(?:[[{]\s*["'\u2018\u201c\]}]|\[\s*(?:[[{]|(?:[\d.-]+|null|true|false)\s*[,\]]))/;
// A spreadsheet's hint, a comment, or the fence around text that was pasted from Markdown.
const NO_ENTRIES = /^(?:sep=.|# .*|```[\p{L}\p{N}_]*)$/su;
const TERMINAL_COLOURS = /\x1b\[[\d;]*m/g;
const INVISIBLE = /[\u00ad\u061c\u200b\u200e\u200f\u202a-\u202e\u2060\u2066-\u2069\ufeff]/g;
const BULLET = /^(?:\* |[-+\u2013\u2014](?: |$)|[\u00b7\u2022\u2023\u25a0-\u25ff\uf0b7])/;
const NUMBER = /^(\d+)[.)](?: |$)/;
const NEEDS_QUOTES = new RegExp(`[${SEPARATORS}]|^["\u201c[{]|${BULLET.source}|${NUMBER.source}`);

/** An error's message reads on from the file's name. */
export async function readList(file) {
  const lines = (await readText(file)).replace(TERMINAL_COLOURS, "").split("\n");
  const text = lines.filter((line) => !NO_ENTRIES.test(line)).join("\n");
  const entries = distinct(jsonEntries(text) ?? plainEntries(text));
  if (!entries.length) throw new Error("holds no words");
  return entries;
}

/** What was typed in a field. */
export function splitList(text) {
  try {
    return distinct(jsonEntries(text) ?? plainEntries(text));
  } catch {
    return distinct(plainEntries(text));
  }
}

/** What `splitList` reads as these entries. */
export function joinList(entries) {
  const quoted = (entry) => `"${entry.replaceAll('"', '""')}"`;
  return entries.map((entry) => (NEEDS_QUOTES.test(entry) ? quoted(entry) : entry)).join(", ");
}

function plainEntries(text) {
  const found = [...(text.match(IN_BRACKETS)?.[1] ?? text).matchAll(ENTRY)];
  let bare = found.map(([, , entry]) => tidy(entry ?? "").replace(BULLET, ""));
  // A number alone may be part of a name, as in "1. FC Köln".
  const numbers = bare.map((entry, index) => (entry || found[index][0].trim()).match(NUMBER)?.[1]);
  if (numbers.includes("1") && numbers.includes("2")) {
    bare = bare.map((entry) => entry.replace(NUMBER, ""));
  }
  return found.map(([, quoted], index) => quoted?.replaceAll('""', '"') ?? bare[index]);
}

/** It also takes a list as Python prints it, and an object that holds just one list. */
function jsonEntries(text) {
  if (!IS_JSON.test(text.replaceAll("\x85", " "))) return null;
  let entries;
  try {
    const json = text.includes('"') ? text : text.replaceAll("'", '"');
    entries = JSON.parse(json, (_, value) => (typeof value === "number" ? String(value) : value));
  } catch (error) {
    throw new Error(`is not a valid JSON list: ${error.message}`);
  }
  if (!Array.isArray(entries) && Object.keys(entries).length === 1) {
    [entries] = Object.values(entries);
  }
  if (Array.isArray(entries) && entries.every((entry) => typeof entry === "string")) return entries;
  throw new Error("is JSON, but not a list of strings");
}

/** As the server will have it, so that its answer can be compared with it. */
const tidy = (entry) => oneLine(entry.replace(INVISIBLE, "")).normalize("NFC");

const distinct = (entries) => [...new Set(entries.map(tidy).filter(Boolean))];
