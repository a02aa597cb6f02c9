"""Runs a session's speaker filter, checks what it returns, and reports its lock as events."""

import logging
from collections.abc import Callable
from typing import Any

import numpy as np

from macaw.audio import Audio
from macaw.errors import MacawError
from macaw.protocol.events import SpeakerLocked, SpeakerReleased, SpeakerSuppressed
from macaw.session.effects import Effect, Send
from macaw.session.filters import AudioFilter, FirstSpeakerWinsFilter, PassThroughFilter
from macaw.session.timeline import Timeline
from macaw.session.turns.participant import Participant
from macaw.vad import FRAME_MS, FRAME_SAMPLES

logger = logging.getLogger(__name__)


class SpeakerLock:
    def __init__(self, timeline: Timeline, emit: Callable[[Effect], None]) -> None:
        self._timeline = timeline
        self._emit = emit
        self._reported_holder: str | None = None
        self._reported_ms = 0
        self._in_hand: Participant | None = None
        self.failure: MacawError | None = None
        """The filter raised or broke its contract. All audio is dropped from then on."""

    def use(self, audio_filter: AudioFilter, name: str) -> None:
        self._filter, self._name = audio_filter, name
        self._is_shipped = type(audio_filter) in (PassThroughFilter, FirstSpeakerWinsFilter)
        audio_filter.speech_probability = self._speech_probability
        self._report(self._timeline.position_ms, "reconfigured")

    @property
    def holder(self) -> str | None:
        return None if self.failure else self._filter.active_speaker_id

    @property
    def compares_participants(self) -> bool:
        return self._filter.compares_participants

    def passes_all_of(self, lone_participant: str) -> bool:
        """Whether their audio is sure to pass unchanged. Of a user's filter that is not known."""
        return self._is_shipped and self.holder in (None, lone_participant)

    def greeting(self, timestamp_ms: int) -> list[SpeakerLocked]:
        """For a newcomer. A lock that is still unreported goes to everyone with the next frame."""
        holder = self._reported_holder
        return [] if holder is None else [SpeakerLocked(holder, timestamp_ms)]

    def apply(self, participant: Participant, frame: Audio) -> Audio | None:
        """The frame as the filter passes it on, or None."""
        stream = self._timeline.streams[participant.id]
        if stream.late_until_ms and self._is_shipped:
            # The lock has moved on since this was said, so it cannot tell who held it then.
            stream.note_progress()
            return frame
        self._in_hand = participant
        passed = self._process(frame, participant.id)
        self._in_hand = None
        self._report(participant.position_ms)
        return passed

    def report_suppressed(self, participant_id: str, timestamp_ms: int) -> None:
        if not self.failure:
            self._emit(Send(SpeakerSuppressed(participant_id, timestamp_ms)))

    def pass_on_silence(self, now_s: float) -> None:
        """Give a user's filter silence for whoever stopped sending, so that its timers run."""
        if self._is_shipped or len(self._timeline.streams) < 2:
            return
        for name, frame_count in self._timeline.unsent_frames(now_s):
            for _ in range(frame_count):
                self._process(np.zeros(FRAME_SAMPLES, np.float32), name)
        self._report(self._timeline.position_ms)

    def note_idle(self, duration_ms: float) -> None:
        self._call(self._filter.idle, duration_ms)
        self._report(self._timeline.position_ms)

    def forget(self, participant_id: str) -> None:
        self._call(self._filter.clear, participant_id)
        self._report(self._timeline.position_ms, "disconnect")

    def _speech_probability(self, frame: Audio, participant: str) -> float:
        return self._in_hand.vad.score(frame).probability if self._in_hand else 0.0

    def _process(self, frame: Audio, participant_id: str) -> Audio | None:
        passed = self._call(self._filter.process_audio, frame, participant_id)
        if passed is None or self._is_shipped:
            return passed  # type: ignore[no-any-return]
        if fault := _fault_in(passed):
            contract = f"{FRAME_SAMPLES} finite float samples ({FRAME_MS} ms) in an array, or None"
            self._fail(f"process_audio returned {fault}, and must return {contract}")
            return None
        return np.asarray(passed, np.float32).reshape(FRAME_SAMPLES)

    def _call(self, method: Callable[..., Any], *arguments: object) -> Any:
        if self.failure:
            return None
        try:
            returned = method(*arguments)
        except Exception as error:
            self._fail(f"{method.__name__} raised {type(error).__name__}", error)
            return None
        if not isinstance(holder := self._filter.active_speaker_id, str | None):
            kind = type(holder).__name__
            self._fail(f"active_speaker_id is {kind}, and must be a participant's id or None")
            return None
        return returned

    def _fail(self, cause: str, error: Exception | None = None) -> None:
        message = f"the speaker filter {self._name!r} failed: {cause}"
        logger.error(message, exc_info=error)
        self.failure = MacawError(message, "internal_error")

    def _report(self, timestamp_ms: int, reason: str = "silence") -> None:
        holder, earlier = self.holder, self._reported_holder
        if holder == earlier:
            return
        timestamp_ms = self._reported_ms = max(timestamp_ms, self._reported_ms)
        if earlier is not None:
            stream = self._timeline.streams.get(earlier)
            if reason == "silence" and holder and stream and stream.participant.hears_speech:
                reason = "preempted"
            self._emit(Send(SpeakerReleased(earlier, timestamp_ms, reason)))
            self._reported_holder = None
        if holder is not None and len(self._timeline.streams) > 1:
            self._emit(Send(SpeakerLocked(holder, timestamp_ms)))
            self._reported_holder = holder


def _fault_in(passed: object) -> str | None:
    if not isinstance(passed, np.ndarray):
        return type(passed).__name__
    if passed.dtype.kind != "f" or passed.size != FRAME_SAMPLES:
        return f"{passed.size} {passed.dtype} samples"
    return None if np.isfinite(passed).all() else "samples that are not finite"
