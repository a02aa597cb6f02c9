"""Gives each cue the time that it takes to read, out of the silence and the slack around it."""

from collections.abc import Sequence
from itertools import pairwise

from macaw.batch.subtitles.layout import Cue
from macaw.batch.subtitles.style import GAP_S, MAX_CUE_S, MIN_CUE_S, SubtitleStyle

# A cue that comes this much before or after its first word still seems to be in step.
_MAX_SHIFT_S = 0.24
_TICK_S = 0.001
_SWEEPS = 4


def give_reading_time(cues: Sequence[Cue], style: SubtitleStyle, duration_s: float) -> None:
    """Changes the cues' times, which were those of their speech. The cues are in order."""
    for track in _tracks(cues):
        reading_s = [style.reading_time_s(cue.char_count) for cue in track]
        last_s = max(duration_s, track[-1].end_s) + GAP_S
        starts_s = _starts_s([cue.start_s for cue in track], reading_s, last_s)
        for cue, needed_s, (start_s, next_s) in zip(
            track, reading_s, pairwise(starts_s), strict=True
        ):
            longest_s = max(MAX_CUE_S, cue.end_s - cue.start_s)
            end_s = min(max(cue.end_s, start_s + needed_s), start_s + longest_s, next_s - GAP_S)
            cue.start_s, cue.end_s = start_s, max(end_s, start_s + _TICK_S)


def _tracks(cues: Sequence[Cue]) -> list[list[Cue]]:
    """Cues that follow one another. Only speech on top of other speech needs a further track."""
    tracks: list[list[Cue]] = []
    for cue in cues:
        for track in tracks:
            last = track[-1]
            if last.end_s <= cue.start_s + _MAX_SHIFT_S or last.speaker == cue.speaker:
                track.append(cue)
                break
        else:
            tracks.append([cue])
    return tracks


def _starts_s(spoken_s: list[float], reading_s: list[float], last_s: float) -> list[float]:
    """A start moves only to help a cue that is short of time. The last item is `last_s`."""
    starts_s = [*spoken_s, last_s]
    for _ in range(_SWEEPS):
        for at, own_s in enumerate(reading_s):
            latest_s = starts_s[at + 1] - GAP_S
            wanted_s = min(spoken_s[at], latest_s - own_s)
            if at:
                wanted_s = _shared_start_s(
                    starts_s[at - 1], latest_s, reading_s[at - 1], own_s, wanted_s
                )
            shift_s = min(max(wanted_s - spoken_s[at], -_MAX_SHIFT_S), _MAX_SHIFT_S)
            starts_s[at] = max(spoken_s[at] + shift_s, starts_s[at - 1] + _TICK_S if at else 0)
    return starts_s


def _shared_start_s(
    first_s: float, last_s: float, before_s: float, own_s: float, wanted_s: float
) -> float:
    """Where the second of two cues starts. If time is short, they share it by their needs."""
    room_s = last_s - first_s - GAP_S
    if room_s >= before_s + own_s:
        return max(wanted_s, first_s + before_s + GAP_S)
    share_s = room_s * before_s / (before_s + own_s)
    if room_s >= 2 * MIN_CUE_S:
        share_s = min(max(share_s, MIN_CUE_S), room_s - MIN_CUE_S)
    return first_s + share_s + GAP_S
