"""Files and streams of any format, turned into normalised 16 kHz mono float32 audio.

Start at `pipeline.py` for the stages; `file.py` decodes files, and `stream.py` live bytes.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from macaw.audio.codecs import Encoding, InputFormat
from macaw.audio.file import AudioFile, AudioLimits, TrackChoice, parse_track
from macaw.audio.stage import SAMPLE_RATE, Audio, Stage
from macaw.audio.stream import StreamDecoder

if TYPE_CHECKING:
    from macaw.audio.filters import DCRemoveStage, GainNormalizeStage
    from macaw.audio.pipeline import (
        AudioPreprocessingPipeline,
        StreamingPreprocessor,
        default_stages,
    )
    from macaw.audio.resample import ResampleStage
else:

    def __getattr__(name: str) -> object:
        """The stages load SciPy, which a process that only decodes does without."""
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module("macaw.audio.pipeline"), name)

    def __dir__() -> list[str]:
        return [*globals(), *__all__]


__all__ = [
    "SAMPLE_RATE",
    "Audio",
    "AudioFile",
    "AudioLimits",
    "AudioPreprocessingPipeline",
    "DCRemoveStage",
    "Encoding",
    "GainNormalizeStage",
    "InputFormat",
    "ResampleStage",
    "Stage",
    "StreamDecoder",
    "StreamingPreprocessor",
    "TrackChoice",
    "default_stages",
    "parse_track",
]
