// The speakers of a file: a colour for each, and a name that a click changes.

import { byId, element } from "./dom.js";
import { clockTime, oneLine } from "./format.js";
import { voiceColour } from "./speakers.js";

const MAX_NAME_CHARS = 40;

const legend = byId("file-speakers");
/** By label, in the order of first speaking. */
let speakers = new Map();

/** From label to name, for those who were renamed. */
export const givenNames = () =>
  new Map([...speakers].filter(([, { name }]) => name).map(([label, { name }]) => [label, name]));

export function showSpeakers(segments) {
  speakers = new Map();
  for (const { speaker: label, start, end } of segments.filter(({ speaker }) => speaker)) {
    const colour = voiceColour(speakers.size);
    if (!speakers.has(label)) speakers.set(label, { colour, name: "", spokenS: 0, buttons: [] });
    speakers.get(label).spokenS += end - start;
  }
  const entries = [...speakers].map(([label, { spokenS }]) => {
    const time = { className: "time", title: "Time spoken" };
    return element("li", {}, nameButton(label), element("span", time, clockTime(spokenS * 1000)));
  });
  legend.hidden = !entries.length;
  legend.querySelector("ul").replaceChildren(...entries);
}

export const colourOf = (label) => `var(${speakers.get(label).colour})`;

export function nameButton(label) {
  const button = element("button", { className: "speaker", dir: "auto" });
  button.style.color = colourOf(label);
  // Or a name being edited would close first, and move this button from under the pointer.
  button.onmousedown = (event) => event.preventDefault();
  button.onclick = () => edit(label, button);
  speakers.get(label).buttons.push(button);
  showName(label, button);
  return button;
}

function showName(label, button) {
  button.textContent = speakers.get(label).name || `Speaker ${label}`;
  button.title = `Rename ${button.textContent}`;
}

function edit(label, button) {
  const speaker = speakers.get(label);
  const field = element("input", {
    className: "rename",
    ariaLabel: `Name of speaker ${label}`,
    placeholder: `Speaker ${label}`,
    value: speaker.name,
    maxLength: MAX_NAME_CHARS,
    dir: "auto",
  });
  field.onblur = () => {
    field.onblur = null;
    speaker.name = oneLine(field.value);
    speaker.buttons.forEach((each) => showName(label, each));
    field.replaceWith(button);
  };
  field.onkeydown = (event) => {
    if (event.isComposing || !["Enter", "Escape"].includes(event.key)) return;
    event.preventDefault(); // Or this Enter would go on to press the button.
    if (event.key === "Escape") field.value = speaker.name;
    field.blur();
    button.focus();
  };
  button.replaceWith(field);
  field.focus();
  field.select();
}
