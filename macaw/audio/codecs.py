"""The encodings of a stream, and the decoding of the raw ones."""

import io
from dataclasses import dataclass
from typing import Literal

import numpy as np
import soundfile

from macaw.audio.stage import Audio, as_audio
from macaw.errors import InvalidInputError

Encoding = Literal[
    "pcm_s16le",
    "pcm_f32le",
    "mulaw",
    "alaw",
    "pcm_u8",
    "pcm_s24le",
    "pcm_s32le",
    "pcm_f64le",
    "opus",
    "ogg_opus",
    "webm_opus",
]
OPUS_RATE = 48_000

SAMPLE_BYTES: dict[Encoding, int] = {
    "pcm_u8": 1,
    "mulaw": 1,
    "alaw": 1,
    "pcm_s16le": 2,
    "pcm_s24le": 3,
    "pcm_s32le": 4,
    "pcm_f32le": 4,
    "pcm_f64le": 8,
}


@dataclass(frozen=True)
class InputFormat:
    sample_rate: int = 16_000
    encoding: Encoding = "pcm_s16le"
    channels: int = 1

    @property
    def is_compressed(self) -> bool:
        return self.encoding not in SAMPLE_BYTES

    @property
    def frame_bytes(self) -> int:
        """Of a raw encoding."""
        return SAMPLE_BYTES[self.encoding] * self.channels


def invalid_audio(message: str) -> InvalidInputError:
    return InvalidInputError(message, "invalid_audio", "file")


# The sample that each of the 256 bytes stands for, as libsndfile decodes it.
_BYTE_TABLES: dict[str, Audio] = {
    encoding: soundfile.read(
        io.BytesIO(bytes(range(256))),
        dtype="float32",
        samplerate=8000,
        channels=1,
        format="RAW",
        subtype=subtype,
    )[0]
    for encoding, subtype in (("mulaw", "ULAW"), ("alaw", "ALAW"), ("pcm_u8", "PCM_U8"))
}
_SAMPLE_TYPES = {"pcm_s16le": "<i2", "pcm_s32le": "<i4", "pcm_f32le": "<f4", "pcm_f64le": "<f8"}


def decode_samples(data: bytes, encoding: Encoding) -> Audio:
    """`data` holds a whole number of samples."""
    if encoding in _BYTE_TABLES:
        return _BYTE_TABLES[encoding][np.frombuffer(data, np.uint8)]
    if encoding == "pcm_s24le":
        widened = np.pad(np.frombuffer(data, np.uint8).reshape(-1, 3), ((0, 0), (1, 0)))
        data, encoding = widened.tobytes(), "pcm_s32le"
    with np.errstate(over="ignore", invalid="ignore"):  # A double may not fit a float.
        return as_audio(np.frombuffer(data, _SAMPLE_TYPES[encoding]))
