"""SRT and WebVTT, in cues that are fit to read and that no text can break out of."""

import html
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from macaw.batch.transcript import Segment, joined
from macaw.engine import Word

MAX_LINE_CHARS = 42
MAX_CUE_MS = 7_000
_MIN_CUE_MS = 1_000
_MAX_WORD_CHARS = 32
_CLAUSE_ENDS = tuple(",;:.?!\u3001\u3002\uff0c\u060c")
_CLAUSE_END_WORTH_CHARS = 24
_SPACE = re.compile(r"[\s\x00-\x1f\x7f-\x9f]+")
# SRT has no escapes, so what players read as a time line or as markup gets a look-alike.
_SRT_MARKUP = re.compile(r"(?<=--)>|<(?=[/\w])|\{(?=\\|\w:)")
_LOOK_ALIKES = {">": "\u203a", "<": "\u2039", "{": "("}


class _Cue(NamedTuple):
    start_ms: int
    end_ms: int
    text: str


def to_srt(segments: Sequence[Segment]) -> str:
    return "".join(
        f"{number}\n{_times(cue, ',')}\n"
        f"{_SRT_MARKUP.sub(lambda match: _LOOK_ALIKES[match[0]], cue.text)}\n\n"
        for number, cue in enumerate(_cues(segments), 1)
    )


def to_vtt(segments: Sequence[Segment]) -> str:
    return "WEBVTT\n\n" + "".join(
        f"{_times(cue, '.')}\n{html.escape(cue.text, quote=False)}\n\n" for cue in _cues(segments)
    )


def _times(cue: _Cue, decimal_mark: str) -> str:
    return " --> ".join(
        f"{ms // 3_600_000:02}:{ms // 60_000 % 60:02}:{ms // 1000 % 60:02}"
        f"{decimal_mark}{ms % 1000:03}"
        for ms in (cue.start_ms, cue.end_ms)
    )


def _cues(segments: Sequence[Segment]) -> list[_Cue]:
    cues = sorted(
        (cue for segment in segments for cue in _split(_short_words(segment), segment.speaker)),
        key=lambda cue: cue.start_ms,
    )
    # A brief cue stays up long enough to read, if nothing follows at once.
    for index, cue in enumerate(cues):
        free_until_ms = cues[index + 1].start_ms if index + 1 < len(cues) else cue.end_ms
        readable_ms = min(cue.start_ms + _MIN_CUE_MS, free_until_ms)
        cues[index] = cue._replace(end_ms=max(cue.end_ms, readable_ms, cue.start_ms + 1))
    return cues


def _short_words(segment: Segment) -> list[Word]:
    """The words on one line each, with any that is too long for a line cut up."""
    words = []
    for word in segment.words:
        text = _SPACE.sub(" ", word.text)
        character_s = (word.end_s - word.start_s) / max(1, len(text))
        first = 0
        while first < len(text):
            last = min(first + _MAX_WORD_CHARS, len(text))
            while first + 1 < last < len(text) and unicodedata.category(text[last])[0] == "M":
                last -= 1  # An accent or a vowel sign stays with its letter.
            start_s, end_s = (word.start_s + at * character_s for at in (first, last))
            words.append(replace(word, text=text[first:last], start_s=start_s, end_s=end_s))
            first = last
    return words


def _split(words: list[Word], speaker: str | None) -> Iterator[_Cue]:
    if not joined(words):
        return
    start_ms, end_ms = round(words[0].start_s * 1000), round(words[-1].end_s * 1000)
    text = _wrapped(words, f"{speaker}: " if speaker else "")
    if text and (end_ms - start_ms <= MAX_CUE_MS or len(words) == 1):
        yield _Cue(start_ms, min(end_ms, start_ms + MAX_CUE_MS), text)
        return
    cut = _cuts_by_merit(words)[0]
    yield from _split(words[:cut], speaker)
    yield from _split(words[cut:], speaker)


def _wrapped(words: list[Word], label: str) -> str | None:
    """The words on one line or two, or None if they do not fit."""
    line = label + joined(words)
    if len(line) <= MAX_LINE_CHARS:
        return line
    for cut in _cuts_by_merit(words):
        lines = label + joined(words[:cut]), joined(words[cut:])
        if max(map(len, lines)) <= MAX_LINE_CHARS:
            return "\n".join(lines)
    return None


def _cuts_by_merit(words: list[Word]) -> list[int]:
    """Best is near the middle, at a space, after a clause or at a pause."""

    def cost(cut: int) -> float:
        before, after = words[cut - 1], words[cut]
        return (
            abs(len(joined(words[:cut])) - len(joined(words[cut:])))
            - _CLAUSE_END_WORTH_CHARS * before.text.endswith(_CLAUSE_ENDS)
            - _CLAUSE_END_WORTH_CHARS * after.text.startswith(" ")
            - _CLAUSE_END_WORTH_CHARS * (after.start_s - before.end_s)
        )

    return sorted(range(1, len(words)), key=cost)
