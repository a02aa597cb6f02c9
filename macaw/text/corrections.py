"""Makes a transcript of the lines that a person has corrected."""

import math
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import regex

from macaw.text.edits import applied
from macaw.text.numbers import digits_in
from macaw.text.options import TextOptions, redacted_kinds
from macaw.text.redaction.redactor import MEMORY_S, MIN_DIGITS, TAG, Redactor
from macaw.text.retiming import retimed
from macaw.text.stages import TextChain
from macaw.text.transcript import Segment, Transcript
from macaw.text.words import Entity, Word, text_of, tokens_of

# Clients are given rounded times.
_TOLERANCE_S = 0.001
_MAX_WORDS_PER_LINE = 2000
# A longer number in a tag that was typed could itself be a secret.
_TYPED_TAG = regex.compile(r"\[[A-Z_]+_\d{1,3}\]")

_Key = tuple[float, float, str]


@dataclass(frozen=True)
class Line:
    """A segment as a person wants it."""

    start_s: float
    end_s: float
    text: str
    speaker: str | None = None
    channel: int = 0
    words: tuple[Word, ...] | None = None
    """Where the text gets its times. By default, the words that lay in this span before."""


def corrected(
    current: Transcript, original: Transcript, lines: Iterable[Line], redact: Sequence[str]
) -> Transcript:
    """`current` is what the person saw. Only text that is new passes the redaction."""
    earlier = _Earlier(current, original)
    in_order = sorted((line for line in lines if line.text), key=lambda line: line.start_s)
    segments = [earlier.segment_for(line) for line in in_order]
    if redact:
        segments = _redacted(segments, earlier, TextOptions(redact=tuple(redact)))
    return replace(current, segments=tuple(map(_with_speaker_on_words, segments)))


class _Earlier:
    """Finds what the transcript held at a given time."""

    def __init__(self, current: Transcript, original: Transcript) -> None:
        both = (*original.segments, *current.segments)
        self._segments = {_key(segment): segment for segment in both}
        self._words = {_key(word): word for segment in both for word in segment.words}
        self._sources = sorted(original.segments, key=lambda segment: segment.end_s)
        self._language = original.language
        self._by_channel: dict[int, list[Word]] = defaultdict(list)
        for segment in current.segments:
            self._by_channel[segment.channel] += _set_apart(segment.words)
        for words in self._by_channel.values():
            words.sort(key=_middle_s)

    def has(self, segment: Segment) -> bool:
        return _key(segment) in self._segments

    def segment_for(self, line: Line) -> Segment:
        if line.words is None and (same := self._segments.get(_key(line))):
            return replace(same, speaker=line.speaker, channel=line.channel)
        timed = self._words_in(line) if line.words is None else list(map(self._known, line.words))
        words = tuple(retimed(line.text, timed, line.start_s, line.end_s))
        return Segment(
            line.start_s,
            line.end_s,
            text_of(words),
            words,
            tokens_of(words),
            line.speaker,
            language=self._language_of(line),
            channel=line.channel,
        )

    def _known(self, given: Word) -> Word:
        """A client sends a word back without its entity and its tokens."""
        return replace(self._words.get(_key(given), given), text=given.text)

    def _words_in(self, line: Line) -> list[Word]:
        words = self._by_channel[line.channel]
        first = bisect_left(words, line.start_s - _TOLERANCE_S, key=_middle_s)
        end = bisect_right(words, line.end_s + _TOLERANCE_S, key=_middle_s)
        return words[first : min(end, first + _MAX_WORDS_PER_LINE)]

    def _language_of(self, line: Line) -> str | None:
        first = bisect_left(self._sources, _middle_s(line), key=lambda segment: segment.end_s)
        near = (self._sources[at] for at in range(first, min(first + 100, len(self._sources))))
        own = (segment.language for segment in near if segment.channel == line.channel)
        return next(own, self._language)


def _redacted(segments: list[Segment], earlier: _Earlier, options: TextOptions) -> list[Segment]:
    """The lines before a new one are read too, as they tell what its digits are."""
    segments = [replace(each, words=tuple(map(_with_typed_tag, each.words))) for each in segments]
    names = {name: _safe_name(name, options) for name in {each.speaker for each in segments}}
    chain = TextChain()
    for segment in segments:  # So that no new secret gets the number of a later one.
        _note_tags(chain.redactor, segment, -math.inf)
    new_starts_s = [*(each.start_s for each in segments if not earlier.has(each)), math.inf]
    result = []
    for segment in segments:
        _note_tags(chain.redactor, segment, segment.end_s)
        next_new_s = new_starts_s[bisect_left(new_starts_s, segment.start_s)]
        if not earlier.has(segment):
            (segment,) = chain.apply(Transcript((segment,)), options).segments
        elif segment.language == "en" and next_new_s - segment.end_s <= MEMORY_S:
            chain.apply(Transcript((segment,)), options)
        result.append(replace(segment, speaker=names[segment.speaker]))
    return result


def _safe_name(name: str | None, options: TextOptions) -> str | None:
    """The digit of "Caller 2" is no secret, and "April" is no date."""
    if not name or _TYPED_TAG.fullmatch(name):
        return name
    kinds = redacted_kinds(options.redact)
    if len(digits_in(name)) < MIN_DIGITS:
        kinds = kinds & {"email"}
    return applied(name, Redactor().find(name, kinds, 0, 0)) if kinds else name


def _with_typed_tag(word: Word) -> Word:
    tag = None if word.entity else _TYPED_TAG.search(word.text)
    return replace(word, entity=Entity(TAG, tag[0])) if tag else word


def _note_tags(redactor: Redactor, segment: Segment, time_s: float) -> None:
    for word in segment.words:
        if word.entity and word.entity.type == TAG:
            redactor.note_tag(word.entity, time_s)


def _with_speaker_on_words(segment: Segment) -> Segment:
    if all(word.speaker == segment.speaker for word in segment.words):
        return segment
    words = tuple(replace(word, speaker=segment.speaker) for word in segment.words)
    return replace(segment, words=words)


def _set_apart(words: Sequence[Word]) -> list[Word]:
    """A segment's first word may lack its space, and would then seem part of the one before."""
    return [*(replace(first, text=f" {first.text.lstrip()}") for first in words[:1]), *words[1:]]


def _key(part: Line | Segment | Word) -> _Key:
    return round(part.start_s, 4), round(part.end_s, 4), part.text.strip()


def _middle_s(part: Line | Word) -> float:
    return (part.start_s + part.end_s) / 2
