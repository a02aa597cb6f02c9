// Shows one session's events: in the transcript, on the timeline and as the two chips.

import { byId } from "./dom.js";
import { SessionClock } from "./session-clock.js";
import { Speakers, stretchesOf } from "./speakers.js";
import { Timeline } from "./timeline.js";
import {
  abandonOpenTurns,
  beginTurn,
  forgetOpenTurns,
  hasTurn,
  showFinal,
  showPartial,
  showPause,
  showResumed,
  showSuppressed,
} from "./turns.js";
import { showWarnings } from "./warnings.js";

const timeline = new Timeline(byId("timeline"));

export class SessionView {
  #clock;
  #speakers;
  #isByVoice = false;
  #warnings = new Map();

  constructor(ownId, joinedMs, state) {
    this.#clock = new SessionClock(ownId, joinedMs);
    this.#speakers = new Speakers(ownId);
    timeline.restart(this.#clock);
    showState(state, joinedMs);
  }

  showConfig({ config, warnings }) {
    this.#isByVoice = config.diarize;
    if (config.commit_strategy === "semantic") timeline.showPauses();
    this.#warnings.clear();
    this.#warn(warnings);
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
      const look = this.#isByVoice ? this.#speakers.describeUnheard(who) : speaker;
      beginTurn(segmentId, look, event.start_ms ?? timeMs);
      timeline.begin("speech", segmentId, event.start_ms ?? timeMs, look);
    }
    switch (event.type) {
      case "vad.speech_end":
        timeline.end("pause", segmentId, event.detected_at_ms, "--state-active");
        return timeline.end("speech", segmentId, timeMs);
      case "turn.paused": {
        const name = `${Math.round(100 * event.end_probability)}%`;
        timeline.begin("pause", segmentId, timeMs, { name, colour: "--state-hold" });
        return showPause(segmentId, event.text, name);
      }
      case "turn.resumed":
        timeline.end("pause", segmentId, timeMs);
        return showResumed(segmentId);
      case "transcript.partial":
        return showPartial(segmentId, event.text, event.stable_text);
      case "transcript.final":
        return this.#showFinal(event);
      case "speaker.locked":
        timeline.begin("lock", who, timeMs, speaker);
        return showChip("lock", { ...speaker, name: `Lock: ${speaker.name}` });
      case "speaker.released":
        timeline.end("lock", who, timeMs);
        return showChip("lock", null);
      case "speaker.suppressed":
        return showSuppressed(speaker, timeMs);
      case "session.state":
        return showState(event.state, timeMs);
    }
  }

  /** A new session has taken over, and hears again whatever had no final. */
  startAfresh(timeMs) {
    forgetOpenTurns();
    timeline.forgetOpenSpans();
    this.#speakers.forgetVoices();
    showChip("lock", null);
    showState("init", timeMs);
  }

  close() {
    abandonOpenTurns();
    showChip("lock", null);
    showChip("state", null);
  }

  #showFinal(final) {
    const { segment_id: segmentId, participant_id: who } = final;
    const stretches = stretchesOf(final).map(({ speaker: label, ...stretch }) => ({
      ...stretch,
      look: label ? this.#speakers.describeVoice(who, label) : this.#speakers.describe(who),
    }));
    timeline.end("pause", segmentId, final.end_ms);
    timeline.replace("speech", segmentId, stretches);
    const latencyMs = Math.max(0, this.#clock.nowMs(who) - final.end_ms);
    showFinal(segmentId, stretches, final.match, latencyMs);
    // An error has told why speakers are left out.
    const news = final.warnings?.filter(({ code }) => code !== "speakers_left_out");
    if (news?.some(({ code }) => !this.#warnings.has(code))) this.#warn(news);
  }

  #warn(warnings = []) {
    warnings.forEach((warning) => this.#warnings.set(warning.code, warning));
    showWarnings(byId("live-warnings"), [...this.#warnings.values()]);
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
