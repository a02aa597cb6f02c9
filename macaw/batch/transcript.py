"""The text of a file. All times are seconds on the file's own clock."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from macaw.engine import Notice, Token, Word
from macaw.text.spacing import UNSPACED_SCRIPTS

_UNSPACED = re.compile(f"[{UNSPACED_SCRIPTS}]")


@dataclass(frozen=True)
class Segment:
    """About a sentence, by one speaker."""

    start_s: float
    end_s: float
    text: str
    words: tuple[Word, ...]
    tokens: tuple[Token, ...] = ()
    speaker: str | None = None
    temperature: float = 0.0
    no_speech_probability: float = 0.0
    language: str | None = None
    channel: int = 0
    """Of those that are transcribed apart."""


@dataclass(frozen=True)
class Piece:
    """The next segments of a transcript under way. There may be none, when only time has passed."""

    segments: tuple[Segment, ...]
    first_index: int
    """How many segments came before."""
    deltas: tuple[str, ...]
    """What each segment adds to the transcript's text, with its leading space."""
    done_s: float
    duration_s: float | None
    """Of the whole file, if known yet."""


@dataclass(frozen=True)
class Transcript:
    segments: tuple[Segment, ...]
    language: str | None
    """What was spoken most. None if nothing was, and the caller named no language."""
    duration_s: float
    match: str | None = None
    """The expected phrase that was said first, or all the digits."""
    warnings: tuple[Notice, ...] = ()
    is_by_voice: bool = False
    """Its speakers are voices, and not channels or tracks."""

    @property
    def languages(self) -> list[str]:
        """All that were spoken, the most spoken first."""
        return by_time_spoken(self.segments) or ([self.language] if self.language else [])

    @property
    def text(self) -> str:
        return "".join(spaced(segment.text for segment in self.segments))


def by_time_spoken(segments: Iterable[Segment]) -> list[str]:
    spoken_s: dict[str, float] = defaultdict(float)
    for segment in segments:
        if segment.language:
            spoken_s[segment.language] += segment.end_s - segment.start_s
    return sorted(spoken_s, key=lambda language: -spoken_s[language])


def spaced(texts: Iterable[str], after: str = "") -> list[str]:
    """The texts, each with the space, if any, that its script puts after the one before."""
    parts = []
    for text in texts:
        is_joined = not after or (_UNSPACED.match(after[-1]) and _UNSPACED.match(text))
        parts.append(text if is_joined else f" {text}")
        after = text
    return parts


def joined(words: Iterable[Word]) -> str:
    return "".join(word.text for word in words).strip()
