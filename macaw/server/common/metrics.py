"""What `/metrics` reports, in Prometheus's text format."""

from collections.abc import Sequence

from prometheus_client import (
    CONTENT_TYPE_LATEST,
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    generate_latest,
)

from macaw.engine import Result
from macaw.models.side import Answer
from macaw.server.common.key_file import ANONYMOUS
from macaw.workers.scheduling.requests import Observer, Priority, ScheduledRequest

_LATENCY_BUCKETS_S = (0.2, 0.3, 0.35, 0.4, 0.5, 0.6, 0.8, 1, 1.5, 2, 3, 5, 10, 30)
_WAIT_BUCKETS_S = (0.001, 0.01, 0.05, 0.1, 0.25, 0.5, 1, 2, 5, 10, 30, 120)
_FACTOR_BUCKETS = (0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2)


class Metrics(Observer):
    def __init__(self) -> None:
        self._registry = CollectorRegistry()
        ProcessCollector(registry=self._registry)
        self.final_latency_s = self._histogram(
            "final_latency_seconds", "From the end of speech to its final", _LATENCY_BUCKETS_S
        )
        self.first_text_latency_s = self._histogram(
            "first_text_latency_seconds", "From the onset to the first text", _LATENCY_BUCKETS_S
        )
        self.sessions = self._gauge("sessions", "Live sessions", "state")
        self.live_load = self._gauge(
            "live_load", "The share of the machine that the calls under way need"
        )
        self.refused_sessions = self._counter("refused_sessions", "Live sockets refused", "reason")
        self.vad_frames = self._counter(
            "vad_frames", "Live frames that Silero scored or skipped", "outcome"
        )
        self._audio_s = self._counter("audio_seconds", "Audio of calls, files and jobs", "key")
        self.usage_stored = self._gauge("usage_stored", "Whether usage reaches the database")
        self.reload_succeeded = self._gauge("reload_succeeded", "Whether the last reload read all")
        for gauge in (self.usage_stored, self.reload_succeeded):
            gauge.set(1)
        self._queue_depth = self._gauge("queue_depth", "Requests that wait", "model", "priority")
        self._queue_wait_s = self._histogram(
            "queue_wait_seconds",
            "Time that a request waited for a worker",
            _WAIT_BUCKETS_S,
            "priority",
        )
        self._real_time_factor = self._histogram(
            "real_time_factor", "Engine time over audio time", _FACTOR_BUCKETS, "model", "priority"
        )
        self._dropped_partials = self._counter("dropped_partials", "Partials shed under load")
        self._guard_retries = self._counter(
            "guard_retries", "Passes of an engine after a request's first", "model"
        )
        self._worker_restarts = self._counter("worker_restarts", "Workers replaced", "model")

    def render(self) -> tuple[bytes, str]:
        return generate_latest(self._registry), CONTENT_TYPE_LATEST

    def count_audio(self, key_id: str, audio_s: float) -> None:
        self._audio_s.labels(key_id or ANONYMOUS).inc(audio_s)

    def model_loading(self, model: str) -> None:
        # A counter that first appears at 1 shows no increase to an alert.
        self._guard_retries.labels(model)
        self._worker_restarts.labels(model)

    def queue_changed(self, model: str, priority: Priority, depth: int) -> None:
        self._queue_depth.labels(model, priority.value).set(depth)

    def request_started(self, priority: Priority, wait_s: float) -> None:
        self._queue_wait_s.labels(priority.value).observe(wait_s)

    def request_finished(self, model: str, request: ScheduledRequest, answer: Answer) -> None:
        if isinstance(answer, Result):
            self._guard_retries.labels(model).inc(answer.retries + request.is_retry)
        if request.audio_s:
            factor = request.engine_s / request.audio_s
            self._real_time_factor.labels(model, request.priority.value).observe(factor)

    def partial_dropped(self) -> None:
        self._dropped_partials.inc()

    def worker_lost(self, model: str) -> None:
        self._worker_restarts.labels(model).inc()

    def _counter(self, name: str, text: str, *labels: str) -> Counter:
        return Counter(f"macaw_{name}", text, labels, registry=self._registry)

    def _gauge(self, name: str, text: str, *labels: str) -> Gauge:
        return Gauge(f"macaw_{name}", text, labels, registry=self._registry)

    def _histogram(self, name: str, text: str, buckets: Sequence[float], *labels: str) -> Histogram:
        return Histogram(f"macaw_{name}", text, labels, registry=self._registry, buckets=buckets)
