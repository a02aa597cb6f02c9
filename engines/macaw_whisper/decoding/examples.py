"""Leans the search towards the words that the client's example sentences predict.

A word gains by how much likelier the examples make it than Whisper thinks it anyway, so "the" gains
little and a rare word gains like a hot word. How much that counts depends on how well the examples
have predicted this speaker so far.

The gain only moves probability from one word to another. Numbers, punctuation and the end of the
text keep theirs, so the examples can neither change a number nor make the text go on.
"""

import codecs
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from macaw.engine import Examples, starts_unspaced
from macaw.engine import NgramModel as Ngrams
from macaw_whisper.decoding.logit_filters import LogitFilter
from macaw_whisper.decoding.token_tree import Logprobs
from macaw_whisper.vocabulary import Vocabulary

# Whisper foresees some of what the examples do, so a word gains less than its full log-ratio.
WEIGHT = 0.6
MAX_GAIN = 6.0
# These are the odds that the speaker follows the examples. Each word moves them by its evidence, to
# the power of the rate, and the limits let a few words turn them around.
FIRST_ODDS = 0.25
MIN_ODDS = 0.01
MAX_ODDS = 10.0
ODDS_RATE = 0.5
# Tokens are numbered by frequency, so Zipf's law tells how often Whisper expects a word.
_ZIPF_SHARE = 0.1
_BYTE_TOKENS = 254
_OTHER_LANGUAGE_TOKEN_SHARE = 1 / 30
_FURTHER_TOKEN_PROBABILITY = 0.01


@dataclass(frozen=True, eq=False)
class Fusion:
    examples: Examples
    said_before: str
    in_english: bool


class _State(NamedTuple):
    history: tuple[str, ...]
    odds: float
    begun: bytes = b""
    """The last word, which the next token may go on with."""


class _Split(NamedTuple):
    finished: tuple[str, ...]
    word: str
    """The unfinished one, as the n-grams spell it."""
    begun: bytes


