"""Finds the runs of words that a script and a transcript have in common, in linear time."""

import re
import unicodedata
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from macaw.batch.lines import columns
from macaw.text.words import split_where

Pair = tuple[int, int]
"""The index of a word in the script, and of the same word in the transcript."""

# A word earns its letters, up to this many. Every place where the two texts part costs some.
_MAX_WORD_GAIN = 6
_BREAK_COST = 5.0
# What a script adds or lacks tends to be whole sentences, which decides between equal choices.
_SENTENCE_BREAK_COST = 3.0
_MAX_PLACES = 24
_MAX_PAIRS = 1_000_000
# Any two texts have "one of the" in common. A few words with no others near them prove nothing.
_NEAR_WORDS = 8
_MIN_GROUP_GAIN = 22
_NOT_A_LETTER = re.compile(r"[\W_]")


class _Link(NamedTuple):
    """A pair, and the best chain of pairs that ends in it."""

    score: float
    pair: Pair
    before: "_Link | None"


def key_of(word: str) -> str:
    """Its letters and figures, without case or accents. Empty for a lone mark."""
    return _NOT_A_LETTER.sub("", unicodedata.normalize("NFKD", word).casefold())


def find_anchors(
    script: Sequence[str], heard: Sequence[str], starts_sentence: Sequence[bool]
) -> list[Pair]:
    """The texts are keys. `starts_sentence` is about each word of the script, and its end."""
    gains = [min(columns(key), _MAX_WORD_GAIN) for key in script]
    pairs = _best_chain(script, heard, gains, starts_sentence)
    groups = split_where(
        pairs, lambda group, pair: max(pair[0] - group[-1][0], pair[1] - group[-1][1]) > _NEAR_WORDS
    )

    def is_convincing(group: list[Pair]) -> bool:
        gain = sum(gains[at] for at, _ in group)
        is_sentence = starts_sentence[group[0][0]] and starts_sentence[group[-1][0] + 1]
        is_most = 2 * len(group) >= min(len(script), len(heard))
        return gain >= _MIN_GROUP_GAIN / (2 if is_sentence else 1) or is_most

    return [pair for group in filter(is_convincing, groups) for pair in group]


def _best_chain(
    script: Sequence[str], heard: Sequence[str], gains: list[int], starts_sentence: Sequence[bool]
) -> list[Pair]:
    """A run begins with two words in common, or with the one word that a text has."""
    size = min(2, len(script), len(heard))
    places: dict[tuple[str, ...], list[int]] = defaultdict(list)
    for at in range(len(heard) - size + 1):
        places[tuple(heard[at : at + size])].append(at)
    most = max(2, min(_MAX_PLACES, _MAX_PAIRS // max(1, len(script))))
    break_costs = [(_SENTENCE_BREAK_COST if is_ else _BREAK_COST) / 2 for is_ in starts_sentence]
    ended = _BestByPlace()
    running: dict[int, _Link] = {}
    for at, key in enumerate(script):
        found = places.get(tuple(script[at : at + size]), [])
        expected = at * len(heard) // len(script), ended.leading_place
        goes_on = (place + 1 for place in running if heard[place + 1 : place + 2] == [key])
        links = []
        for place in {*_nearest(found, expected, most), *goes_on}:
            score, before = ended.before(place)
            score -= break_costs[at] * ((at, place) != (0, 0))
            if (run := running.get(place - 1)) and run.score >= score:
                score, before = run.score, run
            links.append(_Link(score + gains[at], (at, place), before))
        running = {link.pair[1]: link for link in sorted(links, key=lambda k: -k.score)[:most]}
        for place, link in running.items():
            is_end = (at + 1, place + 1) == (len(script), len(heard))
            ended.add(link.score - break_costs[at + 1] * (not is_end), link)
    return list(_pairs_back_from(ended.before(len(heard))[1]))[::-1]


class _BestByPlace:
    """For each place of the transcript, the best chain that ends before it."""

    def __init__(self) -> None:
        self._places, self._scores = [-1], [-_BREAK_COST / 2]
        self._links: list[_Link | None] = [None]

    @property
    def leading_place(self) -> int:
        return self._places[-1]

    def before(self, place: int) -> tuple[float, _Link | None]:
        index = bisect_left(self._places, place) - 1
        return self._scores[index], self._links[index]

    def add(self, score: float, link: _Link) -> None:
        """Both lists stay sorted, since a chain that ends later and is no better is of no use."""
        place = link.pair[1]
        if score > self.before(place + 1)[0]:
            first = end = bisect_left(self._places, place)
            while end < len(self._scores) and self._scores[end] <= score:
                end += 1
            self._places[first:end], self._scores[first:end] = [place], [score]
            self._links[first:end] = [link]


def _nearest(places: list[int], expected: Sequence[int], most: int) -> Iterator[int]:
    """A common pair of words is tried only near the places where the script should be by now."""
    if len(places) <= most:
        yield from places
        return
    count = most // len(expected)
    for place in expected:
        first = max(0, bisect_left(places, place) - count // 2)
        yield from places[first : first + count]


def _pairs_back_from(link: _Link | None) -> Iterator[Pair]:
    while link:
        yield link.pair
        link = link.before


def gaps_between(pairs: Sequence[Pair], ends: Pair) -> Iterator[tuple[range, range]]:
    """The words of the script and of the transcript that lie between two pairs."""
    for (a, b), (next_a, next_b) in pairwise([(-1, -1), *pairs, ends]):
        if (next_a, next_b) != (a + 1, b + 1):
            yield range(a + 1, next_a), range(b + 1, next_b)
