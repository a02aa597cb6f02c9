// What the server found in a turn or a file: the expected answer, a grammar's slots, and values.

import { element } from "./dom.js";
import { capitalised } from "./format.js";

/** Takes a final or a JSON result. Each has `text`, `kind`, and the words that it `standsFor`. */
export function findingsOf({ match, match_confidence: confidence, slots, entities = [] }) {
  const sure = typeof confidence === "number" ? `${Math.round(100 * confidence)}% sure` : match;
  const answer = match
    ? { text: `Match: ${match}`, kind: "match", title: sure }
    : { text: "No match" };
  return [
    ...(match === undefined ? [] : [{ ...answer, standsFor: match }]),
    ...Object.entries(slots ?? {}).map(([name, value]) => ({
      text: `${name}: ${value}`,
      kind: "slot",
    })),
    ...entities.map(({ type, text, value }) => ({
      text: `${capitalised(type)}: ${value}`,
      kind: "entity",
      standsFor: text,
    })),
  ];
}

export const chip = ({ text, kind = "", title = text }) =>
  element("span", { className: `chip ${kind}`, title }, text);
