// Says what went wrong in the page's own words, and beside the control that it concerns.

import { byId, element } from "./dom.js";
import { capitalised } from "./format.js";
import { clearNotice, showNotice } from "./notice.js";

// The API's names for what the page's controls set.
const LABELS = {
  model: "Model",
  language: "Language",
  vad_sensitivity: "Sensitivity",
  hot_words: "Hot words",
  keywords: "Hot words",
  examples: "Example sentences",
  expect: "Listen for",
  smart_format: "Format numbers and dates",
  profanity_filter: "Mask swear words",
  redact: "Redact",
  replace: "Replacements",
  commit_strategy: "A turn ends",
  turn_eagerness: "Eagerness",
  audio_track: "Sound track",
  split_channels: "Each channel is a speaker",
  diarize: "Tell speakers apart by voice",
  speaker_count: "Number of speakers",
  multi_speaker_filter: "One speaker at a time",
  recent_finals: "Show latecomers the last lines",
  q: "Search",
  participant_id: "Your name",
};
// Elsewhere in a message, these are ordinary words.
const ORDINARY = ["model", "language", "examples", "expect", "replace", "keywords", "q"];

export const labelOf = (name) => `“${LABELS[name]}”`;

export const refusalOf = (param, message) => Object.assign(new Error(message), { param });

/** Text in quotes is the user's own, and stays as it is. */
export function inPlainWords({ message, param }) {
  const named = message.replace(/(?<!\w)'[^']*'|`?\b([a-z_]+)\b(?:=true)?`?/g, (all, name, at) => {
    const isOrdinary = ORDINARY.includes(name) && !all.startsWith("`");
    const isSubject = at === 0 && name === param && name !== "model" && name !== "language";
    return Object.hasOwn(LABELS, name ?? "") && (isSubject || !isOrdinary) ? labelOf(name) : all;
  });
  return capitalised(named);
}

export const isRefused = (name) => Boolean(byId(`${name}-refusal`));

/** Takes an error as the server describes it. */
export function showProblem(error) {
  const name = error.param === "keywords" ? "hot_words" : error.param;
  showNotice(inPlainWords(error), { about: name });
  const controls = name ? [...document.getElementsByName(name)] : [];
  const control = controls.findLast((each) => !each.closest("[hidden]"));
  if (!control) return;
  byId(`${name}-refusal`)?.remove();
  const id = `${name}-refusal`;
  const reason = element("p", { id, className: "hint refusal" }, inPlainWords(error));
  control.closest(".field").append(reason);
  control.setAttribute("aria-invalid", true);
  control.setAttribute("aria-errormessage", id);
  if (byId("more").contains(control)) byId("more").open = true;
}

/** The banner goes only once the change is made, as it would move what is being clicked. */
export function clearRefusal(name, withBanner = true) {
  byId(`${name}-refusal`)?.remove();
  document.getElementsByName(name).forEach((control) => control.removeAttribute("aria-invalid"));
  if (withBanner) clearNotice(name);
}

export function clearProblems() {
  clearNotice();
  document.querySelectorAll("[aria-invalid]").forEach(({ name }) => clearRefusal(name));
}
