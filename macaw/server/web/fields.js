// Settings as the fields of an upload.

const DEFAULTS = {
  language: "auto",
  vad_sensitivity: "normal",
  commit_strategy: "vad",
  turn_eagerness: "medium",
};
// The server keeps each of these parts whole, commas and all.
const LIST_PARTS = { hot_words: "keywords[]" };

export function withoutDefaults(settings) {
  const isSet = ([name, value]) =>
    value !== null && value !== false && value.length !== 0 && value !== DEFAULTS[name];
  return Object.fromEntries(Object.entries(settings).filter(isSet));
}

/** Pairs of a part's name and its text. */
export function formFields(settings) {
  return Object.entries(withoutDefaults(settings)).flatMap(([name, value]) =>
    Array.isArray(value)
      ? value.map((item) => [LIST_PARTS[name] ?? `${name}[]`, item])
      : [[name, String(value)]],
  );
}
