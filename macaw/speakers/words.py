"""Gives each word a voice: the likeliest sequence, where a change of speaker has a cost."""

import math
import unicodedata
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from macaw.speakers.voice import Floats, Sample, Voice, cosines
from macaw.text.spacing import starts_word
from macaw.text.words import Word

# Like the evidence, these are a cosine times seconds.
_CHANGE_COST = 0.08
_CHANGE_COST_AT_PUNCTUATION = 0.02
_FREE_CHANGE_PAUSE_S = 0.6
_MIN_WORD_S = 0.02


def voices_of_words(
    words: Sequence[Word], samples: Sequence[Sample], voices: Sequence[Voice]
) -> list[int]:
    """An index into `voices` for each word. Words and samples are in order, on one clock."""
    evidence = _evidence(words, samples, cosines(samples, voices))
    best, came_from = evidence[0], []
    for (before, word), own in zip(pairwise(words), evidence[1:], strict=True):
        by_change = best.max() - _change_cost(before, word)
        came_from.append(np.where(best >= by_change, np.arange(len(voices)), best.argmax()))
        best = np.maximum(best, by_change) + own
    path = [int(best.argmax())]
    for sources in reversed(came_from):
        path.append(int(sources[path[-1]]))
    return path[::-1]


def _evidence(words: Sequence[Word], samples: Sequence[Sample], scores: Floats) -> list[Floats]:
    """From the samples that a word overlaps, or else a little from the nearest one."""
    starts_s = np.array([sample.start_s for sample in samples])
    ends_s = np.array([sample.end_s for sample in samples])
    evidence = []
    for word in words:
        first, last = np.searchsorted(starts_s, (word.start_s, word.end_s))
        near = slice(max(0, first - 1), last + 1)
        overlaps_s = np.minimum(ends_s[near], word.end_s) - np.maximum(starts_s[near], word.start_s)
        weights = overlaps_s.clip(min=0)
        weights[overlaps_s.argmax()] += _MIN_WORD_S
        evidence.append(weights @ scores[near])
    return evidence


def _change_cost(before: Word, word: Word) -> float:
    pause_s = max(0.0, word.start_s - before.end_s)
    if pause_s >= _FREE_CHANGE_PAUSE_S:
        return 0.0
    if not starts_word(word.text):
        return math.inf
    is_punctuated = unicodedata.category(before.text[-1:] or " ").startswith("P")
    cost = _CHANGE_COST_AT_PUNCTUATION if is_punctuated else _CHANGE_COST
    return cost * (1 - pause_s / _FREE_CHANGE_PAUSE_S)
