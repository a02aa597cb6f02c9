"""What the transcriber needs from a Whisper network, whichever runtime computes it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

import numpy as np
from numpy.typing import NDArray

from macaw.engine import SAMPLE_RATE

if TYPE_CHECKING:
    from macaw_whisper.decoding.expected import Answers
    from macaw_whisper.decoding.hot_words import TermTree

Floats = NDArray[np.float32]

WINDOW_POSITIONS = 1500
POSITION_S = 0.02
MAX_TOKENS = 448


@dataclass(frozen=True)
class Opening:
    """What the network makes of the audio before it has seen any text."""

    no_speech_probability: float
    languages: dict[str, float]


@dataclass(frozen=True, eq=False)
class Preceded:
    """The same turn with earlier audio in front, and the text of that audio."""

    audio: Floats
    ids: Sequence[int]


@dataclass(frozen=True, eq=False)
class DecodeOptions:
    prompt: Sequence[int]
    max_tokens: int
    prefix: Sequence[int] = ()
    """Text to go on from. It counts towards `max_tokens`."""
    temperature: float = 0.0
    beam_size: int = 1
    # The rest is for a network that `is_steerable`.
    beam_margin: float = 3.0
    draft: Sequence[int] = ()
    hot_words: "TermTree | None" = None
    hot_word_weight: float = 1.0
    preceded: Preceded | None = None
    speech_start: int = 0
    """The position at which the clip begins, after any silence that was put before it."""
    loud_before: NDArray[np.intp] | None = None
    """From there on, how many loud positions come before each. The text must cover them."""
    single_digits: bool = False
    """Write numbers a digit to a token."""


@dataclass(frozen=True)
class Decoded:
    """Text tokens, those of a forced prefix included."""

    ids: list[int]
    logprobs: list[float]
    finished: bool
    """The network ended the text itself."""
    boundaries_s: Callable[[], list[float]]
    """When each token starts, and last when the text ends."""
    annotation_probability: float = 0.0
    """That the text would have begun with a bracket or a note, as in "[laughs]"."""
    match: "Callable[[Answers], str] | None" = None
    """Scores the answers against the same audio. None where the runtime cannot."""


class Encoding(Protocol):
    """One piece of audio after the encoder."""

    speech_start: int
    """The position at which the audio begins, after what was computed of its lead."""

    def opening(self) -> Opening: ...

    def decode(self, options: DecodeOptions) -> Decoded:
        """May stop before `max_tokens` when caught in a loop."""


@dataclass(frozen=True)
class Run:
    """How one request may use the machine."""

    check_cancelled: Callable[[], None]
    two_cores: bool = False
    is_partial: bool = False


class Network(Protocol):
    is_steerable: bool
    """Macaw's own search runs the decoder, token by token."""

    def encode(self, audio: Floats, run: Run, lead: int = 0) -> Encoding:
        """With `lead` positions of silence in front."""


def with_lead(audio: Floats, lead: int) -> Floats:
    return np.pad(audio, (round(lead * POSITION_S * SAMPLE_RATE), 0))
