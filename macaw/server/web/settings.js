// The Settings card, read and written under the names of `session.configure` and of an upload.

import { byId } from "./dom.js";
import { readExpectation, showExpectation, showExpectationControls } from "./expectation.js";
import { isEmpty, withoutDefaults } from "./fields.js";
import { allowHotWords, hasHotWordFile, readHotWords, showHotWords } from "./hot-words.js";
import { capabilitiesOf, defaultModel, fetchModels, languageName, languagesOf } from "./models.js";
import { clearRefusal, isRefused, refusalOf, showProblem } from "./refusals.js";
import { remember, remembered } from "./storage.js";

const OFFERED_TRACKS = 16;
const LINES_FOR_LATECOMERS = 10;
// What else a change of each control bears on.
const ALSO_CHANGES = {
  model: ["language", "word_timestamps"],
  diarize: ["speaker_count", "word_timestamps"],
  commit_strategy: ["turn_eagerness"],
};
const REDACTED_BY = { pci: ["card"], aggressive_numbers: ["numbers"] };

const panel = document.querySelector("aside");
const control = (name) => document.getElementsByName(name)[0];
const [model, language, diarize, speakerCount] = [
  "model",
  "language",
  "diarize",
  "speaker_count",
].map(control);
const redactBoxes = [...document.getElementsByName("redact")];
const keptControls = [...panel.querySelectorAll("[id][name], #name, #keep-redacted")];

const valueOf = (name) => ({
  read: () => control(name).value || null,
  show: (value) => (control(name).value = value),
});
const switchOf = (name) => ({
  read: () => control(name).checked,
  show: (isOn) => (control(name).checked = isOn),
});
const linesOf = (name) =>
  control(name)
    .value.split("\n")
    .map((line) => line.trim())
    .filter(Boolean);

// `read` throws a refusal if the control holds something that cannot be sent.
const SHARED = {
  model: valueOf("model"),
  language: { ...valueOf("language"), show: fitToModel },
  vad_sensitivity: valueOf("vad_sensitivity"),
  hot_words: { read: readHotWords, show: showHotWords },
  examples: {
    read: readExamples,
    show: (all) => (control("examples").value = all?.join("\n") ?? ""),
  },
  expect: { read: readExpectation, show: showExpectation },
  smart_format: switchOf("smart_format"),
  profanity_filter: switchOf("profanity_filter"),
  redact: {
    read: () => redactBoxes.filter((box) => box.checked).map((box) => box.value),
    show: showRedaction,
  },
  replace: { read: readReplacements, show: showReplacements },
  diarize: switchOf("diarize"),
  speaker_count: { read: readSpeakerCount, show: (count) => (speakerCount.value = count ?? "") },
};
const LIVE = {
  ...SHARED,
  commit_strategy: valueOf("commit_strategy"),
  turn_eagerness: {
    ...valueOf("turn_eagerness"),
    read: () => (isSemantic() ? control("turn_eagerness").value : "medium"),
  },
  // Only words can show a change of voice inside a turn.
  word_timestamps: { read: () => diarize.checked && givesWordTimes(), show() {} },
  recent_finals: {
    read: () => (control("recent_finals").checked ? LINES_FOR_LATECOMERS : 0),
    show: (count) => (control("recent_finals").checked = count > 0),
  },
  // Unlike the API, the page transcribes everyone unless the lock is chosen.
  multi_speaker_filter: {
    read: () => ({ name: byId("speaker-lock").checked ? "first_speaker_wins" : "pass_through" }),
    show: ({ name }) => (byId("speaker-lock").checked = name !== "pass_through"),
  },
};
const UPLOAD = {
  ...SHARED,
  split_channels: switchOf("split_channels"),
  audio_track: valueOf("audio_track"),
};

let loading = null;
let beingTyped = null;

const read = (table, names = Object.keys(table)) =>
  Object.fromEntries(names.map((name) => [name, table[name].read()]));

export const readSharedSettings = () => read(SHARED);
export const readLiveSettings = () => read(LIVE);
export const readUploadSettings = () => read(UPLOAD);

export const givesWordTimes = () => capabilitiesOf(model.value).word_timestamps;

export const isSame = (one, other) =>
  (isEmpty(one) && isEmpty(other)) || JSON.stringify(one) === JSON.stringify(other);

/** Of live settings, those that somebody has chosen. */
export function chosenOf({ word_timestamps, ...settings }) {
  if (settings.model === defaultModel()) delete settings.model;
  if (settings.multi_speaker_filter.name === "pass_through") delete settings.multi_speaker_filter;
  return withoutDefaults(settings);
}

/** Also proves that the server is there and accepts the key, which a failed socket cannot tell. */
export function loadChoices() {
  loading ??= fetchChoices().finally(() => (loading = null));
  return loading;
}

/** Shows what has changed in a session, but never over text that is being typed or was refused. */
export function showSettings(config, earlier) {
  for (const [name, setting] of Object.entries(LIVE)) {
    const isNew = name in config && !isSame(config[name], earlier[name]);
    if (isNew && name !== beingTyped && !isRefused(name) && !holds(setting, config[name])) {
      setting.show(config[name]);
    }
  }
  fitToModel(language.value);
  noteChange();
}

/** Puts back a choice that the session has refused. Typed text stays, so that it can be mended. */
export function undoChoice(name, config) {
  const isTyped = [...document.getElementsByName(name)].some(
    (each) => "placeholder" in each && each.placeholder,
  );
  if (isTyped || !Object.hasOwn(LIVE, name ?? "")) return;
  LIVE[name].show(config[name]);
  fitToModel(config.language);
  noteChange();
}

