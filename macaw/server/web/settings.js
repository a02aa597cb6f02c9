// The Settings card, read and written under the names of `session.configure` and of an upload.

import { byId } from "./dom.js";
import { allowHotWords, hasHotWordFile, readHotWords, showHotWords } from "./hot-words.js";
import { joinList, splitList } from "./lists.js";
import { capabilitiesOf, fetchModels, languageName, languagesOf } from "./models.js";
import { clearRefusal } from "./refusals.js";

const OFFERED_TRACKS = 16;
// What else a change of each control bears on.
const ALSO_CHANGES = {
  model: ["language", "word_timestamps"],
  diarize: ["speaker_count", "word_timestamps"],
  commit_strategy: ["turn_eagerness"],
};

const card = byId("settings");
const controls = Object.fromEntries([...card.querySelectorAll("[name]")].map((c) => [c.name, c]));
const { model, language, expect, diarize, speaker_count: speakerCount } = controls;

let loading = null;
let beingTyped = null;

/** Also proves that the server is there and accepts the key, which a failed socket cannot tell. */
export function loadChoices() {
  loading ??= fetchChoices().finally(() => (loading = null));
  return loading;
}

export const givesWordTimes = () => capabilitiesOf(model.value).word_timestamps;

export function readLiveSettings() {
  return {
    ...readSharedSettings(),
    commit_strategy: controls.commit_strategy.value,
    turn_eagerness: isSemantic() ? controls.turn_eagerness.value : "medium",
    // Only words can show a change of voice inside a turn.
    word_timestamps: diarize.checked && givesWordTimes(),
  };
}

export function readUploadSettings() {
  return {
    ...readSharedSettings(),
    split_channels: controls.split_channels.checked,
    audio_track: controls.audio_track.value || null,
  };
}

/** Shows what is in force, which someone else in the room may have chosen. */
export function showSettings(config) {
  for (const name of ["model", "vad_sensitivity", "commit_strategy", "turn_eagerness"]) {
    controls[name].value = config[name];
  }
  fitToModel(config.language);
  diarize.checked = config.diarize;
  if (beingTyped !== speakerCount) speakerCount.value = config.speaker_count ?? "";
  if (beingTyped !== controls.hot_words) showHotWords(config.hot_words);
  if (beingTyped !== expect) expect.value = writtenExpectation(config.expect ?? []);
  showWhatApplies();
}

/** `listener` gets only what changed, so that it cannot undo a change that is still on its way. */
export function onLiveSettingsChange(listener) {
  card.addEventListener("change", ({ target: { name: changed } }) => {
    const settings = readLiveSettings();
    if (!(changed in settings)) return;
    const names = [changed, ...(ALSO_CHANGES[changed] ?? [])];
    listener(Object.fromEntries(names.map((name) => [name, settings[name]])));
  });
}

const isSemantic = () => controls.commit_strategy.value === "semantic";

/** Those that both a session and an upload take. */
export function readSharedSettings() {
  return {
    model: model.value,
    language: language.value,
    vad_sensitivity: controls.vad_sensitivity.value,
    hot_words: readHotWords(),
    expect: /^\s*digits\s*$/i.test(expect.value) ? "digits" : splitList(expect.value),
    diarize: diarize.checked,
    speaker_count: diarize.checked && speakerCount.value ? speakerCount.valueAsNumber : null,
  };
}

function writtenExpectation(expected) {
  if (expected === "digits") return expected;
  return joinList(expected).replace(/^digits$/i, '"$&"'); // The word, and not any number.
}

async function fetchChoices() {
  const models = await fetchModels();
  const chosen = models.find(({ id }) => id === model.value) ?? models.find((one) => one.default);
  model.replaceChildren(...models.map(({ id }) => new Option(id, id, false, id === chosen.id)));
  fitToModel(language.value);
  showWhatApplies();
}

function fitToModel(wantedLanguage) {
  const { languages, hot_words: takesHotWords } = capabilitiesOf(model.value);
  const options = languagesOf(model.value)
    .map((code) => [languageName(code), code])
    .sort()
    .map(([name, code]) => new Option(name, code, false, code === wantedLanguage));
  language.replaceChildren(new Option("Detect", "auto"), ...options);
  const known = languages.length === 1 ? languageName(languages[0]) : "these";
  byId("language-hint").textContent = languages.length ? `This model knows only ${known}.` : "";
  byId("diarize-hint").textContent = givesWordTimes()
    ? ""
    : "This model gives no word times, so a change of voice is placed only roughly.";
  allowHotWords(takesHotWords);
}

/** The closed disclosure must still tell that something in it is at work. */
function showWhatApplies() {
  byId("eagerness-field").hidden = !isSemantic();
  byId("speaker-count-field").hidden = !diarize.checked;
  const shared = [hasHotWordFile(), expect.value.trim(), diarize.checked];
  const inUse = {
    live: [...shared, isSemantic()],
    file: [...shared, controls.split_channels.checked, controls.audio_track.value],
  };
  for (const [tab, options] of Object.entries(inUse)) {
    const count = options.filter(Boolean).length;
    byId(`${tab}-options-on`).textContent = count ? `${count} on` : "";
  }
}

for (let track = 0; track < OFFERED_TRACKS; track += 1) {
  controls.audio_track.add(new Option(`Track ${track}${track ? "" : ", the first"}`, track));
}
card.addEventListener("input", ({ target }) => {
  beingTyped = target;
  clearRefusal(target); // Not only on leaving, which would move what is being clicked.
});
card.addEventListener("focusout", () => (beingTyped = null));
card.addEventListener("change", ({ target }) => {
  beingTyped = null;
  if (target === model) fitToModel(language.value);
  clearRefusal(target);
  showWhatApplies();
});
