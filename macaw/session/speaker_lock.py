"""Holds a session's speaker filter, and reports changes of its lock as events."""

from collections.abc import Callable

from macaw.protocol.events import SpeakerLocked, SpeakerReleased
from macaw.session.effects import Effect, Send
from macaw.session.filters import AudioFilter
from macaw.session.timeline import Timeline


class SpeakerLock:
    def __init__(
        self, audio_filter: AudioFilter, timeline: Timeline, emit: Callable[[Effect], None]
    ) -> None:
        self._timeline = timeline
        self._emit = emit
        self._reported_holder: str | None = None
        self.use(audio_filter)

    def use(self, audio_filter: AudioFilter) -> None:
        self.filter = audio_filter
        audio_filter.speech_probability = lambda frame, name: (
            self._timeline.tracks[name].participant.vad.score(frame).probability
        )
        self.report(self._timeline.position_ms, "reconfigured")

    def greeting(self, timestamp_ms: int) -> list[SpeakerLocked]:
        """For a newcomer. A lock that is still unreported goes to everyone with the next frame."""
        holder = self._reported_holder
        return [] if holder is None else [SpeakerLocked(holder, timestamp_ms)]

    def forget(self, participant_id: str) -> None:
        self.filter.clear(participant_id)
        self.report(self._timeline.position_ms, "disconnect")

    def report(self, timestamp_ms: int, release_reason: str = "silence") -> None:
        holder = self.filter.active_speaker_id
        if holder == self._reported_holder:
            return
        if self._reported_holder is not None:
            self._emit(Send(SpeakerReleased(self._reported_holder, timestamp_ms, release_reason)))
            self._reported_holder = None
        if holder is not None and len(self._timeline.tracks) > 1:
            self._emit(Send(SpeakerLocked(holder, timestamp_ms)))
            self._reported_holder = holder
