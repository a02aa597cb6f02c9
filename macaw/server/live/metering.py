"""Tells admission of one session's speech, and of what its finals cost."""

import time

from macaw.server.live.admission import Admission
from macaw.server.live.demand import TALK_MEMORY_S, Call
from macaw.workers.scheduling.requests import Owner, ScheduledRequest


class CallMeter:
    def __init__(self, admission: Admission, owner: Owner, model: str) -> None:
        self.call = Call(owner, model, time.monotonic())
        self._admission = admission
        self._last_final_ms = 0.0

    def open(self) -> None:
        self.call.admitted_s = time.monotonic()  # A listener may have opened the room long before.
        self._admission.add(self.call)

    def close(self) -> None:
        self._admission.remove(self.call, time.monotonic())

    def note_speech(self) -> None:
        if not self.call.owner.is_ahead:
            self.call.spoke_s = time.monotonic()

    def note_final(self, job: ScheduledRequest, clock_ms: float) -> None:
        """`job` waits, runs, or was done ahead of time as an early decode."""
        if job.side_model:  # It is part of what a final costs, and no final of its own.
            job.result.add_done_callback(lambda _: self._add_cost(job))
            return
        span_s = min((clock_ms - self._last_final_ms) / 1000, job.audio_s + TALK_MEMORY_S)
        self._last_final_ms = clock_ms
        self.note_speech()
        if not self.call.owner.is_ahead:
            job.result.add_done_callback(lambda _: self._measure(job, span_s))

    def _add_cost(self, job: ScheduledRequest) -> None:
        if not self.call.owner.is_ahead:
            self.call.engine_s += job.engine_s

    def _measure(self, job: ScheduledRequest, span_s: float) -> None:
        if job.engine_s and not self.call.owner.is_ahead:
            self._admission.note_final(
                self.call, job.engine_s, span_s, job.waited_s, time.monotonic()
            )
