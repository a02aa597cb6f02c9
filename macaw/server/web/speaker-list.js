// The speakers of an open transcript: a colour for each, and the list above the text.

import { byId, element } from "./dom.js";
import { clockTime } from "./format.js";
import { renamed } from "./lines.js";
import { nameButton } from "./speaker-names.js";
import { letters, voiceColour } from "./speakers.js";

const legend = byId("file-speakers");

export const isLabel = (speaker) => /^[A-Z]{1,2}$/.test(speaker);

export const shownName = (speaker) => (isLabel(speaker) ? `Speaker ${speaker}` : speaker);

export class SpeakerList {
  #corrections;
  /** By speaker. A number is given once, so that no edit changes anyone's colour. */
  #numbers = new Map();
  #drawn;

  constructor(corrections) {
    this.#corrections = corrections;
  }

  /** Those who have a line, in the order of their keys 1 to 9. */
  get speakers() {
    const present = new Set(this.#corrections.lines.map(({ speaker }) => speaker).filter(Boolean));
    present.forEach((speaker) => this.#numberOf(speaker));
    return [...present].sort((one, other) => this.#numberOf(one) - this.#numberOf(other));
  }

  /** A is left for the other lines of a transcript that has no speakers yet. */
  get unusedLabel() {
    const { speakers } = this;
    let index = Math.max(1, speakers.length);
    while (speakers.includes(letters(index))) index += 1;
    return letters(index);
  }

  colourOf(speaker) {
    return voiceColour(this.#numberOf(speaker));
  }

  buttonFor(speaker) {
    const look = { name: shownName(speaker), colour: this.colourOf(speaker) };
    return nameButton(look, (name) =>
      this.#rename(speaker, name.replace(/^Speaker (?=[A-Z]{1,2}$)/, "")),
    );
  }

  draw() {
    const spokenS = new Map(this.speakers.map((speaker) => [speaker, 0]));
    for (const { speaker, start, end } of this.#corrections.lines.filter((line) => line.speaker)) {
      spokenS.set(speaker, spokenS.get(speaker) + end - start);
    }
    // Not while nothing has changed, as a name may be being typed.
    if (this.#drawn === (this.#drawn = JSON.stringify([...spokenS]))) return;
    const items = [...spokenS].map(([speaker, seconds]) => {
      const time = element(
        "span",
        { className: "time", title: "Time spoken" },
        clockTime(seconds * 1000),
      );
      return element("li", {}, this.buttonFor(speaker), time);
    });
    legend.hidden = !items.length;
    legend.querySelector("ul").replaceChildren(...items);
  }

  #numberOf(speaker) {
    if (!this.#numbers.has(speaker))
      this.#numbers.set(speaker, new Set(this.#numbers.values()).size);
    return this.#numbers.get(speaker);
  }

  #rename(speaker, name) {
    if (!this.speakers.includes(name)) this.#numbers.set(name, this.#numberOf(speaker));
    this.#corrections.change(renamed(this.#corrections.lines, new Map([[speaker, name]])));
    return legend.querySelectorAll("button")[this.speakers.indexOf(name)];
  }
}
