// Shows one session's events: in the transcript, on the timeline and as the two chips.

import { byId } from "./dom.js";
import { showPeople } from "./room.js";
import { SessionClock } from "./session-clock.js";
import { Speakers, stretchesOf } from "./speakers.js";
import { Timeline } from "./timeline.js";
import * as turns from "./turns.js";
import { showWarnings } from "./warnings.js";

// A model that is loaded answers far sooner than this.
const LONG_WAIT_MS = 4000;
const NEW_LETTERS =
  "Voices are told apart afresh, so they get new letters. Click a name to change it.";

const timeline = new Timeline(byId("timeline"));

export class SessionView {
  #clock;
  #speakers;
  #isByVoice = false;
  #warnings = new Map();
  /** Added to the session's times, so that they follow those already in the transcript. */
  #offsetMs;
  /** When each turn that has no final yet ended. */
  #endedAt = new Map();

  constructor({ participant_id: ownId, timestamp_ms: joinedMs, state, participants }) {
    const { endMs, voiceCount } = turns.soFar();
    this.#offsetMs = Math.max(0, endMs - joinedMs);
    this.#clock = new SessionClock(ownId, joinedMs + this.#offsetMs);
    this.#speakers = new Speakers(ownId, voiceCount);
    if (endMs) turns.addNote(`Started again.${voiceCount ? ` ${NEW_LETTERS}` : ""}`);
    timeline.restart(this.#clock);
    showState(state, joinedMs + this.#offsetMs);
    this.#showPeople(participants);
  }

  get isKeptWaiting() {
    return [...this.#endedAt.values()].some((at) => performance.now() - at > LONG_WAIT_MS);
  }

  showAudio({ durationMs, levelDbfs }) {
    this.#clock.advance(durationMs);
    timeline.addLevel(levelDbfs);
  }

  showEvent(sent) {
    const event = this.#shifted(sent);
    this.#clock.observe(event);
    const { segment_id: segmentId, participant_id: who, timestamp_ms: timeMs } = event;
    const speaker = who && this.#speakers.describe(who);
    // Not only on `vad.speech_start`: someone may have been speaking when we joined.
    if (speaker && segmentId !== undefined && !turns.hasTurn(segmentId)) {
      const look = this.#isByVoice ? this.#speakers.describeUnheard(who) : speaker;
      turns.beginTurn(segmentId, look, event.start_ms ?? timeMs);
      timeline.begin("speech", segmentId, event.start_ms ?? timeMs, look);
    }
    switch (event.type) {
      case "session.configured":
        return this.#showConfig(event);
      case "session.continued":
        return this.#startAfresh(event);
      case "session.participants":
        return this.#showPeople(event.participants);
      case "session.state":
        return showState(event.state, timeMs);
      case "vad.speech_end":
        this.#endedAt.set(segmentId, performance.now());
        timeline.end("pause", segmentId, event.detected_at_ms, "--state-active");
        return timeline.end("speech", segmentId, timeMs);
      case "turn.paused": {
        const name = `${Math.round(100 * event.end_probability)}%`;
        timeline.begin("pause", segmentId, timeMs, { name, colour: "--state-hold" });
        return turns.showPause(segmentId, event.text, name, timeMs);
      }
      case "turn.resumed":
        timeline.end("pause", segmentId, timeMs);
        return turns.showResumed(segmentId);
      case "transcript.partial":
        return turns.showPartial(segmentId, event.text, event.stable_text, timeMs);
      case "transcript.final":
        return this.#showFinal(event);
      case "speaker.locked":
        timeline.begin("lock", who, timeMs, speaker);
        return showChip("lock", { ...speaker, name: `Lock: ${speaker.name}` });
      case "speaker.released":
        timeline.end("lock", who, timeMs);
        return showChip("lock", null);
      case "speaker.suppressed":
        return turns.showSuppressed(speaker, timeMs);
    }
  }

  close() {
    turns.abandonOpenTurns();
    showPeople([]);
    showChip("lock", null);
    showChip("state", null);
  }

  #shifted(event) {
    const times = ["timestamp_ms", "detected_at_ms", "start_ms", "end_ms"].filter(
      (name) => name in event,
    );
    return {
      ...event,
      ...Object.fromEntries(times.map((name) => [name, event[name] + this.#offsetMs])),
      words: event.words?.map((word) => this.#shifted(word)),
    };
  }

  #showConfig({ config, warnings }) {
    this.#isByVoice = config.diarize;
    if (config.commit_strategy === "semantic") timeline.showPauses();
    this.#warnings.clear();
    this.#warn(warnings);
  }

  /** A new session has taken over, and hears again whatever had no final. */
  #startAfresh({ timestamp_ms: timeMs, participants }) {
    turns.forgetOpenTurns();
    timeline.forgetOpenSpans();
    this.#endedAt.clear();
    if (this.#speakers.forgetVoices()) turns.addNote(`The server restarted. ${NEW_LETTERS}`);
    this.#showPeople(participants);
    showChip("lock", null);
    showState("init", timeMs);
  }

  #showPeople(ids) {
    showPeople(ids.map((id) => this.#speakers.describe(id)));
  }

  #showFinal(final) {
    const { segment_id: segmentId, participant_id: who } = final;
    const stretches = stretchesOf(final).map(({ speaker: label, text, startMs, endMs }) => ({
      look: label ? this.#speakers.describeVoice(who, label) : this.#speakers.describe(who),
      text,
      startMs,
      endMs,
    }));
    this.#endedAt.delete(segmentId);
    timeline.end("pause", segmentId, final.end_ms);
    timeline.replace("speech", segmentId, stretches);
    const latencyMs = Math.max(0, this.#clock.nowMs(who) - final.end_ms);
    turns.showFinal(segmentId, stretches, final, latencyMs);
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
