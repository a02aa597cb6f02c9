"""What audio is, and what a preprocessing stage is."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

SAMPLE_RATE = 16_000
FRAME_SAMPLES = 512
"""What VAD scores at once. Gain and echo work on the same grid."""

Audio: TypeAlias = NDArray[np.float32]
"""Shaped [frames] or [frames, channels], with full scale at 1."""

NO_AUDIO: Audio = np.zeros(0, np.float32)


def as_audio(samples: NDArray[Any]) -> Audio:
    """Floats keep their values. Integers, such as int16, are scaled from their type's range."""
    kind = samples.dtype.kind if isinstance(samples, np.ndarray) else None
    if kind == "f":
        return samples.astype(np.float32, copy=False)
    # int64 is what NumPy makes of any list of integers, so its scale is unknown.
    if kind not in ("i", "u") or samples.itemsize > 4:
        given = samples.dtype if kind else type(samples).__name__
        raise TypeError(f"samples must be a NumPy array of floats, int16 or int32, not {given}")
    scale = np.float32(2.0 ** (1 - 8 * samples.itemsize))
    scaled: Audio = samples.astype(np.float32) * scale - np.float32(kind == "u")
    return scaled


class Block(NamedTuple):
    """A decoded piece of a file. Rate and channels may change from one to the next."""

    samples: Audio
    rate: int


class Stage(ABC):
    """Holds the state of one stream. How the stream is cut into calls changes no sample."""

    @abstractmethod
    def process(self, audio: Audio, rate: int) -> tuple[Audio, int]:
        """Take the next piece, and give what is ready of the output, with its rate."""

    def flush(self) -> Audio:
        """Give the output held back so far. The stream may go on afterwards."""
        return NO_AUDIO
