"""SRT and WebVTT, in cues that are fit to read and that no text can break out of."""

import html
import re
from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

from macaw.batch.lines import columns, unbreakable_parts
from macaw.text.transcript import Segment

MAX_LINE_COLUMNS = 42
MAX_CUE_MS = 7_000
_MIN_CUE_MS = 1_000
_MAX_PART_COLUMNS = 38  # Leaves room for a speaker's label.
_CLAUSE_ENDS = tuple(",;:.?!\u3001\u3002\uff01\uff0c\uff1a\uff1b\uff1f\u060c\u0964")
_CLAUSE_END_WORTH_COLUMNS = 24
_WORD_START_WORTH_COLUMNS = 12
_SPACE = re.compile(r"[\s\x00-\x1f\x7f-\x9f]+")
# SRT has no escapes, so what players read as a time line or as markup gets a look-alike.
_SRT_MARKUP = re.compile(r"(?<=--)>|<(?=[/\w])|\{(?=\\|\w:)")
_LOOK_ALIKES = {">": "\u203a", "<": "\u2039", "{": "("}


class _Part(NamedTuple):
    """Text that no line break may divide."""

    text: str
    start_s: float
    end_s: float
    starts_word: bool


class _Cue(NamedTuple):
    start_ms: int
    end_ms: int
    text: str
    speaker: str | None


def to_srt(segments: Sequence[Segment]) -> str:
    return "".join(
        f"{number}\n{_times(cue, ',')}\n"
        f"{_SRT_MARKUP.sub(lambda match: _LOOK_ALIKES[match[0]], cue.text)}\n\n"
        for number, cue in enumerate(_cues(segments), 1)
    )


def to_vtt(segments: Sequence[Segment], voice_tags: bool = False) -> str:
    """With `voice_tags` a speaker is markup, for the player to style, and not part of the text."""
    blocks = ["WEBVTT"]
    for cue in _cues(segments, shows_speakers=not voice_tags):
        tag = f"<v {html.escape(cue.speaker, quote=False)}>" if voice_tags and cue.speaker else ""
        blocks.append(f"{_times(cue, '.')}\n{tag}{html.escape(cue.text, quote=False)}")
    return "".join(f"{block}\n\n" for block in blocks)


def _times(cue: _Cue, decimal_mark: str) -> str:
    return " --> ".join(
        f"{ms // 3_600_000:02}:{ms // 60_000 % 60:02}:{ms // 1000 % 60:02}"
        f"{decimal_mark}{ms % 1000:03}"
        for ms in (cue.start_ms, cue.end_ms)
    )


def _cues(segments: Sequence[Segment], shows_speakers: bool = True) -> list[_Cue]:
    cues: list[_Cue] = []
    for segment in segments:
        label = f"{segment.speaker}: " if segment.speaker and shows_speakers else ""
        cues += _split(_parts(segment), segment.speaker, label)
    cues.sort(key=lambda cue: cue.start_ms)
    # A brief cue stays up long enough to read, if nothing follows at once.
    for index, cue in enumerate(cues):
        free_until_ms = cues[index + 1].start_ms if index + 1 < len(cues) else cue.end_ms
        readable_ms = min(cue.start_ms + _MIN_CUE_MS, free_until_ms)
        cues[index] = cue._replace(end_ms=max(cue.end_ms, readable_ms, cue.start_ms + 1))
    return cues


def _parts(segment: Segment) -> list[_Part]:
    """Not the engine's words, since one of those may be a lone comma or a whole Chinese clause."""
    text = ""
    times_s: list[tuple[float, float]] = []
    word_starts, inside_values = set(), set[int]()
    for word in segment.words:
        spelled = _SPACE.sub(" ", word.text)
        spelled = spelled.lstrip() if text.endswith(" ") else spelled
        step_s = (word.end_s - word.start_s) / max(1, len(spelled))
        times_s += pairwise(word.start_s + at * step_s for at in range(len(spelled) + 1))
        word_starts.add(len(text))
        if word.entity:
            inside_values.update(range(len(text) + 1, len(text) + len(spelled)))
        text += spelled
    return [
        _Part(text[first:end], times_s[first][0], times_s[end - 1][1], first in word_starts)
        for first, end in unbreakable_parts(text, _MAX_PART_COLUMNS, inside_values)
    ]


def _split(parts: list[_Part], speaker: str | None, label: str) -> Iterator[_Cue]:
    if not _joined(parts):
        return
    start_ms, end_ms = round(parts[0].start_s * 1000), round(parts[-1].end_s * 1000)
    text = _wrapped(parts, label)
    if text and (end_ms - start_ms <= MAX_CUE_MS or len(parts) == 1):
        yield _Cue(start_ms, min(end_ms, start_ms + MAX_CUE_MS), text, speaker)
        return
    cut = _best_cuts(parts)[0]
    yield from _split(parts[:cut], speaker, label)
    yield from _split(parts[cut:], speaker, label)


def _wrapped(parts: list[_Part], label: str) -> str | None:
    """The parts on one line or two, or None if they do not fit."""
    line = label + _joined(parts)
    if columns(line) <= MAX_LINE_COLUMNS:
        return line
    may_fit = columns(line) <= 2 * MAX_LINE_COLUMNS + 1
    for cut in _best_cuts(parts) if may_fit else ():
        lines = label + _joined(parts[:cut]), _joined(parts[cut:])
        if max(map(columns, lines)) <= MAX_LINE_COLUMNS:
            return "\n".join(lines)
    # A long name gets a line of its own.
    fits_alone = columns(_joined(parts)) <= MAX_LINE_COLUMNS
    return f"{label.rstrip()}\n{_joined(parts)}" if fits_alone else None


def _best_cuts(parts: list[_Part]) -> list[int]:
    """Best is near the middle, between words, at a space, after a clause or at a pause."""
    widths = list(accumulate(columns(part.text) for part in parts))

    def cost(cut: int) -> float:
        before, after = parts[cut - 1], parts[cut]
        return (
            abs(2 * widths[cut - 1] - widths[-1])
            - _CLAUSE_END_WORTH_COLUMNS * before.text.endswith(_CLAUSE_ENDS)
            - _CLAUSE_END_WORTH_COLUMNS * after.text.startswith(" ")
            - _CLAUSE_END_WORTH_COLUMNS * (after.start_s - before.end_s)
            - _WORD_START_WORTH_COLUMNS * after.starts_word
        )

    return sorted(range(1, len(parts)), key=cost)


def _joined(parts: list[_Part]) -> str:
    return "".join(part.text for part in parts).strip()
