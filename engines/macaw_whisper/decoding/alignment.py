"""Token times from the decoder's attention, by dynamic time warping."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from macaw_whisper.network import POSITION_S, Floats

_MEDIAN_POSITIONS = 7


def token_starts_s(attention: Floats) -> list[float]:
    """When each token begins, from the attention [heads, tokens, positions] that chose it."""
    attention = attention / (attention.sum(axis=2, keepdims=True) + 1e-12)
    attention -= attention.mean(axis=1, keepdims=True)
    attention /= attention.std(axis=1, keepdims=True) + 1e-12
    middle = _MEDIAN_POSITIONS // 2
    padded = np.pad(attention, ((0, 0), (0, 0), (middle, middle)), "edge")
    fit = sum(
        np.sort(sliding_window_view(head, _MEDIAN_POSITIONS, axis=1))[..., middle]
        for head in padded
    )
    return [position * POSITION_S for position in _best_path(np.asarray(fit, np.float64))]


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
