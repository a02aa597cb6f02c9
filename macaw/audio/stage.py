"""What audio is, and what a preprocessing stage is."""

from abc import ABC, abstractmethod
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

SAMPLE_RATE = 16_000

Audio: TypeAlias = NDArray[np.float32]
"""Shaped [frames] or [frames, channels], with full scale at 1."""

NO_AUDIO: Audio = np.zeros(0, np.float32)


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
