"""Finds the gaps that lost packets leave in a track's timestamps, for silence to fill."""

from collections import deque
from collections.abc import Iterable, Iterator

import av

# Smaller gaps add up until they are worth filling.
_MIN_GAP_S = 0.04
# A longer jump forwards or backwards means that the recorder restarted its timestamps.
_MAX_GAP_S = 3600
_MAX_OVERLAP_S = 0.5
# A gap delays all that follows. A recorder's jitter or a stray timestamp does not last this long.
_LOOK_AHEAD_FRAMES = 32
# A recorder starts its sound a moment after its picture, which adds nothing to the duration.
_MAX_START_LAG_S = 0.5


def with_gaps(
    frames: Iterable[av.AudioFrame], start_s: float, lead_s: float
) -> Iterator[tuple[float, av.AudioFrame]]:
    """Each frame, with the seconds that are missing before it.

    The container starts at `start_s`, and this track `lead_s` after its first sound track.
    """
    filled_s: float | None = None
    for frame, offsets_s in _looking_ahead(frames, start_s):
        offset_s = offsets_s[0]
        if filled_s is None:
            is_prompt = offset_s - lead_s < _MAX_START_LAG_S
            filled_s = offset_s - lead_s if is_prompt else 0.0
        gap_s = 0.0
        if offset_s - filled_s >= _MIN_GAP_S:
            lasting_s = min(offsets_s) - filled_s
            if lasting_s >= _MIN_GAP_S:
                filled_s += lasting_s
                gap_s = lasting_s if lasting_s < _MAX_GAP_S else 0.0
        elif filled_s - offset_s > _MAX_OVERLAP_S and filled_s - max(offsets_s) > _MAX_OVERLAP_S:
            filled_s = offset_s
        yield gap_s, frame


def _looking_ahead(
    frames: Iterable[av.AudioFrame], start_s: float
) -> Iterator[tuple[av.AudioFrame, deque[float]]]:
    """Each frame, with how far its timestamp and the next ones are ahead of the samples."""
    waiting: deque[av.AudioFrame] = deque()
    offsets_s: deque[float] = deque()
    decoded_s = offset_s = 0.0
    for frame in frames:
        if (time_s := frame.time) is not None:
            offset_s = time_s - start_s - decoded_s
        decoded_s += frame.samples / frame.rate
        waiting.append(frame)
        offsets_s.append(offset_s)
        if len(waiting) > _LOOK_AHEAD_FRAMES:
            yield waiting.popleft(), offsets_s
            offsets_s.popleft()
    while waiting:
        yield waiting.popleft(), offsets_s
        offsets_s.popleft()
