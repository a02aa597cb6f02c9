// What the server's models can do, and the names of languages.

import { getJson } from "./api.js";
import { capitalised } from "./format.js";

let models = [];
let languageNames = {};

export async function fetchModels() {
  languageNames = await getJson("web/languages.json");
  models = (await getJson("v1/models")).data;
  return models;
}

export const defaultModel = () => models.find((one) => one.default).id;

export const capabilitiesOf = (name) => models.find(({ id }) => id === name)?.capabilities;

export const languageName = (code) => capitalised(languageNames[code] ?? code);

export function languagesOf(name) {
  const { languages } = capabilitiesOf(name);
  return languages.length ? languages : Object.keys(languageNames);
}
