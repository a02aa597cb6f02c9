"""Turns a model's probability for a match into how often such a match is right."""

import math
from typing import NamedTuple

_MOST_CERTAIN = 0.999


class Calibration(NamedTuple):
    """A straight line through the log-odds, fitted on whisper-base."""

    slope: float
    bias: float

    def __call__(self, probability: float) -> float:
        clipped = min(max(probability, 1 - _MOST_CERTAIN), _MOST_CERTAIN)
        odds = math.exp(self.bias) * (clipped / (1 - clipped)) ** self.slope
        return round(float(odds / (1 + odds)), 4)


OF_PHRASES = Calibration(0.5, 0.9)
OF_DIGITS = Calibration(0.3, 3.0)
OF_VALUES = Calibration(0.7, 0.75)
OF_SENTENCES = Calibration(1.2, 0.2)
OF_TEXT = Calibration(1.25, 1.2)
"""Where only the text was searched, from the confidence of that."""
