"""Drives the state table from turn events and from the passing of time."""

from collections.abc import Callable

from macaw.protocol.events import Event, SpeechEnded, SpeechStarted, StateChanged
from macaw.protocol.states import TRANSITIONS, State, Trigger
from macaw.session.config import SessionConfig
from macaw.session.effects import Effect, Send


class Lifecycle:
    def __init__(self, emit: Callable[[Effect], None]) -> None:
        self.state = State.INIT
        self.clock_s = 0.0
        """Wall time, less the time in which the server itself kept clients from sending."""
        self._emit = emit
        self._speaking_count = 0
        self._entered_ms = 0
        self._entered_s = 0.0

    def fire(self, trigger: Trigger, timestamp_ms: int) -> None:
        if state := TRANSITIONS.get((self.state, trigger)):
            self.state, self._entered_ms, self._entered_s = state, timestamp_ms, self.clock_s
            self._emit(Send(StateChanged(state, timestamp_ms)))

    def skip_to(self, position_ms: int) -> None:
        """The clock jumps, and no timeout may take that for silence."""
        self._entered_ms = max(self._entered_ms, position_ms)

    def observe(self, event: Event) -> None:
        if isinstance(event, SpeechStarted):
            self._speaking_count += 1
            self.fire(Trigger.SPEECH_START, event.timestamp_ms)
        elif isinstance(event, SpeechEnded):
            self._speaking_count -= 1
            if not self._speaking_count:
                self.fire(Trigger.SPEECH_END, event.timestamp_ms)

    def overdue(self, position_ms: int, config: SessionConfig) -> tuple[Trigger, int] | None:
        """The timeout that has run out, in audio or in wall time, and its timestamp."""
        if self.state in (State.INIT, State.SILENCE):
            trigger, limit_ms = Trigger.SILENCE_TIMEOUT, config.silence_timeout_ms
        elif self.state is State.HOLD:
            trigger, limit_ms = Trigger.HOLD_TIMEOUT, config.hold_timeout_ms
        else:
            return None
        waited_ms = max(position_ms - self._entered_ms, (self.clock_s - self._entered_s) * 1000)
        if waited_ms < limit_ms:
            return None
        return trigger, min(position_ms, self._entered_ms + limit_ms)
