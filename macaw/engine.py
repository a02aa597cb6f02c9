"""The engine contract: all that an engine imports from Macaw.

An engine turns one piece of audio into text. It keeps no session state, so the same request
gives the same result on any worker, whatever ran before it.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path
from statistics import fmean
from typing import Any, Literal, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from macaw.errors import install_command
from macaw.text.examples import Examples as Examples
from macaw.text.expected.grammar import Grammar as Grammar
from macaw.text.expected.kinds import ValueKind as ValueKind
from macaw.text.expected.options import Expectation as Expectation
from macaw.text.expected.options import Guide as Guide
from macaw.text.expected.readings import MAX_READINGS as MAX_READINGS
from macaw.text.expected.readings import Reading as Reading
from macaw.text.languages import LANGUAGES as LANGUAGES
from macaw.text.languages import parse_language as parse_language
from macaw.text.ngrams import NgramModel as NgramModel
from macaw.text.numbers import NUMBER_NAMES as NUMBER_NAMES
from macaw.text.phrases import PhraseList as PhraseList
from macaw.text.spacing import UNSPACED_SCRIPTS as UNSPACED_SCRIPTS
from macaw.text.spacing import starts_unspaced as starts_unspaced
from macaw.text.transcript import Notice as Notice
from macaw.text.words import Token as Token
from macaw.text.words import Word as Word
from macaw.text.words import text_of, tokens_of

SAMPLE_RATE = 16_000
MAX_AUDIO_S = 30
MAX_BATCH_SIZE = 16
BRIEF_S = 1.5
"""Up to this length a noise can pass for a word, and a hint can outweigh the sound."""
_TRUTHS = {"yes": "true", "on": "true", "no": "false", "off": "false"}
_Item = TypeVar("_Item")
_Output = TypeVar("_Output")

Task = Literal["transcribe", "translate"]
Verdict = Literal["speech", "noise", "unclear"]
"""With `unclear`, no words were made out, but nothing says that there were none."""
Variant = Literal[
    "full_window",  # With all the padding that the model was trained on.
    "allowed_language",  # In one of `Request.languages`, where the model detected another.
    "without_hints",  # Greedily, with no prompt, context, hot words or examples. Has a verdict.
    "without_prompt",  # With no prompt or context. The search still favours hot words.
    "second_chance",  # With other padding or a wider search, and with a verdict.
    "after_earlier_turns",  # With the audio of `Request.earlier` in front.
    "hot_word_search",  # A closer search for hot words.
    "digits",  # As a number that is read out.
    "answers",  # The same result, with `match` scored against the audio.
    "readings",  # The same result, with the `readings` that `Request.expect` guides a search to.
    "prompted_readings",  # The same, by a wider search, with the awaited words as the prompt.
]


@dataclass(frozen=True, eq=False)
class EarlierTurn:
    """A whole turn of the same speaker, and what this model made of it."""

    audio: NDArray[np.float32]
    text: str
    confidence: float
    language: str | None = None
    was_cut: bool = False
    """These are only its last words, and the request's audio goes on from them in mid-speech."""


@dataclass(frozen=True, eq=False)
class Request:
    """Up to `MAX_AUDIO_S` of normalised mono float32 audio at `SAMPLE_RATE`."""

    audio: NDArray[np.float32]
    task: Task = "transcribe"
    language: str | None = None
    """None detects the language, among `languages` if that is not empty."""
    languages: tuple[str, ...] = ()
    prompt: str = ""
    hot_words: tuple[str, ...] = ()
    context: str = ""
    """What the same speaker said just before. Shares one budget with the prompt and hot words."""
    temperature: float = 0.0
    word_timestamps: bool = False
    speech_end_s: float | None = None
    """Where VAD last heard speech, so that an engine can tell when it stopped too early."""
    doubtful: bool = False
    """VAD heard only a short burst, or nothing: give text only for clear words."""
    partial: bool = False
    """The speaker is still talking: be quick and do not retry."""
    prefix: str = ""
    """Partials only: text already agreed for the start of this audio. An engine may continue
    from it instead of decoding it again; the result's text includes it."""
    earlier: tuple[EarlierTurn, ...] = ()
    """The last seconds before this audio, oldest first: a help in hearing, never to be repeated."""
    expect: Expectation = ()
    """The answers that the client awaits. An engine that can score them sets `Result.match`.
    Only an engine that `is_steerable` is given a `ValueKind` or a `Grammar`."""
    script: str | None = None
    """The ISO 15924 script to write `language` in, such as `Hant`."""
    draft: str = ""
    """A guess at the text, such as the last partial. It may save time, and never changes text."""
    spare_core: bool = False
    """A core is idle, and the engine may borrow it. This never changes text either."""
    context_language: str | None = None
    """The language of `context`, where it is known."""
    single_digits: bool = False
    """The audio is a number that is read out. Writing it a digit at a time helps to count it."""
    forced_text: str = ""
    """Give this text's words, with times and their tokens' log-probabilities, and decode nothing.
    Only an engine whose `forces_text` is true is asked."""
    examples: tuple[str, ...] | None = None
    """Sentences like those that will be said. `Examples.of` gives their n-gram model."""

    @property
    def duration_s(self) -> float:
        return len(self.audio) / SAMPLE_RATE


