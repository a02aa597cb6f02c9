"""The rules that change what may come next."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from macaw_whisper.decoding.spellings import NUMBER_WORDS, as_digits, as_spoken
from macaw_whisper.decoding.token_tree import Logprobs
from macaw_whisper.vocabulary import Vocabulary

NOT_A_DIGIT_COST = 4.0


class LogitFilter(Protocol):
    def apply(self, logprobs: Logprobs, ids: Sequence[int]) -> Logprobs:
        """`ids` is the text so far."""


@dataclass(frozen=True)
class SuppressTokens:
    """The other tokens share out their probability."""

    tokens: Collection[int]

    def apply(self, logprobs: Logprobs, ids: Sequence[int]) -> Logprobs:
        if not any(map(self.tokens.__contains__, logprobs)):
            return logprobs
        kept = {token: value for token, value in logprobs.items() if token not in self.tokens}
        lost = sum(math.exp(value) for token, value in logprobs.items() if token not in kept)
        left = max(1 - lost, sum(map(math.exp, kept.values())), 1e-9)
        return {token: value - math.log(left) for token, value in kept.items()}


@dataclass(frozen=True)
class SuppressBlank:
    """The text cannot be empty: whether there are words at all is judged apart."""

    end: int

    def apply(self, logprobs: Logprobs, ids: Sequence[int]) -> Logprobs:
        return logprobs if ids else {k: v for k, v in logprobs.items() if k != self.end}


@dataclass(frozen=True)
class PoolSpellings:
    """Chooses the first token by the word, not by its spelling.

    With nothing before it to set a style, a word's probability is split among "Five", "five" and
    "5", and a rival with one spelling, such as "Bye", would win though it is less likely.
    """

    vocabulary: Vocabulary

    def apply(self, logprobs: Logprobs, ids: Sequence[int]) -> Logprobs:
        if ids:
            return logprobs
        likeliest: dict[str | int, int] = {}
        pooled: Logprobs = {}
        for token in sorted(logprobs, key=logprobs.__getitem__, reverse=True):
            first = likeliest.setdefault(as_spoken(self.vocabulary.decode([token])) or token, token)
            pooled[first] = float(np.logaddexp(pooled.get(first, -math.inf), logprobs[token]))
        return pooled


@dataclass(frozen=True)
class SingleDigits:
    """For a number that is read out. With a digit to a token, each has its place in the sound."""

    vocabulary: Vocabulary

    def apply(self, logprobs: Logprobs, ids: Sequence[int]) -> Logprobs:
        said = {token: self._said(token) for token in logprobs}
        figures = {token for token, text in said.items() if text.isdecimal() and len(text) > 1}
        logprobs = SuppressTokens(figures).apply(logprobs, ids)
        last = next(filter(None, map(self._said, reversed(ids))), "0")
        if not last.isdecimal():
            return logprobs
        # At the start and after a digit, "for" and "bye" are more likely a digit misheard.
        return {
            token: value
            - NOT_A_DIGIT_COST * (said[token].isalpha() and said[token] not in NUMBER_WORDS)
            for token, value in logprobs.items()
        }

    def _said(self, token: int) -> str:
        return "" if token == self.vocabulary.end else as_digits(self.vocabulary.decode([token]))
