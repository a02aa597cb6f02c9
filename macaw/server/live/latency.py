"""Turns one session's events into the latency metrics."""

import time

from macaw.protocol import events
from macaw.server.common.metrics import Metrics


class LatencyMeter:
    """Counts from the back-dated onset and end, as the speaker would."""

    def __init__(self, metrics: Metrics) -> None:
        self._metrics = metrics
        self._onsets_s: dict[int, float] = {}
        self._ends_s: dict[int, float] = {}

    def observe(self, event: events.Event) -> float | None:
        """Returns the latency of a final with text."""
        now_s = time.monotonic()
        if isinstance(event, events.SpeechStarted | events.SpeechEnded):
            moments_s = self._onsets_s if isinstance(event, events.SpeechStarted) else self._ends_s
            moments_s[event.segment_id] = now_s - (event.detected_at_ms - event.timestamp_ms) / 1000
        elif isinstance(event, events.PartialTranscript | events.FinalTranscript):
            onset_s = self._onsets_s.pop(event.segment_id, None)
            end_s = self._ends_s.pop(event.segment_id, None)
            if event.text and onset_s is not None:
                self._metrics.first_text_latency_s.observe(now_s - onset_s)
            if event.text and end_s is not None:
                self._metrics.final_latency_s.observe(now_s - end_s)
                return now_s - end_s
        return None
