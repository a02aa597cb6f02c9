// Keeps the page's controls and a session's settings in step. All in a room share one set.

import { listed } from "./format.js";
import { showNotice } from "./notice.js";
import { labelOf, showProblem } from "./refusals.js";
import { chosenOf, isSame, showSettings, undoChoice } from "./settings.js";

// A guest's lists are added to the room's, which takes nothing from anyone.
const ADDED_BY_GUESTS = ["hot_words", "redact"];

export class SharedSettings {
  #connection;
  #shown;
  #inForce;
  /** Until a session that we opened has taken our settings. */
  #isUnset;

  /** `own` are the page's settings, and `created` is the session's first event. */
  constructor(connection, own, { config, participants }) {
    [this.#connection, this.#shown, this.#inForce] = [connection, own, config];
    this.#isUnset = participants.length === 1;
    if (this.#isUnset) this.change(own);
    else this.#join(own, config);
  }

  change(changes) {
    this.#connection.sendCommand("session.configure", changes);
  }

  takeConfig(config) {
    showSettings(config, this.#shown);
    [this.#shown, this.#inForce, this.#isUnset] = [config, config, false];
  }

  takeError(error) {
    // Going on would transcribe without anything that the user has set.
    const isFatal = this.#isUnset || error.param === "input_sample_rate";
    if (isFatal && !("segment_id" in error)) return this.#connection.end(error);
    showProblem(error);
    undoChoice(error.code === "too_many_models" ? "model" : error.param, this.#inForce);
  }

  #join(own, config) {
    const differing = Object.keys(chosenOf(own)).filter((name) => !isSame(own[name], config[name]));
    const replaced = differing.filter((name) => !ADDED_BY_GUESTS.includes(name));
    const added = differing.filter((name) => ADDED_BY_GUESTS.includes(name));
    const joined = (name) => [name, [...new Set([...config[name], ...own[name]])]];
    if (added.length) this.change(Object.fromEntries(added.map(joined)));
    if (!replaced.length) return;
    const useOwn = () => this.change(Object.fromEntries(replaced.map((name) => [name, own[name]])));
    showNotice(`The room’s settings have replaced yours for ${listed(replaced.map(labelOf))}.`, {
      action: ["Use mine for everyone", useOwn],
      about: "room",
      isCalm: true,
    });
  }
}
