// The controls of `expect`: a list of answers, a kind of value, or a grammar.

import { byId } from "./dom.js";
import { joinList, splitList } from "./lists.js";
import { refusalOf } from "./refusals.js";

const KINDS_WITH_LENGTH = ["digits", "letters", "code", "phone", "card"];

const [kind, answers, length, pattern, grammar] = [
  "kind",
  "answers",
  "length",
  "pattern",
  "grammar",
]
  .map((part) => `expect-${part}`)
  .map(byId);

export function readExpectation() {
  if (kind.value === "answers") {
    return /^\s*digits\s*$/i.test(answers.value) ? "digits" : splitList(answers.value);
  }
  if (kind.value === "grammar") return readGrammar();
  const expectation = { kind: kind.value };
  if (KINDS_WITH_LENGTH.includes(kind.value)) {
    if (!length.checkValidity()) throw refusalOf("expect", "The length must be a whole number.");
    if (length.value) expectation.length = length.valueAsNumber;
  }
  if (kind.value === "code" && pattern.value.trim()) expectation.pattern = pattern.value.trim();
  return expectation;
}

/** JSON as the API takes it, or else a sentence template on each line. */
function readGrammar() {
  const text = grammar.value.trim();
  if (!text) return null;
  if (!/^\{\s*["'“}]/.test(text)) {
    return {
      sentences: text
        .split("\n")
        .map((line) => line.trim())
        .filter(Boolean),
    };
  }
  try {
    return JSON.parse(text);
  } catch (error) {
    throw refusalOf("expect", `The grammar is not valid JSON: ${error.message}`);
  }
}

export function showExpectation(expected) {
  kind.value = expected?.kind ?? (expected?.sentences ? "grammar" : "answers");
  if (expected?.kind)
    [length.value, pattern.value] = [expected.length ?? "", expected.pattern ?? ""];
  else if (expected?.sentences) grammar.value = JSON.stringify(expected, null, 2);
  else if (expected === "digits") answers.value = expected;
  // In quotes it is the word, and not any number.
  else answers.value = joinList(expected ?? []).replace(/^digits$/i, '"$&"');
}

export function showExpectationControls() {
  answers.parentElement.hidden = kind.value !== "answers";
  length.parentElement.hidden = !KINDS_WITH_LENGTH.includes(kind.value);
  pattern.parentElement.hidden = kind.value !== "code";
  grammar.parentElement.hidden = kind.value !== "grammar";
}
