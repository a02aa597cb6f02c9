// Tells the time on a session's clock, which counts audio and may have started before we joined.

export class SessionClock {
  capturedMs = 0;
  #capturedAt = performance.now();
  #ownId;
  /** For each participant, how far their audio's clock is ahead of our microphone's. */
  #leadsMs = new Map();

  constructor(ownId, joinedMs) {
    this.#ownId = ownId;
    this.#leadsMs.set(ownId, joinedMs);
  }

  advance(durationMs) {
    this.capturedMs += durationMs;
    this.#capturedAt = performance.now();
  }

  /** No event tells of audio yet to be spoken, so the one that came soonest gives the best lead. */
  observe(event) {
    const reachedMs = event.detected_at_ms ?? event.timestamp_ms;
    if (reachedMs === undefined || event.participant_id === undefined) return;
    const leadMs = this.#leadsMs.get(event.participant_id) ?? -Infinity;
    this.#leadsMs.set(event.participant_id, Math.max(leadMs, reachedMs - this.#localMs));
  }

  leadMs(participantId = this.#ownId) {
    return this.#leadsMs.get(participantId) ?? Math.max(0, ...this.#leadsMs.values());
  }

  nowMs(participantId) {
    return this.#localMs + this.leadMs(participantId);
  }

  get #localMs() {
    return this.capturedMs + performance.now() - this.#capturedAt;
  }
}
