"""What the workers can do, by the warm-up's measurement, and saying so to the operator."""

import logging
import math

from macaw.server.common.runtime import Runtime
from macaw.server.live.admission.forecast import FEW_CALLS, Capacity, usual_call_count
from macaw.settings import Settings
from macaw.workers.sizing import available_bytes

logger = logging.getLogger(__name__)

# How many times as long whisper-small takes for the warm-up's turn, as measured with AVX2.
_SMALL_SLOWDOWN = {"whisper-tiny": 5.2, "whisper-base": 3.1}
_SMALL_FURTHER_BYTES = 300 << 20  # For each worker.


def capacity_of(runtime: Runtime, model: str) -> Capacity:
    manifest, scheduler = runtime.catalog.resolve(model), runtime.scheduler
    return Capacity(
        scheduler.worker_count(manifest),
        scheduler.local_cores or math.inf,
        scheduler.turn_s(manifest),
    )


def log_capacity(runtime: Runtime) -> None:
    """Call this once the default model is ready."""
    model = runtime.catalog.default.name
    capacity = capacity_of(runtime, model)
    logger.info(describe(model, capacity, runtime.settings, available_bytes()))


def describe(model: str, capacity: Capacity, settings: Settings, free_bytes: int) -> str:
    def callers(slowdown: float) -> int:
        slower = capacity._replace(turn_s=slowdown * (capacity.turn_s or 0))
        return usual_call_count(slower, settings.max_final_wait_s or math.inf)

    count = min(callers(1), settings.max_sessions)
    if not count:
        return f"{model} is too slow on this machine for a live caller's finals to come in time"
    said = f"this machine should hold about {count} live caller{'s' * (count > 1)} on {model}"
    if model not in _SMALL_SLOWDOWN:
        return said
    if capacity.cores < math.inf and free_bytes < capacity.workers * _SMALL_FURTHER_BYTES:
        return f"{said}; it lacks the memory for whisper-small"
    if (small_count := callers(_SMALL_SLOWDOWN[model])) < FEW_CALLS:
        return f"{said}; it is too slow for live calls on whisper-small"
    return f"{said}; it has room for whisper-small, with about {min(small_count, count)}"
