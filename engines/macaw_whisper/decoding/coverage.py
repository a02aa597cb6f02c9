"""Holds a text to the sound, by where the decoder's alignment heads look.

Summed log-probabilities favour a text that leaves words out, and their mean favours one that
repeats itself or its prompt. Neither fault fits the attention: a word that is really heard draws
it to sound that no word has covered yet, and a whole text takes it to the end.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from macaw_whisper.decoding.token_tree import Node, TokenTree

# Positions are 20 ms apart.
PEAK_POSITIONS = 5
LOOK_BACK_POSITIONS = 10
TOKEN_POSITIONS = 20
COST_PER_SKIPPED_POSITION = 0.12
USUAL_ONWARD_SHARE = 0.7
LOOKING_BACK_WEIGHT = 3.0
MAX_LOOKING_BACK_COST = 5.0


class Progress(NamedTuple):
    """Positions from the clip's start."""

    last_word: int = 0
    covered: int = 0
    """Two words in a row were heard beyond this. One alone may be a stray look."""


class Costs(NamedTuple):
    """What the next token loses if it is part of a word, or the end of the text."""

    word: float = 0.0
    end: float = 0.0
    after_word: Progress = Progress()


@dataclass(frozen=True)
class Coverage:
    tree: TokenTree
    start: int
    loud_before: NDArray[np.intp]
    """For each position from `start` on, how many loud ones come before it."""

    def costs(self, node: Node, progress: Progress) -> Costs:
        attention = self.tree.attention([node]).sum(axis=(0, 1)).cumsum()
        first = max(0, progress.covered - LOOK_BACK_POSITIONS)
        onward = attention[min(self.start + first, len(attention) - 1) :]
        share = float(onward[-1] - onward[0]) / (float(attention[-1]) + 1e-9)
        looking_back = -LOOKING_BACK_WEIGHT * math.log(min(1, share / USUAL_ONWARD_SHARE + 1e-6))
        peaks = onward[PEAK_POSITIONS:] - onward[:-PEAK_POSITIONS]
        peak = first + (PEAK_POSITIONS // 2 + int(peaks.argmax()) if len(peaks) else 0)
        return Costs(
            min(looking_back, MAX_LOOKING_BACK_COST) + self._skipping(max(progress), peak),
            self._skipping(max(progress), len(attention)),
            Progress(peak, max(progress.covered, min(progress.last_word, peak))),
        )

    def _skipping(self, start: int, end: int) -> float:
        last = len(self.loud_before) - 1
        loud = int(self.loud_before[min(end, last)] - self.loud_before[min(start, last)])
        return COST_PER_SKIPPED_POSITION * max(0, loud - TOKEN_POSITIONS)
