"""Cuts a text into the parts between which a line may break, and says what each break costs."""

import re
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING, NamedTuple

from macaw.batch.lines import columns, unbreakable_parts
from macaw.batch.subtitles.function_words import NEVER_LAST, OPENERS
from macaw.text.spacing import starts_unspaced
from macaw.text.transcript import Segment
from macaw.text.words import estimate_words

if TYPE_CHECKING:
    import budoux

# What a break costs, by its place.
AFTER_SENTENCE = 0.0
AFTER_CLAUSE = 2.0
BEFORE_OPENER = 5.0
BETWEEN_WORDS = 8.0
AFTER_FUNCTION_WORD = 30.0
INSIDE_PHRASE = 40.0
INSIDE_VALUE = 100.0
INSIDE_WORD = 200.0
# A pause this long shows the end of a clause as well as a comma does.
_CLAUSE_PAUSE_S = 0.5
_FORCED_PART_COLUMNS = 4

_CLOSERS = "[\"'”\u2019»」』)\\] ]*$"
_SENTENCE_END = re.compile(f"[.?!…\u3002\uff01\uff1f\u061f\u06d4\u0964]{_CLOSERS}")
_CLAUSE_END = re.compile(f"[,;:\u2013\u2014\u3001\uff0c\uff1a\uff1b\u060c\u061b]{_CLOSERS}")
_INITIALS = re.compile(r"(?:[A-HJ-Z]\.)+")
_SPACE = re.compile(r"[\s\x00-\x1f\x7f-\x9f]+")
_THAI = re.compile("[\u0e01-\u0e5b]")
_KANA = re.compile("[\u3041-\u30ff]")


class Part(NamedTuple):
    text: str
    """With its leading space, if any."""
    start_s: float
    end_s: float
    break_cost: float
    """Of a break before it."""


class _Spelling(NamedTuple):
    text: str
    times_s: list[tuple[float, float]]
    """Of each character."""
    inside_values: set[int]


def parts_of(segments: Sequence[Segment], max_columns: int) -> list[Part]:
    """Not the engine's words, since one of those may be a lone comma or a whole Chinese clause."""
    parts: list[Part] = []
    for segment in segments:
        text, times_s, inside_values = _spelling(segment)
        if not text:
            continue
        phrase_starts = _phrase_starts(text, segment.language)
        for first, end, is_forced in _spans(text, max_columns):
            own, start_s = text[first:end], times_s[first][0]
            if first == 0 and parts and not starts_unspaced(parts[-1].text[-1]):
                own = f" {own}"
            if is_forced:
                cost = INSIDE_WORD
            elif first in inside_values:
                cost = INSIDE_VALUE
            elif parts:
                starts_phrase = own[0] == " " or first in phrase_starts
                cost = _break_cost(parts[-1], own, start_s, starts_phrase, segment.language)
            else:
                cost = AFTER_SENTENCE
            parts.append(Part(own, start_s, times_s[end - 1][1], cost))
    return parts


def _spelling(segment: Segment) -> _Spelling:
    span_s = segment.start_s, segment.end_s
    letters: list[str] = []
    times_s: list[tuple[float, float]] = []
    inside_values = set[int]()
    for word in segment.words or estimate_words(segment.text, [span_s], 0):
        spelled = _SPACE.sub(" ", word.text)
        spelled = spelled.lstrip() if letters[-1:] in ([], [" "]) else spelled
        step_s = (word.end_s - word.start_s) / max(1, len(spelled))
        times_s += pairwise(word.start_s + at * step_s for at in range(len(spelled) + 1))
        if word.entity:
            inside_values.update(range(len(letters) + 1, len(letters) + len(spelled)))
        letters += spelled
    return _Spelling("".join(letters).rstrip(), times_s, inside_values)


def _spans(text: str, max_columns: int) -> Iterator[tuple[int, int, bool]]:
    """The start and end of each part, and whether it was cut from a word that fits no line."""
    for first, end in unbreakable_parts(text):
        if columns(text[first:end].strip()) <= max_columns:
            yield first, end, False
        else:
            pieces = unbreakable_parts(text[first:end], _FORCED_PART_COLUMNS)
            yield from ((first + start, first + stop, start > 0) for start, stop in pieces)


def _break_cost(
    before: Part, text: str, start_s: float, starts_phrase: bool, language: str | None
) -> float:
    last, language = before.text.strip().lstrip("\"“«('").replace("\u2019", "'"), language or "en"
    if last.lower() in NEVER_LAST.get(language, ()) or _INITIALS.fullmatch(last):
        return AFTER_FUNCTION_WORD
    if _SENTENCE_END.search(last):
        return AFTER_SENTENCE
    if _CLAUSE_END.search(last):
        return AFTER_CLAUSE
    is_opener = text.strip().lower() in OPENERS.get(language, ())
    # Scripts without spaces between words put one between clauses.
    if text[0] == " " and starts_unspaced(last[-1:]) and starts_unspaced(text[1:]):
        return AFTER_CLAUSE
    cost = BEFORE_OPENER if is_opener else BETWEEN_WORDS if starts_phrase else INSIDE_PHRASE
    pause_share = min(max(start_s - before.end_s, 0) / _CLAUSE_PAUSE_S, 1)
    return cost - pause_share * (cost - AFTER_CLAUSE)


def _phrase_starts(text: str, language: str | None) -> set[int]:
    """In Chinese, Japanese and Thai, where no space shows them."""
    if text.isascii() or not any(map(starts_unspaced, text)):
        return {0}
    script = "th" if _THAI.search(text) else "ja" if _KANA.search(text) else language
    return {0, *accumulate(map(len, _phrase_parser(script).parse(text)))}


@cache
def _phrase_parser(language: str | None) -> "budoux.Parser":
    import budoux  # Most servers never need its models.

    if language == "th":
        return budoux.load_default_thai_parser()
    if language == "ja":
        return budoux.load_default_japanese_parser()
    return budoux.load_default_simplified_chinese_parser()
