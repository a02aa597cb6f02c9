"""Chooses the cues and the lines of one speaker's whole stretch at once, by lowest cost."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, groupby, pairwise

from macaw.batch.lines import columns
from macaw.batch.subtitles.breaks import AFTER_SENTENCE, INSIDE_VALUE, Part, parts_of
from macaw.batch.subtitles.style import GAP_S, MAX_CUE_S, MIN_CUE_S, SubtitleStyle
from macaw.text.transcript import Segment

# Costs, on the scale of those in `breaks.py`.
_CUE = 4.0
_CUE_BREAK_FACTOR = 1.5
_CUE_BREAK_IN_VALUE = 1000.0
_TOO_BRIEF_PER_S = 80.0
_HURRY_PER_S = 12.0
_PAUSE_PER_S = 15.0
_SENTENCE_END_IN_CUE = 4.5
_ORPHAN = 10.0
_IMBALANCE = 24.0
_LONE_LABEL = 15.0
_MAX_FREE_PAUSE_S = 0.6
_ORPHAN_COLUMNS = 12
# More than anyone says in a cue's time. It bounds the search where words have no length.
_MAX_CUE_COLUMNS = 210

_Wrapping = tuple[float, tuple[int, ...]]
"""A cost, and the part with which each line begins."""
_NO_FIT: _Wrapping = (math.inf, ())


@dataclass
class Cue:
    """At first its times are those of its speech."""

    start_s: float
    end_s: float
    lines: list[str]
    speaker: str | None
    shows_speaker: bool = False

    @property
    def char_count(self) -> int:
        return len(" ".join(self.lines))


def lay_out(segments: Sequence[Segment], style: SubtitleStyle, writes_labels: bool) -> list[Cue]:
    """In the order of time. With `writes_labels`, a speaker's name is a part of the text."""
    ordered = sorted(segments, key=lambda segment: segment.start_s)
    stretches = [list(group) for _, group in groupby(ordered, lambda s: (s.speaker, s.channel))]
    cues: list[Cue] = []
    for index, stretch in enumerate(stretches, 1):
        speaker, end_s = stretch[0].speaker, stretch[-1].end_s
        next_s = stretches[index][0].start_s if index < len(stretches) else math.inf
        is_interrupted = next_s < end_s
        is_named = bool(speaker) and writes_labels and style.speaker_labels != "never"
        label = f"{speaker}: " if is_named else ""
        # Where voices overlap, any cue may turn out to follow another speaker's.
        later_label = label if is_interrupted or style.speaker_labels == "every_cue" else ""
        layout = _Layout(stretch, style, label, later_label, math.inf if is_interrupted else next_s)
        cues += layout.cues(speaker)
    cues.sort(key=lambda cue: cue.start_s)
    for before, cue in zip([None, *cues], cues, strict=False):
        is_change = not before or before.speaker != cue.speaker
        is_wanted = {"every_cue": True, "changes": is_change, "never": False}[style.speaker_labels]
        cue.shows_speaker = bool(cue.speaker) and is_wanted
        if cue.shows_speaker and writes_labels:
            cue.lines[0] = f"{cue.speaker}: {cue.lines[0]}".rstrip()
        cue.lines = list(filter(None, cue.lines))
    return cues