@dataclass(frozen=True)
class Result:
    """Empty text means that the audio held no words."""

    text: str
    language: str | None = None
    language_probability: float = 1.0
    confidence: float = 0.0
    """From 0 to 1."""
    no_speech_probability: float = 0.0
    temperature: float = 0.0
    tokens: tuple[Token, ...] = ()
    words: tuple[Word, ...] = ()
    retries: int = 0
    """How many passes were made beyond the first."""
    match: str | None = None
    """The phrase of `Request.expect` that was said, or a text to read the digits from; empty if
    nothing fits. With None, the runtime looks in `text`."""
    warnings: tuple[Notice, ...] = ()
    speech_left_over: bool = False
    """The first pass gave no text for some of the speech, whether or not a later one did."""
    trace: tuple[str, ...] = field(default=(), compare=False)
    """The guards that fired, in order."""
    match_confidence: float | None = None
    """Of `match`. With None, the runtime goes by `confidence`."""
    slots: Mapping[str, Any] | None = None
    readings: tuple[Reading, ...] = ()
    """Rival texts, among which the runtime looks for a value or a grammar's sentence."""

    @classmethod
    def of_words(cls, words: Sequence[Word], language: str | None) -> "Result":
        """Its confidence is the geometric mean of the tokens' probabilities, or else 0."""
        tokens = tokens_of(words)
        confidence = math.exp(fmean([token.logprob for token in tokens] or [-math.inf]))
        return cls(
            text_of(words), language, confidence=confidence, tokens=tokens, words=tuple(words)
        )


@dataclass(frozen=True)
class Pass:
    """One decode of a request, and what the engine saw on the way."""

    result: Result
    finished: bool = True
    """False where the decoder was stopped in a loop, or at its limit of tokens."""
    verdict: Verdict | None = None
    """Whether the audio holds words. With None, Macaw judges that from the sound."""
    prompted: bool = False
    """The decoder was given hints as text, which it may have copied."""
    unexplained_s: float = 0.0
    """The most sound that is aligned with one token, or that follows the last."""
    round_starts_s: Sequence[float] = ()
    """Where each round begins, if words repeat so often that the decoder may have lost count."""
    encoder_positions: int = 0
    """Of 20 ms each. A pass that reports no work is charged the length of its audio."""
    decoder_steps: int = 0
    variants: Mapping[Variant, Callable[[], "Pass"]] = field(default_factory=dict)
    """The other passes that the engine could make over the same audio."""

    @property
    def has_words(self) -> bool:
        return self.verdict in ("speech", None) and bool(self.result.text)


@dataclass(frozen=True)
class EngineSetup:
    folder: Path
    """What `Engine.prepare` wrote. It may be read-only."""
    config: Mapping[str, Any]
    """The manifest's `engine_config`."""
    threads: int = 1


class RequestCancelledError(Exception):
    """Raised by an engine that saw that its result is no longer wanted."""


def read_config(config: Mapping[str, Any], **choices: Sequence[object]) -> dict[str, Any]:
    """Checks each key of an `engine_config` against its choices. With none, any value will do."""
    values = dict(config)
    for key, value in config.items():
        if key not in choices:
            raise ValueError(f"unknown key {key!r}; the keys are {', '.join(choices)}")
        if by_text := {str(choice).lower(): choice for choice in choices[key]}:
            text = str(value).strip().lower()  # Templates quote numbers and truths too.
            if (text := _TRUTHS.get(text, text)) not in by_text:
                raise ValueError(f"{key} must be {' or '.join(by_text)}, not {value!r}")
            values[key] = by_text[text]
    return values


