"""Voice activity detection, shared by uploads and streams.

Start at `detector.py`: `scorer.py` scores each frame, and `debounce.py` makes events of the scores.
"""

from macaw.audio.stage import FRAME_SAMPLES
from macaw.vad.config import FRAME_MS, PRE_ROLL_MS, Sensitivity, VADConfig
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
