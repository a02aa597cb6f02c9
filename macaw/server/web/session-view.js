// Shows one session's events: in the transcript, on the timeline and as the two chips.

import { byId } from "./dom.js";
import { SessionClock } from "./session-clock.js";
import { Speakers } from "./speakers.js";
import { Timeline } from "./timeline.js";
import {
  abandonOpenTurns,
  beginTurn,
  forgetOpenTurns,
  hasTurn,
  showFinal,
  showPartial,
} from "./turns.js";

const timeline = new Timeline(byId("timeline"));

export class SessionView {
  #clock;
  #speakers;

  constructor(ownId, joinedMs, state) {
    this.#clock = new SessionClock(ownId, joinedMs);
    this.#speakers = new Speakers(ownId);
    timeline.restart(this.#clock);
    showState(state, joinedMs);
  }

  showAudio({ durationMs, levelDbfs }) {
    this.#clock.advance(durationMs);
    timeline.addLevel(levelDbfs);
  }

  showEvent(event) {
    this.#clock.observe(event);
    const { segment_id: segmentId, participant_id: who, timestamp_ms: timeMs } = event;
    const speaker = who && this.#speakers.describe(who);
    // Not only on `vad.speech_start`: someone may have been speaking when we joined.
    if (speaker && segmentId !== undefined && !hasTurn(segmentId)) {
      beginTurn(segmentId, speaker, event.start_ms ?? timeMs);
      timeline.begin("speech", segmentId, event.start_ms ?? timeMs, speaker);
    }
    switch (event.type) {
      case "vad.speech_end":
        return timeline.end("speech", segmentId, timeMs);
      case "transcript.partial":
        return showPartial(segmentId, event.text, event.stable_text);
      case "transcript.final":
        timeline.end("speech", segmentId, event.end_ms);
        return showFinal(segmentId, event.text, Math.max(0, this.#clock.nowMs(who) - event.end_ms));
      case "speaker.locked":
        timeline.begin("lock", who, timeMs, speaker);
        return showChip("lock", { ...speaker, name: `Lock: ${speaker.name}` });
      case "speaker.released":
        timeline.end("lock", who, timeMs);
        return showChip("lock", null);
      case "session.state":
        return showState(event.state, timeMs);
    }
  }

  /** A new session has taken over, and hears again whatever had no final. */
  startAfresh(timeMs) {
    forgetOpenTurns();
    timeline.forgetOpenSpans();
    showChip("lock", null);
    showState("init", timeMs);
  }

  close() {
    abandonOpenTurns();
    showChip("lock", null);
    showChip("state", null);
  }
}

function showState(state, timeMs) {
  const look = { name: state, colour: `--state-${state}` };
  timeline.end("state", null, timeMs);
  timeline.begin("state", null, timeMs, look);
  showChip("state", look);
}

function showChip(id, look) {
  const chip = byId(id);
  chip.hidden = !look;
  if (!look) return;
  chip.textContent = look.name;
  chip.style.color = `var(${look.colour})`;
}
