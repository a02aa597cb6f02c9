// Settings as the fields of an upload.

const DEFAULTS = {
  language: "auto",
  vad_sensitivity: "normal",
  commit_strategy: "vad",
  turn_eagerness: "medium",
};
// The server keeps each of these parts whole, commas and all.
const LIST_PARTS = { hot_words: "keywords[]", expect: "expect[]", redact: "redact[]" };

export const isEmpty = (value) =>
  !value || (typeof value === "object" && Object.keys(value).length === 0);

export function withoutDefaults(settings) {
  const isSet = ([name, value]) => !isEmpty(value) && value !== DEFAULTS[name];
  return Object.fromEntries(Object.entries(settings).filter(isSet));
}

/** Pairs of a part's name and its text. */
export function formFields(settings) {
  return Object.entries(withoutDefaults(settings)).flatMap(([name, value]) =>
    Array.isArray(value) && name in LIST_PARTS
      ? value.map((item) => [LIST_PARTS[name], item])
      : [[name, typeof value === "object" ? JSON.stringify(value) : String(value)]],
  );
}