def require_extra(engine: str, extra: str, *modules: str) -> None:
    """Raises `ImportError` with the command that installs one of Macaw's extras."""
    if not all(map(find_spec, modules)):
        raise ImportError(f"the {engine} engine needs an extra: run {install_command(extra)}")


def without_noise(hear: Callable[[Request], Result], request: Request) -> Result:
    """What `hear` makes of the request, or no text if the audio was only a noise.

    For a model that has no no-speech score. `hear` is called up to twice more, on a short sound
    that may be either. A result or word without a confidence gets the probability of speech.
    """
    from macaw.recognition import guards  # It imports this module.

    return guards.without_noise(hear, request)


def in_batch(
    run: Callable[[Sequence[_Item]], Sequence[_Output]], item: _Item, kind: Hashable = None
) -> _Output:
    """What `run` gives for the item, in one call with the items of the worker's other requests.

    Items go together if their `run` and `kind` are equal. The other requests run during this call
    and at no other time, on the same thread. If `run` raises, each item is tried again alone.
    """
    from macaw.recognition import batching  # The gateway has no use for it.

    return cast(_Output, batching.in_batch(run, item, kind))


class Engine(ABC):
    """Published under the entry-point group `macaw.engines`. Macaw adds no guards to it.

    The gateway imports the class to check manifests, so import heavy libraries inside methods.
    Raise `ValueError` for a bad config or source, and `ImportError` for a missing package, each
    with one line that says what to do.
    """

    requests_at_once: int = 1
    """How many requests a worker may have under way, for an engine that calls `in_batch`."""
    forces_text: bool = False
    """Whether it honours `Request.forced_text`, which makes the alignment of a script surer."""

    @classmethod
    def check_config(cls, config: Mapping[str, Any]) -> None:
        """Refuse an `engine_config` that is wrong, naming the key."""
        if config:
            raise ValueError(f"unknown key {next(iter(config))!r}")

    @classmethod
    def check_hot_words(
        cls,
        config: Mapping[str, Any],
        hot_words: tuple[str, ...],
    ) -> tuple[Notice, ...]:
        """Say so if a model with this `engine_config` can use only part of the list."""
        return ()

    @classmethod
    def is_steerable(cls, config: Mapping[str, Any]) -> bool:
        """Whether it searches the audio for what `expect` awaits. If not, its text is searched."""
        return False

    @classmethod
    def languages(cls, folder: Path) -> tuple[str, ...]:
        """Those that the model in `folder` has, or none if the engine cannot tell.

        Asked in the gateway, also before the model is prepared and the folder exists.
        """
        return ()

    @classmethod
    def uses_gpu(cls, config: Mapping[str, Any]) -> bool:
        """Whether its workers would compute on the NVIDIA GPU that is there.

        Asked in a process of its own, unless `device` is `cpu`. Raise if something is missing: the
        message is logged, and the workers see no GPU.
        """
        return True

    @classmethod
    @abstractmethod
    def prepare(cls, source: str, target: Path) -> None:
        """Fill the empty folder `target` from a hub name or an absolute folder path."""

    @abstractmethod
    def __init__(self, setup: EngineSetup) -> None:
        """Load the model, without using the network."""

    @abstractmethod
    def transcribe(self, request: Request, cancelled: Callable[[], bool]) -> Result:
        """Poll `cancelled` where that is cheap, and raise `RequestCancelledError` if it is true."""


class SinglePassEngine(Engine):
    """An engine that decodes once, and leaves it to Macaw's guards whether to try again."""

    longest_pass_s: float = float("inf")
    """Longer audio is cut at pauses first."""

    @abstractmethod
    def decode(self, request: Request, check_cancelled: Callable[[], None]) -> Pass:
        """Call `check_cancelled` where that is cheap. It raises if the result is not wanted."""

    def transcribe(self, request: Request, cancelled: Callable[[], bool]) -> Result:
        from macaw.recognition.guards import recognize  # It imports this module.

        def check_cancelled() -> None:
            if cancelled():
                raise RequestCancelledError

        return recognize(self, request, check_cancelled)
