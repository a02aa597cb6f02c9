"""Tells the forecast when one session's callers speak, and what its finals cost."""

import time

from macaw.server.live.admission.forecast import TALK_MEMORY_S, Call, LoadForecast, Measurement
from macaw.workers.scheduling.requests import Owner, ScheduledRequest


class CallMeter:
    def __init__(self, forecast: LoadForecast, owner: Owner, model: str) -> None:
        self.call = Call(owner, model, time.monotonic())
        self._forecast = forecast
        self._last_final_ms = 0.0

    def update(self, model: str, is_connected: bool) -> None:
        self.call.model, self.call.is_connected = model, is_connected

    def open(self) -> None:
        self.call.admitted_s = time.monotonic()  # A listener may have opened the room long before.
        self._forecast.add(self.call)

    def close(self) -> None:
        self._forecast.remove(self.call, time.monotonic())

    def note_speech(self) -> None:
        if not self.call.owner.is_ahead:
            self.call.spoke_s = time.monotonic()

    def note_final(self, scheduled: ScheduledRequest, clock_ms: float) -> None:
        """The request may be waiting, running, or already done as an early decode."""
        span_s = 0.0
        if not scheduled.side_model:
            span_s = min((clock_ms - self._last_final_ms) / 1000, scheduled.audio_s + TALK_MEMORY_S)
            self._last_final_ms = clock_ms
            self.note_speech()
        if not self.call.owner.is_ahead:
            scheduled.result.add_done_callback(lambda _: self._measure(scheduled, span_s))

    def _measure(self, scheduled: ScheduledRequest, span_s: float) -> None:
        if scheduled.engine_s and not self.call.owner.is_ahead:
            now_s, engine_s = time.monotonic(), scheduled.engine_s
            self._forecast.note_cost(
                self.call, Measurement(now_s, engine_s, span_s, scheduled.waited_s)
            )
