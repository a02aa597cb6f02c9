// The Settings card, read and written under the names of `session.configure`.

import { getJson } from "./api.js";
import { byId } from "./dom.js";
import { capitalised } from "./format.js";

const [model, language, sensitivity, hotWords] = ["model", "language", "sensitivity", "hot-words"]
  .map(byId);

let models = [];
let languageNames = {};
let loading = null;
let isTypingHotWords = false;

/** Also proves that the server is there and accepts the key, which a failed socket cannot tell. */
export function loadChoices() {
  loading ??= fetchChoices().finally(() => (loading = null));
  return loading;
}

export const modelCapabilities = () => models.find(({ id }) => id === model.value)?.capabilities;

export function readSettings() {
  return {
    model: model.value,
    language: language.value,
    vad_sensitivity: sensitivity.value,
    hot_words: hotWords.value.split(/[,，、]/).map((word) => word.trim()).filter(Boolean),
  };
}

/** Shows what is in force, which someone else in the room may have chosen. */
export function showSettings(config) {
  model.value = config.model;
  fitToModel(config.language);
  sensitivity.value = config.vad_sensitivity;
  if (!isTypingHotWords) hotWords.value = config.hot_words.join(", ");
}

/** `listener` gets only what changed, so that it cannot undo a change that is still on its way. */
export function onSettingsChange(listener) {
  byId("settings").addEventListener("change", ({ target }) => {
    const settings = readSettings();
    const names = target === model ? ["model", "language"] : [target.name];
    listener(Object.fromEntries(names.map((name) => [name, settings[name]])));
  });
}

async function fetchChoices() {
  languageNames = await getJson("web/languages.json");
  models = (await getJson("v1/models")).data;
  const chosen = models.find(({ id }) => id === model.value) ?? models.find((one) => one.default);
  model.replaceChildren(...models.map(({ id }) => new Option(id, id, false, id === chosen.id)));
  fitToModel(language.value);
}

function fitToModel(wantedLanguage) {
  const { languages, hot_words: takesHotWords } = modelCapabilities();
  const options = (languages.length ? languages : Object.keys(languageNames))
    .map((code) => [capitalised(languageNames[code] ?? code), code])
    .sort()
    .map(([name, code]) => new Option(name, code, false, code === wantedLanguage));
  language.replaceChildren(new Option("Detect", "auto"), ...options);
  hotWords.disabled = !takesHotWords;
  byId("hot-words-hint").textContent = takesHotWords
    ? "Separate them with commas."
    : "This model takes no hot words.";
}

model.addEventListener("change", () => fitToModel(language.value));
for (const type of ["input", "change", "blur"]) {
  hotWords.addEventListener(type, () => (isTypingHotWords = type === "input"));
}
