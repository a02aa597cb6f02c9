"""A word n-gram model with Witten-Bell smoothing, in a few sorted arrays.

It knows neither case nor punctuation, and takes every run of numbers, days and months for the one
word `NUMBER`. So it can tell that such a value will come, but never which.
"""

import unicodedata
from array import array
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import regex
from numpy.typing import NDArray

from macaw.text.numbers import NUMBER_NAMES, SCALE_ZEROS
from macaw.text.spacing import UNSPACED_SCRIPTS

ORDER = 4
BOUNDARY = ""
NUMBER = "#"

_ORDINALS = """first second third fourth fifth sixth seventh eighth ninth tenth eleventh twelfth
thirteenth fourteenth fifteenth sixteenth seventeenth eighteenth nineteenth twentieth thirtieth"""
# "May" is more often the verb.
_CALENDAR = """monday tuesday wednesday thursday friday saturday sunday january february march april
june july august september october november december"""
_NUMBER_WORDS = {*NUMBER_NAMES, *SCALE_ZEROS, *_ORDINALS.split(), *_CALENDAR.split(), "oh", "o"}
_LETTER = rf"[[\p{{L}}\p{{M}}\p{{N}}\p{{Sc}}]--[{UNSPACED_SCRIPTS}]]"
# An apostrophe begins a word of its own, as it begins a token in speech models.
_WORD = regex.compile(rf"(?V1)['\u2019]?{_LETTER}+|[\p{{L}}\p{{M}}\p{{N}}]")
_HAS_FIGURE = regex.compile(r"[\p{N}\p{Sc}]")
# Transcripts hold speakers' labels, and remarks such as "[noise]".
_NOT_SAID = regex.compile(r"^\p{L}+(?: \w+)?: |\[[^\[\]]*+\]|<[^<>]*+>")
_MAX_WORD_CHARS = 100  # Normalising a run of accents takes quadratic time.

History = tuple[str, ...]


class Prediction(NamedTuple):
    probabilities: NDArray[np.float32]
    """Of each of the model's `words`."""
    unseen: float
    """The rest, which is for any word of the language."""


class _Level(NamedTuple):
    """The n-grams of one length. An n-gram's number is its place here."""

    keys: NDArray[np.int64]
    """Sorted: the number of all but its last word, times the count of words, plus its last word."""
    counts: NDArray[np.float32]


class NgramModel:
    START: History = (BOUNDARY,)
    NUMBER = NUMBER

    def __init__(self, sentences: Iterable[str]) -> None:
        first_seen, text = {BOUNDARY: 0}, array("i", [0])
        for sentence in sentences:
            if words := said_words(sentence):
                text.extend(first_seen.setdefault(w, len(first_seen)) for w in (*words, BOUNDARY))
        self.words = sorted(first_seen)
        ids = np.argsort([first_seen[word] for word in self.words])[np.asarray(text)]
        self._levels: list[_Level] = []
        numbers = np.zeros(len(ids), np.int64)
        for length in range(ORDER):
            last_words = ids[length:]
            keys = numbers[: len(last_words)] * len(self.words) + last_words
            keys, numbers, counts = np.unique(keys, return_inverse=True, return_counts=True)
            self._levels.append(_Level(keys, counts.astype(np.float32)))

    @staticmethod
    def extended(history: History, word: str) -> History:
        return history if history[-1] == word == NUMBER else (*history, word)[1 - ORDER :]

    def index(self, word: str) -> int | None:
        at = bisect_left(self.words, word)
        return at if self.words[at : at + 1] == [word] else None

    def starting_with(self, letters: str) -> slice:
        return slice(*(bisect_left(self.words, each) for each in (letters, letters + "\U0010ffff")))

    def predict(self, history: History) -> Prediction:
        """The next word, which may also be the first of another sentence."""
        probabilities, unseen = self._within_sentence(history)
        ending, opening = float(probabilities[0]), self._within_sentence(self.START)
        probabilities += ending * opening.probabilities
        return Prediction(probabilities, unseen + ending * opening.unseen)

    def _within_sentence(self, history: History) -> Prediction:
        size = len(self.words)
        probabilities, left = np.zeros(size, np.float32), 1.0
        for length in reversed(range(len(history) + 1)):
            if (number := self._number_of(history[len(history) - length :])) is None:
                continue
            keys, counts = self._levels[length]
            first, last = keys.searchsorted((number * size, (number + 1) * size)).tolist()
            if kinds := last - first:
                # The more kinds of words have followed, the more is left to shorter histories.
                total = float(counts[first:last].sum()) + kinds
                probabilities[keys[first:last] - number * size] += counts[first:last] * left / total
                left *= kinds / total
        return Prediction(probabilities, left)

    def _number_of(self, ngram: History) -> int | None:
        number = 0
        for word, (keys, _) in zip(ngram, self._levels, strict=False):
            if (index := self.index(word)) is None:
                return None
            key = number * len(self.words) + index
            number = int(keys.searchsorted(key))
            if number == len(keys) or keys[number] != key:
                return None
        return number

    @staticmethod
    def words_in(text: str) -> Iterator[tuple[str, int, int]]:
        """Each word as the model spells it, and where it starts and ends."""
        return ((_spelled(match[0]), *match.span()) for match in _WORD.finditer(text))


def said_words(sentence: str) -> list[str]:
    """The words of an example, as the model spells them."""
    words: list[str] = []
    for word in map(_spelled, _WORD.findall(_NOT_SAID.sub(" ", sentence))):
        if word != NUMBER or words[-1:] != [NUMBER]:
            words.append(word)
    return words


def _spelled(word: str) -> str:
    word = word[:_MAX_WORD_CHARS].lower()
    if not word.isascii():
        word = unicodedata.normalize("NFC", word).replace("\u2019", "'")
    has_figure = word.isnumeric() or (not word.isalpha() and _HAS_FIGURE.search(word))
    return NUMBER if has_figure or word in _NUMBER_WORDS else word
