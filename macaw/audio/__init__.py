"""Files and streams of any format, turned into normalised 16 kHz mono float32 audio.

The three stages are `resample.py`, `dc_remove.py` and `gain.py`, and `pipeline.py` joins them up.
`files/` decodes files; `stream.py` and `opus/` decode live bytes.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from macaw.audio.codecs import Encoding, InputFormat
from macaw.audio.files.file import AudioFile, AudioLimits, TrackChoice, parse_track
from macaw.audio.stage import SAMPLE_RATE, Audio, Stage
from macaw.audio.stream import StreamDecoder

if TYPE_CHECKING:
    from macaw.audio.dc_remove import DCRemoveStage
    from macaw.audio.gain import GainNormalizeStage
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
