"""The text of a file or of a live turn. Times are seconds from the start of the recording."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

from macaw.text.expected.readings import Match
from macaw.text.script.cues import SubtitleFile
from macaw.text.spacing import join_texts
from macaw.text.words import Entity, Token, Word, text_of, tokens_of


@dataclass(frozen=True)
class Notice:
    """Something that was left out or guessed. Clients find it in `warnings`."""

    code: str
    message: str


@dataclass(frozen=True)
class Segment:
    """A sentence of a file, or a whole live turn."""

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
    """Among the channels that are transcribed apart."""

    def said_by(self, speaker: str) -> Self:
        words = tuple(replace(word, speaker=speaker) for word in self.words)
        return replace(self, speaker=speaker, words=words)

    def split(self, groups: Iterable[Sequence[Word]]) -> list[Self]:
        """A segment for each group of its words. Tokens that belong to no word go to the first."""
        parts = []
        loose_tokens = () if tokens_of(self.words) else self.tokens
        for words in filter(text_of, groups):
            part = replace(self, start_s=words[0].start_s, end_s=words[-1].end_s)
            tokens, loose_tokens = loose_tokens + tokens_of(words), ()
            parts.append(replace(part, text=text_of(words), words=tuple(words), tokens=tokens))
        return parts


class Passage(NamedTuple):
    start_s: float
    end_s: float
    text: str


@dataclass(frozen=True)
class ScriptReport:
    """What a transcript that is an aligned script has, beside the script's words."""

    unscripted: tuple[Passage, ...]
    """The speech that the script lacks."""
    subtitles: SubtitleFile | None
    """The script with its new times, if it came as cues."""


@dataclass(frozen=True)
class Transcript:
    segments: tuple[Segment, ...] = ()
    language: str | None = None
    """What was spoken most. None if nothing was, and the caller named no language."""
    duration_s: float = 0.0
    match: str | None = None
    """What was said first of that which `expect` awaits, or all the digits."""
    warnings: tuple[Notice, ...] = ()
    is_by_voice: bool = False
    """Its speakers are voices, and not channels or tracks."""
    channel_count: int = 1
    match_confidence: float | None = None
    slots: Mapping[str, Any] | None = None
    script: ScriptReport | None = None

    def with_match(self, match: Match | None) -> Self:
        if match is None:
            return replace(self, match=None, match_confidence=None, slots=None)
        return replace(
            self, match=match.value, match_confidence=match.confidence, slots=match.slots
        )

    @property
    def languages(self) -> list[str]:
        """All that were spoken, the most spoken first."""
        return by_time_spoken(self.segments) or ([self.language] if self.language else [])

    @property
    def text(self) -> str:
        return join_texts(segment.text for segment in self.segments)

    @property
    def words(self) -> list[Word]:
        return [word for segment in self.segments for word in segment.words]

    @property
    def values(self) -> list[tuple[Entity, Word]]:
        """What `smart_format` found, each with the word that has its times."""
        return [(word.entity, word) for word in self.words if word.entity and word.entity.value]

    @property
    def tokens(self) -> list[Token]:
        return [token for segment in self.segments for token in segment.tokens]


def by_time_spoken(segments: Iterable[Segment]) -> list[str]:
    spoken_s: dict[str, float] = defaultdict(float)
    for segment in segments:
        if segment.language:
            spoken_s[segment.language] += segment.end_s - segment.start_s
    return sorted(spoken_s, key=lambda language: -spoken_s[language])
