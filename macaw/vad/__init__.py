"""Voice activity detection, shared by uploads and streams."""

from macaw.vad.config import FRAME_MS, FRAME_SAMPLES, PRE_ROLL_MS, Sensitivity, VADConfig
from macaw.vad.debounce import SpeechSpan, VADEvent, VADEventType
from macaw.vad.detector import SpanFinder, VADDetector

__all__ = [
    "FRAME_MS",
    "FRAME_SAMPLES",
    "PRE_ROLL_MS",
    "Sensitivity",
    "SpanFinder",
    "SpeechSpan",
    "VADConfig",
    "VADDetector",
    "VADEvent",
    "VADEventType",
]