/** `listener` gets only what changed, so that it cannot undo a change that is still on its way. */
export function onLiveSettingsChange(listener) {
  panel.addEventListener("change", ({ target: { name } }) => {
    if (!Object.hasOwn(LIVE, name)) return;
    try {
      listener(read(LIVE, [name, ...(ALSO_CHANGES[name] ?? [])]));
    } catch (error) {
      showProblem(error);
    }
  });
}

const isSemantic = () => control("commit_strategy").value === "semantic";

function holds(setting, value) {
  try {
    return isSame(setting.read(), value);
  } catch {
    return true; // What cannot be read is unfinished work.
  }
}

/** Null leaves the server's own examples in force. */
function readExamples() {
  const sentences = linesOf("examples").filter((line) => !line.startsWith("# "));
  if (!/^\[\s*"/.test(control("examples").value.trim())) return sentences.length ? sentences : null;
  try {
    return JSON.parse(control("examples").value);
  } catch (error) {
    throw refusalOf("examples", `The examples are not a valid JSON list: ${error.message}`);
  }
}

function showRedaction(names) {
  const kinds = names.flatMap((name) => REDACTED_BY[name] ?? name);
  for (const box of redactBoxes) box.checked = kinds.includes(box.value) || kinds.includes("pii");
}

function readReplacements() {
  const pair = (line) => {
    const [, phrase, written] = line.match(/^(.+?)\s*=\s*(.*)$/) ?? [];
    if (!phrase) throw refusalOf("replace", `Put an equals sign in the replacement '${line}'.`);
    return [phrase, written];
  };
  return Object.fromEntries(linesOf("replace").map(pair));
}

function showReplacements(pairs) {
  control("replace").value = Object.entries(pairs)
    .map((pair) => pair.join(" = "))
    .join("\n");
}

function readSpeakerCount() {
  if (diarize.checked && !speakerCount.checkValidity()) {
    const range = `from ${speakerCount.min} to ${speakerCount.max}`;
    throw refusalOf("speaker_count", `The number of speakers must be a whole number ${range}.`);
  }
  return diarize.checked && speakerCount.value ? speakerCount.valueAsNumber : null;
}

async function fetchChoices() {
  const models = await fetchModels();
  const kept = model.value
    ? { model: model.value, language: language.value }
    : remembered("settings", {});
  const chosen = models.some(({ id }) => id === kept.model) ? kept.model : defaultModel();
  model.replaceChildren(...models.map(({ id }) => new Option(id, id, false, id === chosen)));
  fitToModel(kept.language);
  noteChange();
}

function fitToModel(wantedLanguage) {
  const { languages, hot_words: takesHotWords, examples } = capabilitiesOf(model.value);
  const options = languagesOf(model.value)
    .map((code) => [languageName(code), code])
    .sort()
    .map(([name, code]) => new Option(name, code));
  // Left alone if it can be, since its list may be open.
  if (language.dataset.model !== model.value) {
    language.replaceChildren(new Option("Detect", "auto"), ...options);
    language.dataset.model = model.value;
  }
  language.value = languagesOf(model.value).includes(wantedLanguage) ? wantedLanguage : "auto";
  const known = languages.length === 1 ? languageName(languages[0]) : "these";
  byId("language-hint").textContent = languages.length ? `This model knows only ${known}.` : "";
  byId("diarize-hint").textContent = givesWordTimes()
    ? ""
    : "This model gives no word times, so a change of voice is placed only roughly.";
  byId("examples-hint").textContent = examples
    ? "Sentences like those that will be said, one on each line."
    : "This model takes no examples.";
  allowHotWords(takesHotWords);
}

const stateOf = (each) => (each.type === "checkbox" ? "checked" : "value");

function noteChange() {
  showExpectationControls();
  byId("eagerness-field").hidden = !isSemantic();
  byId("speaker-count-field").hidden = !diarize.checked;
  byId("keep-redacted-field").hidden = !redactBoxes.some((box) => box.checked);
  // The closed disclosure must still tell that something in it is at work.
  const isOn = (table, name) => !holds(table[name], null);
  const names = [
    "examples",
    "expect",
    "smart_format",
    "profanity_filter",
    "redact",
    "replace",
    "diarize",
  ];
  const shared = [hasHotWordFile(), ...names.map((name) => isOn(SHARED, name))];
  const inUse = {
    live: [...shared, isSemantic()],
    file: [...shared, isOn(UPLOAD, "split_channels"), isOn(UPLOAD, "audio_track")],
  };
  for (const [tab, options] of Object.entries(inUse)) {
    const count = options.filter(Boolean).length;
    byId(`${tab}-options-on`).textContent = count ? `${count} on` : "";
  }
  if (model.value) keep();
}

const keep = () =>
  remember(
    "settings",
    Object.fromEntries(keptControls.map((each) => [each.id, each[stateOf(each)]])),
  );

export function setUpSettings() {
  for (let track = 0; track < OFFERED_TRACKS; track += 1) {
    control("audio_track").add(new Option(`Track ${track}${track ? "" : ", the first"}`, track));
  }
  const kept = remembered("settings", {});
  for (const each of keptControls.filter(({ id }) => id in kept))
    each[stateOf(each)] = kept[each.id];
  noteChange();
  panel.addEventListener("input", ({ target: { name } }) => {
    beingTyped = name;
    clearRefusal(name, false);
  });
  panel.addEventListener("focusout", () => (beingTyped = null));
  panel.addEventListener("change", ({ target }) => {
    beingTyped = null;
    if (target === model) fitToModel(language.value);
    clearRefusal(target.name);
    noteChange();
  });
  addEventListener("pagehide", () => model.value && keep());
}
