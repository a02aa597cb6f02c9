"""Raises soft speech that shares a piece of audio with a loud sound, so an engine hears it."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from macaw.audio.stage import FRAME_SAMPLES, Audio

# One voice varies less than this from phrase to phrase, and is left as it is.
_SOFT_SHARE = 10 ** (-15 / 20)
_RAISED_SHARE = 10 ** (-3 / 20)
_MAX_GAIN = 1000.0
# Less speech than this, next to a loud sound, is the soft start or end of a word or a sneeze.
_MIN_SPEECH_FRAMES = 25
# Silero's score dips for less than this within one sound.
_DIP_FRAMES = 4
_MARGIN_FRAMES = 8

_Mask = NDArray[np.bool_]


def with_soft_speech_raised(audio: Audio, is_speech: _Mask) -> Audio:
    """`is_speech` has an entry for each frame. Each soft stretch gets one gain, as a piece does."""
    starts = np.arange(0, len(audio), FRAME_SAMPLES)
    if not len(starts):
        return audio
    peaks = np.maximum.reduceat(np.abs(audio), starts)
    is_speech = np.pad(is_speech[: len(peaks)], (0, max(0, len(peaks) - len(is_speech))))
    for first, end in list(_true_spans(~is_speech, 0)):
        is_speech[first:end] = first > 0 and end < len(is_speech) and end - first < _DIP_FRAMES
    gains = np.ones(len(peaks), np.float32)
    top = float(peaks.max())
    pending = list(_soft_stretches(peaks, is_speech, 0, len(peaks)))
    if not pending:
        return audio
    while pending:
        first, end = pending.pop()
        gains[first:end] = _RAISED_SHARE * top / max(peaks[first:end].max(), top / _MAX_GAIN)
        pending += _soft_stretches(peaks, is_speech, first, end)
    # The gain ramps within the softer frame, so that no sample of the louder one is raised.
    at_edges = np.minimum(np.append(gains[0], gains), np.append(gains, gains[-1]))
    curve = np.interp(np.arange(len(audio)), np.append(starts, len(audio)), at_edges)
    return audio * curve.astype(np.float32)


def _soft_stretches(
    peaks: Audio, is_speech: _Mask, first: int, end: int
) -> Iterator[tuple[int, int]]:
    for start, stop in _true_spans(peaks[first:end] < peaks[first:end].max() * _SOFT_SHARE, first):
        speech = list(_true_spans(is_speech[start:stop], start))
        # Speech that runs on into a louder sound may be a part of that.
        own = [
            (begin, finish)
            for begin, finish in speech
            if finish - begin >= _MIN_SPEECH_FRAMES
            or ((begin > start or not start) and (finish < stop or stop == len(peaks)))
        ]
        if not own:
            continue
        # The gain changes at the quietest points nearby, clear of the loud sound's rise and fall.
        begin = max(start, own[0][0] - _MARGIN_FRAMES)
        finish = min(stop, own[-1][1] + _MARGIN_FRAMES)
        reach = min(_MARGIN_FRAMES, (finish - begin + 1) // 2)
        if begin:
            begin += int(peaks[begin : begin + reach].argmin())
        if finish < len(peaks):
            finish -= int(peaks[finish - reach : finish][::-1].argmin())
        if begin < finish:
            yield begin, finish


def _true_spans(mask: _Mask, offset: int) -> Iterator[tuple[int, int]]:
    edges = (np.flatnonzero(np.diff(mask, prepend=False, append=False)) + offset).tolist()
    return zip(edges[::2], edges[1::2], strict=True)
