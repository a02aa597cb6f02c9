"""The encodings of a stream, and the decoding of the raw ones."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from macaw.audio.stage import Audio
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


def _expand_mulaw(code: int) -> int:
    code ^= 0xFF
    magnitude = (((code & 15) * 8 + 132) << (code >> 4 & 7)) - 132
    return -magnitude if code & 128 else magnitude


def _expand_alaw(code: int) -> int:
    code ^= 0x55
    exponent, mantissa = code >> 4 & 7, (code & 15) * 16 + 8
    magnitude = (mantissa + 256) << (exponent - 1) if exponent else mantissa
    return magnitude if code & 128 else -magnitude


_BYTE_TABLES: dict[Encoding, Audio] = {
    "mulaw": np.array([_expand_mulaw(code) / 2**15 for code in range(256)], np.float32),
    "alaw": np.array([_expand_alaw(code) / 2**15 for code in range(256)], np.float32),
    "pcm_u8": np.array([code / 128 - 1 for code in range(256)], np.float32),
}
_INT16_SCALE = np.float32(2**-15)


def decode_samples(data: bytes, encoding: Encoding) -> Audio:
    """`data` holds a whole number of samples."""
    match encoding:
        case "pcm_s16le":
            return np.frombuffer(data, "<i2").astype(np.float32) * _INT16_SCALE
        case "pcm_s24le":
            widened = np.pad(np.frombuffer(data, np.uint8).reshape(-1, 3), ((0, 0), (1, 0)))
            return decode_samples(widened.tobytes(), "pcm_s32le")
        case "pcm_s32le":
            return np.frombuffer(data, "<i4").astype(np.float32) * np.float32(2**-31)
        case "pcm_f32le":
            return np.frombuffer(data, "<f4")
        case "pcm_f64le":
            with np.errstate(over="ignore", invalid="ignore"):
                return np.frombuffer(data, "<f8").astype(np.float32)
        case _:
            return _BYTE_TABLES[encoding][np.frombuffer(data, np.uint8)]
