"""Token times from the decoder's attention, by dynamic time warping."""

import numpy as np

from macaw_whisper.dimensions import POSITION_S, Floats

_MEDIAN_POSITIONS = 7


def token_starts_s(attention: Floats) -> list[float]:
    """When each token begins, from the attention [heads, tokens, positions] that chose it."""
    attention = attention / (attention.sum(axis=2, keepdims=True) + 1e-12)
    attention -= attention.mean(axis=1, keepdims=True)
    attention /= attention.std(axis=1, keepdims=True) + 1e-12
    middle = _MEDIAN_POSITIONS // 2
    padded = np.pad(attention, ((0, 0), (0, 0), (middle, middle)), "edge")
    fit = sum(map(_running_median, padded))
    return [position * POSITION_S for position in _best_path(np.asarray(fit, np.float64))]


def _running_median(rows: Floats) -> Floats:
    """By a bubble sort of shifted copies, several times quicker than sorting each window."""
    width = rows.shape[1] - _MEDIAN_POSITIONS + 1
    shifted = [rows[:, start : start + width] for start in range(_MEDIAN_POSITIONS)]
    for _ in range(_MEDIAN_POSITIONS // 2 + 1):
        largest, rest = shifted[0], []
        for other in shifted[1:]:
            rest.append(np.minimum(largest, other))
            largest = np.maximum(largest, other)
        shifted = rest
    return largest


def _best_path(fit: np.ndarray) -> list[int]:
    """The column at which the best monotonic path through `fit` enters each row."""
    totals = fit.cumsum(axis=1)
    best = totals[0]
    entries = []
    for row, total in zip(fit[1:], totals[1:], strict=True):
        entry = best - total + row
        entries.append(entry)
        best = total + np.maximum.accumulate(entry)
    starts = [fit.shape[1] - 1]
    for entry in reversed(entries):
        starts.append(int(entry[: starts[-1] + 1].argmax()))
    return [0, *reversed(starts[1:])]
