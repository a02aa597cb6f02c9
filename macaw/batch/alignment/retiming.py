"""New times for the cues of a subtitle file."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise

from macaw.batch.subtitles.layout import Cue
from macaw.batch.subtitles.style import SubtitleStyle
from macaw.batch.subtitles.timing import give_reading_time
from macaw.text.script.cues import SubtitleFile, WrittenCue
from macaw.text.script.reader import plain
from macaw.text.transcript import Segment

_MIN_SHOWN_S = 0.5
_Span = tuple[float, float]


def retimed(
    file: SubtitleFile, segments: Iterable[tuple[int, Segment]], duration_s: float
) -> SubtitleFile:
    """Each segment comes with the number of its cue."""
    spoken: dict[int, _Span] = {}
    for number, segment in segments:
        if segment.end_s > segment.start_s:
            spoken[number] = spoken.get(number, (segment.start_s,))[0], segment.end_s
    spans = dict(spoken)
    numbers = [-1, *spoken, len(file.cues)]
    for before, after in pairwise(numbers):
        if silent := range(before + 1, after):
            room_s = spoken.get(before, (0, 0))[1], spoken.get(after, (duration_s,))[0]
            shifts_s = [spoken[n][0] - file.cues[n].start_s for n in (before, after) if n in spoken]
            moved = _moved([file.cues[n] for n in silent], sum(shifts_s) / len(shifts_s), room_s)
            spans.update(zip(silent, moved, strict=True))
    timed = [Cue(*spans[n], [plain(cue.text)], None) for n, cue in enumerate(file.cues)]
    give_reading_time(timed, SubtitleStyle(), duration_s)
    pairs = zip(file.cues, timed, strict=True)
    cues = (replace(cue, start_s=new.start_s, end_s=new.end_s) for cue, new in pairs)
    return replace(file, cues=tuple(cues))


def _moved(cues: list[WrittenCue], shift_s: float, room_s: _Span) -> list[_Span]:
    """Cues without speech, such as "[applause]", move as their neighbours did. If that leaves
    them outside the room between those, they share the room evenly.
    """
    first_s, last_s = room_s[0], max(room_s)
    spans, earliest_s = [], first_s
    for cue in cues:
        start_s = max(cue.start_s + shift_s, earliest_s)
        earliest_s = min(cue.end_s + shift_s, last_s)
        spans.append((start_s, earliest_s))
    if all(end_s - start_s >= _MIN_SHOWN_S for start_s, end_s in spans):
        return spans
    step_s = (last_s - first_s) / len(cues)
    starts_s = [first_s + at * step_s for at in range(len(cues))]
    return [(start_s, start_s + min(step_s, _MIN_SHOWN_S)) for start_s in starts_s]
