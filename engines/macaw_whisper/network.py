"""What a pass needs from a Whisper network, whichever runtime computes it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from macaw.engine import SAMPLE_RATE, Guide, Reading
from macaw_whisper.decoding.examples import Fusion
from macaw_whisper.decoding.expected import Answers
from macaw_whisper.decoding.hot_words import TermTree
from macaw_whisper.decoding.readings import Margins
from macaw_whisper.dimensions import POSITION_S, Floats
from macaw_whisper.earlier_audio import EarlierAudio


@dataclass(frozen=True)
class Detection:
    """What the network makes of the audio before it has seen any text."""

    no_speech_probability: float
    languages: dict[str, float]


@dataclass(frozen=True)
class EncodeOptions:
    check_cancelled: Callable[[], None]
    two_cores: bool = False
    is_partial: bool = False
    lead: int = 0
    """Positions of silence to put before the audio."""
    full_window: bool = False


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
    hot_words: TermTree | None = None
    hot_word_weight: float = 1.0
    fusion: Fusion | None = None
    earlier: EarlierAudio | None = None
    loud_before: NDArray[np.intp] | None = None
    """For each position of the audio, how many loud ones precede it. The text must cover them."""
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
    match: Callable[[Answers], tuple[str, float]] | None = None
    """Scores the answers against the same audio. None where the runtime cannot."""
    readings: Callable[[Guide, Margins, Sequence[int]], tuple[Reading, ...]] | None = None
    """Searches it along a guide, with these tokens added to the prompt."""


class Encoding(Protocol):
    """One piece of audio after the encoder."""

    speech_start: int
    """The position at which the audio begins, after what was computed of its lead."""
    is_cut_short: bool
    """The window lacks some of the silence that Whisper expects after the audio."""

    @property
    def detection(self) -> Detection: ...

    def decode(self, options: DecodeOptions) -> Decoded:
        """May stop before `max_tokens` when caught in a loop."""

    def force(self, prompt: Sequence[int], ids: list[int]) -> Decoded:
        """Scores and times these tokens, with no search."""

    def work(self) -> tuple[int, int]:
        """The encoder positions and the decoder steps so far."""


class Network(Protocol):
    is_steerable: bool
    """Macaw's own search runs the decoder, token by token."""
    batch_size: int
    """How many requests it is worth running at once."""

    def encode(self, audio: Floats, options: EncodeOptions) -> Encoding: ...


def with_lead(audio: Floats, lead: int) -> Floats:
    return np.pad(audio, (round(lead * POSITION_S * SAMPLE_RATE), 0))