class _Layout:
    """A range of parts is given by its `first` index and its `end`, as a slice is."""

    def __init__(
        self,
        stretch: Sequence[Segment],
        style: SubtitleStyle,
        first_label: str,
        later_label: str,
        next_start_s: float,
    ) -> None:
        self._style = style
        self._label_columns = columns(first_label), columns(later_label)
        room = max(style.max_line_width - columns(first_label), style.max_line_width // 2)
        self._parts: list[Part] = parts_of(stretch, room)
        self._starts_s = [*(part.start_s for part in self._parts), next_start_s]
        self._break_costs = [*(part.break_cost for part in self._parts), AFTER_SENTENCE]
        self._columns = [0, *accumulate(columns(part.text) for part in self._parts)]
        self._chars = [0, *accumulate(len(part.text) for part in self._parts)]
        self._spaces = [int(part.text[0] == " ") for part in self._parts]
        self._inner_costs = [0.0, *accumulate(map(_cost_inside_cue, pairwise(self._parts)))]
        self._known_lines: dict[tuple[int, int, int], _Wrapping] = {}
        """What `_lines` has found for the `end` in hand."""

    def cues(self, speaker: str | None) -> Iterator[Cue]:
        for starts, end in self._cheapest():
            lines = [
                "".join(part.text for part in self._parts[first:last]).strip()
                for first, last in pairwise((*starts, end))
            ]
            start_s = self._starts_s[starts[0]]
            yield Cue(start_s, min(self._parts[end - 1].end_s, start_s + MAX_CUE_S), lines, speaker)

    def _cheapest(self) -> list[tuple[tuple[int, ...], int]]:
        """For each cue, where its lines begin and where it ends."""
        best: list[_Wrapping] = [(0.0, ())]  # Of all that comes before each part.
        for end in range(1, len(self._parts) + 1):
            options = sorted(
                (best[first][0] + self._cue_cost(first, end), first) for first in self._firsts(end)
            )
            chosen, self._known_lines = _NO_FIT, {}
            for cost, first in options:
                if cost >= chosen[0]:  # Lines can only add to it.
                    break
                line_cost, starts = self._wrap(first, end)
                chosen = min(chosen, (cost + line_cost, starts))
            best.append(chosen)
        cues, end = [], len(self._parts)
        while end:
            cues.append((best[end][1], end))
            end = best[end][1][0]
        return cues[::-1]

    def _firsts(self, end: int) -> Iterator[int]:
        """Where a cue that ends here could begin."""
        style, is_one_value = self._style, True
        too_wide = min(style.max_line_count * (style.max_line_width + 1), _MAX_CUE_COLUMNS)
        yield end - 1
        for first in range(end - 2, -1, -1):
            is_one_value &= self._break_costs[first + 1] >= INSIDE_VALUE
            is_too_wide = self._width(first, end) >= too_wide
            is_too_long = self._parts[end - 1].end_s - self._starts_s[first] > MAX_CUE_S
            is_too_long |= self._char_count(first, end) > (style.max_cue_chars or math.inf)
            if is_too_wide or (is_too_long and not is_one_value):
                return
            yield first

    def _cue_cost(self, first: int, end: int) -> float:
        before, after = self._break_costs[first], self._break_costs[end]
        cost = _CUE + _CUE_BREAK_FACTOR * after + _CUE_BREAK_IN_VALUE * (after >= INSIDE_VALUE)
        cost += self._inner_costs[end - 1] - self._inner_costs[first]
        is_sentence = before == after == AFTER_SENTENCE
        cost += _ORPHAN * (self._width(first, end) < _ORPHAN_COLUMNS and not is_sentence)
        available_s = max(self._starts_s[end] - GAP_S - self._starts_s[first], 0)
        cost += _TOO_BRIEF_PER_S * max(0, MIN_CUE_S - available_s)
        reading_s = self._style.reading_time_s(self._char_count(first, end) + self._label(first))
        missing_s = max(0, reading_s - available_s)
        return cost + _HURRY_PER_S * missing_s * (1 + 10 * missing_s / reading_s)

    def _wrap(self, first: int, end: int) -> _Wrapping:
        """On one line if that will do. A long name may get a line of its own."""
        label, width = self._label(first), self._width(first, end)
        max_width, max_count = self._style.max_line_width, self._style.max_line_count
        if label + width <= max_width or max_count == end - first == 1:
            return 0.0, (first,)
        best = _NO_FIT
        for count in range(2, min(max_count, (label + width) // max_width + 2) + 1):
            cost, starts = self._lines(first, end, count, label)
            best = min(best, (cost - count * self._width_cost((label + width) / count), starts))
            if label:
                cost, starts = self._lines(first, end, count - 1, 0)
                cost -= (count - 1) * self._width_cost(width / (count - 1))
                best = min(best, (cost + _LONE_LABEL, (first, *starts)))
        return best

    def _lines(self, first: int, end: int, count: int, indent: int) -> _Wrapping:
        """The cheapest way to fill exactly `count` lines."""
        max_width = self._style.max_line_width
        if indent + self._width(first, end) >= count * (max_width + 1):
            return _NO_FIT
        if not (best := self._known_lines.get((first, count, indent))):
            best = _NO_FIT
            for cut in range(first + 1, end) if count > 1 else (end,):
                if (width := indent + self._width(first, cut)) > max_width:
                    break
                cost, starts = self._lines(cut, end, count - 1, 0) if count > 1 else (0.0, ())
                if cost < best[0]:
                    cost += self._width_cost(width) + self._break_costs[cut] * (count > 1)
                    cost += _ORPHAN * (cut == first + 1 and width < max_width / 4)
                    best = min(best, (cost, (first, *starts)))
            self._known_lines[first, count, indent] = best
        return best

    def _width_cost(self, width: float) -> float:
        """A sum of squares is least where the lines are even. `_wrap` takes that least away."""
        return _IMBALANCE * (width / self._style.max_line_width) ** 2

    def _label(self, first: int) -> int:
        return self._label_columns[first > 0]

    def _width(self, first: int, end: int) -> int:
        return self._columns[end] - self._columns[first] - self._spaces[first]

    def _char_count(self, first: int, end: int) -> int:
        return self._chars[end] - self._chars[first] - self._spaces[first]


def _cost_inside_cue(neighbours: tuple[Part, Part]) -> float:
    """Text that shows long before it is said gives away what comes."""
    before, part = neighbours
    cost = _PAUSE_PER_S * max(0, part.start_s - before.end_s - _MAX_FREE_PAUSE_S)
    return cost + _SENTENCE_END_IN_CUE * (part.break_cost == AFTER_SENTENCE)
