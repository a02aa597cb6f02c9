"""How far an error rate, or the gap between two, may be from its value on more such audio.

Errors come in bunches, since a hard clip has many. So the spread is taken between clips, not
between words, and never as less than that of errors which fall independently.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from macaw.evaluation.scoring import Score

CONFIDENCE = 0.95
ENOUGH_PARTS = 8
MIN_PART_TOKENS = 50

_Counts = NDArray[np.int64]


class Interval(NamedTuple):
    """In percent."""

    low: float
    high: float


def rate_interval(scores: Sequence[Score]) -> Interval | None:
    """A score interval for a count, which stays honest near zero. None for one short clip."""
    errors, sizes = _parts(scores)
    if len(sizes) < 2:
        return None
    total = int(errors.sum())
    dispersion = max(1, _variance(errors, sizes) / max(1, total))
    width = _quantile(len(sizes), 1) ** 2 * dispersion
    return _in_percent(total + width / 2, math.sqrt(width * (total + width / 4)), sizes)


def gap_interval(
    scores: Sequence[Score], others: Sequence[Score], comparison_count: int
) -> Interval | None:
    """Of the first rate less the second, clip by clip. Wider when more pairs could be picked."""
    errors, sizes = _parts(scores)
    if len(sizes) < 2:
        return None
    gaps = errors - _parts(others)[0]
    variance = max(_variance(gaps, sizes), int(np.abs(gaps).sum()), 1)
    margin = _quantile(len(sizes), comparison_count) * math.sqrt(variance)
    return _in_percent(int(gaps.sum()), margin, sizes)


def _parts(scores: Sequence[Score]) -> tuple[_Counts, _Counts]:
    """The errors and tokens of each clip. Too few clips are cut up, alike for every model."""
    most_parts = math.ceil(ENOUGH_PARTS / len(scores))
    errors, sizes = [], []
    for each in scores:
        count = max(1, min(most_parts, len(each.said) // MIN_PART_TOKENS))
        parts = np.array_split(each.errors_by_position, count)
        errors += [part.sum() for part in parts]
        sizes += [len(part) for part in parts]
        sizes[-1] -= 1  # The clip's end is a position, but no token.
    return np.array(errors), np.array(sizes)


def _variance(counts: _Counts, sizes: _Counts) -> float:
    """Of the sum of the counts, about what one common rate would give."""
    residuals = counts - sizes * counts.sum() / max(1, sizes.sum())
    return float(residuals @ residuals) * len(sizes) / (len(sizes) - 1)


def _quantile(part_count: int, comparison_count: int) -> float:
    return float(stdtrit(part_count - 1, 1 - (1 - CONFIDENCE) / 2 / comparison_count))


def _in_percent(middle: float, margin: float, sizes: _Counts) -> Interval:
    scale = 100 / max(1, int(sizes.sum()))
    return Interval((middle - margin) * scale, (middle + margin) * scale)