class FuseExamples:
    """A logit filter for one decode."""

    def __init__(self, fusion: Fusion, vocabulary: Vocabulary) -> None:
        self._ngrams, self._vocabulary = fusion.examples.ngrams, vocabulary
        self._in_english = fusion.in_english
        self._predict = lru_cache(maxsize=32)(self._ngrams.predict)
        self._after: dict[tuple[tuple[str, ...], float, str], tuple[_State, float]] = {}
        self.gains: dict[tuple[int, ...], dict[int, float]] = {}
        """What was added to each token after each text."""
        state = _State(Ngrams.START, FIRST_ODDS)
        for word, _, _ in Ngrams.words_in(fusion.said_before):
            state, _ = self._after_word(state, word)
        self._states = {tuple[int, ...](): _State(Ngrams.START, state.odds)}

    def apply(self, logprobs: Logprobs, ids: Sequence[int]) -> Logprobs:
        state = self._state_after(tuple(ids))
        begun_word = _split(state.begun).word
        advanced = self._advance(state, begun_word)
        gains, openers = {}, {}
        for token in logprobs:
            split = self._split_after(state, token)
            after, earned = self._after_words(state, split.finished)
            advance = self._advance(after, split.word)
            gains[token] = earned + advance - advanced
            if split.word not in ("", Ngrams.NUMBER) and (split.finished or not begun_word):
                openers[token] = advance
        # Together, the tokens that open a word stay as likely as they were.
        if total := sum(math.exp(logprobs[token]) for token in openers):
            leaned = sum(math.exp(logprobs[token] + gain) for token, gain in openers.items())
            excess = math.log(leaned / total)
            gains |= {token: gains[token] - excess for token in openers}
        self.gains.setdefault(tuple(ids), {}).update(gains)
        return {token: logprob + gains[token] for token, logprob in logprobs.items()}

    def _state_after(self, ids: tuple[int, ...]) -> _State:
        if ids not in self._states:
            state = self._state_after(ids[:-1])
            split = self._split_after(state, ids[-1])
            after, _ = self._after_words(state, split.finished)
            self._states[ids] = after._replace(begun=split.begun)
        return self._states[ids]

    def _split_after(self, state: _State, token: int) -> _Split:
        is_end = token == self._vocabulary.end
        return _split(state.begun + (b" " if is_end else self._vocabulary.utf8(token)))

    def _after_words(self, state: _State, words: Sequence[str]) -> tuple[_State, float]:
        earned = 0.0
        for word in words:
            if (key := (state.history, state.odds, word)) not in self._after:
                self._after[key] = self._after_word(state, word)
            state, gain = self._after[key]
            earned += gain
        return state, earned

    def _after_word(self, state: _State, word: str) -> tuple[_State, float]:
        history = Ngrams.extended(state.history, word)
        if word == Ngrams.NUMBER:
            return _State(history, state.odds), 0.0
        evidence = self._ratio(state, word) + self._predict(state.history).unseen
        odds = min(MAX_ODDS, max(MIN_ODDS, state.odds * evidence**ODDS_RATE))
        return _State(history, odds), self._gain(state, word)

    def _advance(self, state: _State, letters: str) -> float:
        """A share of the gain of the word that is begun. It is taken back if another comes out."""
        span = self._ngrams.starting_with(letters)
        if letters in ("", Ngrams.NUMBER) or span.start == span.stop:
            return 0.0
        probabilities = self._predict(state.history).probabilities
        likeliest = self._ngrams.words[span.start + int(probabilities[span].argmax())]
        whole, share = self._gain(state, letters), len(letters) / len(likeliest)
        return whole if share == 1 else max(whole, share * self._gain(state, likeliest))

    def _gain(self, state: _State, word: str) -> float:
        """Over a word that the examples lack."""
        unseen = 1 / state.odds + self._predict(state.history).unseen
        return min(MAX_GAIN, WEIGHT * math.log1p(self._ratio(state, word) / unseen))

    def _ratio(self, state: _State, word: str) -> float:
        """How many times likelier the examples make the word than it usually is."""
        if (index := self._ngrams.index(word)) is None:
            return 0.0
        usual = _usual_probability(word, self._vocabulary, self._in_english)
        return float(self._predict(state.history).probabilities[index]) / usual


def without_gains(
    filters: Sequence[LogitFilter], ids: tuple[int, ...], logprobs: Sequence[float]
) -> list[float]:
    """The network's own log-probabilities: a word is no surer for being among the examples."""
    gains = next((rule.gains for rule in filters if isinstance(rule, FuseExamples)), None)
    return [
        logprob - gains[ids[:at]][ids[at]] if gains else logprob
        for at, logprob in enumerate(logprobs)
    ]


@lru_cache(maxsize=1 << 14)
def _usual_probability(word: str, vocabulary: Vocabulary, in_english: bool) -> float:
    space = "" if starts_unspaced(word) or word.startswith("'") else " "

    def probability(form: str) -> float:
        first, *further = vocabulary.encode(form) if space else vocabulary.tokens_of(form.encode())
        rank = max(0, first - _BYTE_TOKENS) * (1 if in_english else _OTHER_LANGUAGE_TOKEN_SHARE)
        return _ZIPF_SHARE / (2 + rank) * _FURTHER_TOKEN_PROBABILITY ** min(3, len(further))

    return max(probability(word), probability(word.capitalize()))


@lru_cache(maxsize=1 << 14)
def _split(utf8: bytes) -> _Split:
    text, used = codecs.utf_8_decode(utf8, "ignore")  # A token may end inside a character.
    found = list(Ngrams.words_in(text))
    words = tuple(word for word, _, _ in found)
    if found and found[-1][2] == len(text):
        return _Split(words[:-1], words[-1], text[found[-1][1] :].encode() + utf8[used:])
    return _Split(words, "", b"'" * text.endswith("'") + utf8[used:])
