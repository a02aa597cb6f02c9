"""What the transcriber needs from a Whisper network, whichever runtime computes it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float32]

WINDOW_POSITIONS = 1500
POSITION_S = 0.02
MAX_TOKENS = 448


@dataclass(frozen=True)
class Opening:
    """What the network makes of the audio before it has seen any text."""

    no_speech_probability: float
    languages: dict[str, float]


@dataclass(frozen=True)
class Draft:
    """Text tokens, those of a forced prefix included."""

    ids: list[int]
    logprobs: list[float]
    finished: bool
    """The network ended the text itself."""
    boundaries_s: Callable[[], list[float]]
    """When each token starts, and last when the text ends."""


class Encoding(Protocol):
    """One piece of audio after the encoder."""

    def opening(self) -> Opening: ...

    def decode(
        self, prompt: Sequence[int], prefix: Sequence[int], max_tokens: int, temperature: float
    ) -> Draft:
        """Continue `prefix` up to `max_tokens` in all. May stop sooner when caught in a loop."""


class Network(Protocol):
    def encode(self, audio: Floats, short: bool, check_cancelled: Callable[[], None]) -> Encoding:
        """With `short`, spare most of the work on the padding to 30 s."""
