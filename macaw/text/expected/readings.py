"""The texts that a piece of audio may hold, and what is made of them."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from macaw.text.spacing import join_texts

MAX_READINGS = 24


@dataclass(frozen=True)
class Reading:
    text: str
    logprob: float = 0.0
    """Less that of the text which the engine found with no guide."""


@dataclass(frozen=True)
class Match:
    value: str
    confidence: float
    slots: Mapping[str, Any] | None = None


def joined_readings(first: Sequence[Reading], second: Sequence[Reading]) -> tuple[Reading, ...]:
    """Of two pieces of audio that were decoded apart."""
    pairs = sorted(
        ((a, b) for a in first for b in second), key=lambda pair: -pair[0].logprob - pair[1].logprob
    )
    return tuple(
        Reading(join_texts([a.text, b.text]), a.logprob + b.logprob)
        for a, b in pairs[:MAX_READINGS]
    )


def with_shares(readings: Sequence[Reading]) -> Iterable[tuple[str, float]]:
    """Each text with its share of the probability."""
    peak = max((each.logprob for each in readings), default=0.0)
    weights = [math.exp(each.logprob - peak) for each in readings]
    total = sum(weights)
    return [(each.text, weight / total) for each, weight in zip(readings, weights, strict=True)]
