"""Searches for the texts that the audio may hold, along what the client expects.

Beams that will go on alike are merged, and the survivor carries the others' beginnings. So a few
beams give many readings, and audio that leaves no doubt costs no more than its one text.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from heapq import nlargest
from typing import NamedTuple

import numpy as np

from macaw.engine import MAX_READINGS, Guide, Reading
from macaw_whisper.decoding.drafts import Draft
from macaw_whisper.decoding.logit_filters import PoolSpellings
from macaw_whisper.decoding.loops import loop_start
from macaw_whisper.decoding.search import Hypothesis, Scorer, complete
from macaw_whisper.decoding.token_tree import Logprobs
from macaw_whisper.dimensions import MAX_TOKENS
from macaw_whisper.vocabulary import Vocabulary

BEAM_SIZE = 4
# A whole reading this far behind the best has no say in the match.
RIVAL_MARGIN = 3.2
# Beams are at the same place in the sound if their last words are this many positions apart.
_SAME_PLACE_POSITIONS = 6
_SAME_ENDING_CHARS = 2
_MAX_MARKS_IN_A_ROW = 2


class Margins(NamedTuple):
    """How far a beam's log-probability may fall behind."""

    best: float
    free: float
    """Behind the whole text that was found without the guide."""


@dataclass(frozen=True, slots=True)
class _Beam:
    hypothesis: Hypothesis
    text: str
    key: str
    own_score: float
    beginnings: tuple[Reading, ...] = (Reading(""),)
    """Each may stand for the first `merged_chars` of the text, and adds to the score."""
    merged_chars: int = 0
    pooled: float = 0.0
    """What they add together."""

    @property
    def score(self) -> float:
        return self.own_score + self.pooled

    def readings(self, less: float) -> list[Reading]:
        rest, score = self.text[self.merged_chars :], self.own_score - less
        return [Reading(each.text + rest, each.logprob + score) for each in self.beginnings]


def find_readings(
    scorer: Scorer,
    start: Hypothesis,
    guide: Guide,
    margins: Margins,
    free: Hypothesis,
    max_tokens: int,
) -> tuple[Reading, ...]:
    """The likeliest first. `free` is the best text without the guide."""
    filters = [rule for rule in scorer.filters if not isinstance(rule, PoolSpellings)]
    scorer = replace(scorer, filters=filters, boost=None, draft=Draft(free.ids))
    complete(search := _ReadingSearch(scorer, start, guide, margins, free, max_tokens))
    found = _pooled([each for beam in search.ended for each in beam.readings(free.fit)], guide)
    return tuple(replace(each, text=each.text.strip()) for each in found)


class _ReadingSearch:
    def __init__(
        self,
        scorer: Scorer,
        start: Hypothesis,
        guide: Guide,
        margins: Margins,
        free: Hypothesis,
        max_tokens: int,
    ) -> None:
        self.scorer, self._guide, self._margin = scorer, guide, margins.best
        self._floor = free.fit - margins.free
        self._max_tokens = min(max_tokens, MAX_TOKENS - 2 - start.node.position)
        self._beams = [_Beam(start, "", "", 0.0)]
        self.ended: list[_Beam] = []

    @property
    def waiting(self) -> list[Hypothesis]:
        return [beam.hypothesis for beam in self._beams]

    def step(self, predictions: Sequence[Logprobs]) -> None:
        pairs = zip(self._beams, predictions, strict=True)
        candidates = [each for beam, logprobs in pairs for each in self._extensions(beam, logprobs)]
        for each in candidates:
            if each.hypothesis.finished:
                self.ended.append(each)
                self._floor = max(self._floor, each.score - RIVAL_MARGIN)
        beams = self._merged([each for each in candidates if self._may_go_on(each.hypothesis)])
        floor = max([self._floor, *(beam.score - self._margin for beam in beams)])
        self._beams = nlargest(BEAM_SIZE, (b for b in beams if b.score > floor), lambda b: b.score)

    def _may_go_on(self, hypothesis: Hypothesis) -> bool:
        is_full = len(hypothesis.ids) > self._max_tokens
        return not (hypothesis.finished or is_full) and loop_start(hypothesis.ids) is None

    def _extensions(self, beam: _Beam, logprobs: Logprobs) -> Iterator[_Beam]:
        scorer, guide, hypothesis = self.scorer, self._guide, beam.hypothesis
        vocabulary, costs = scorer.vocabulary, scorer.costs(hypothesis)
        utf8 = b"".join(map(vocabulary.utf8, hypothesis.ids))
        begun_char = utf8[len(beam.text.encode()) :]
        proposals = _first_tokens(vocabulary, guide.continuations(beam.text), begun_char)
        choices = scorer.choices(hypothesis, logprobs, proposals)
        gains = scorer.gains(hypothesis, choices, costs)
        recent = hypothesis.ids[-_MAX_MARKS_IN_A_ROW:]
        allows_mark = any(map(vocabulary.is_word, recent))
        floor, count = self._floor - beam.pooled, 0
        for token in sorted(gains, key=gains.__getitem__, reverse=True):
            if hypothesis.fit + gains[token] <= floor or count == 2 * BEAM_SIZE:
                return
            is_end = token == vocabulary.end
            if token > vocabulary.end or not (is_end or allows_mark or vocabulary.is_word(token)):
                continue
            text = beam.text if is_end else (utf8 + vocabulary.utf8(token)).decode(errors="ignore")
            score = hypothesis.fit + gains[token] - guide.cost(text, is_end)
            if score > floor:
                longer = scorer.extend(hypothesis, token, choices[token], costs)
                yield replace(
                    beam, hypothesis=longer, text=text, key=guide.key(text), own_score=score
                )
                floor, count = max(floor, score - self._margin), count + 1

    def _merged(self, candidates: list[_Beam]) -> list[_Beam]:
        groups: list[list[_Beam]] = []
        for beam in sorted(candidates, key=lambda each: -each.score):
            if group := next((g for g in groups if self._go_on_alike(g[0], beam)), None):
                group.append(beam)
            else:
                groups.append([beam])
        return [self._as_one(group) if len(group) > 1 else group[0] for group in groups]

    def _go_on_alike(self, first: _Beam, second: _Beam) -> bool:
        one, other, is_word = first.hypothesis, second.hypothesis, self.scorer.vocabulary.is_word
        if first.key == second.key:
            is_inside_char = one.ids != other.ids and first.text == second.text
            return is_word(one.ids[-1]) == is_word(other.ids[-1]) and not is_inside_char
        return (
            one.ids[-1] == other.ids[-1]
            and first.key[-_SAME_ENDING_CHARS:] == second.key[-_SAME_ENDING_CHARS:]
            and abs(one.progress.last_word - other.progress.last_word) <= _SAME_PLACE_POSITIONS
            and self._guide.state(first.text) == self._guide.state(second.text)
        )

    def _as_one(self, group: list[_Beam]) -> _Beam:
        best = group[0]
        beginnings = _pooled([r for b in group for r in b.readings(best.own_score)], self._guide)
        pooled = float(np.logaddexp.reduce([each.logprob for each in beginnings]))
        return replace(best, beginnings=beginnings, merged_chars=len(best.text), pooled=pooled)


def _pooled(readings: list[Reading], guide: Guide) -> tuple[Reading, ...]:
    """The likeliest way to write the same words gets the probability of them all."""
    by_key: dict[str, Reading] = {}
    for each in sorted(readings, key=lambda each: -each.logprob):
        first = by_key.setdefault(key := guide.key(each.text), each)
        if first is not each:
            gain = math.log1p(math.exp(each.logprob - first.logprob))
            by_key[key] = replace(first, logprob=first.logprob + gain)
    return tuple(nlargest(MAX_READINGS, by_key.values(), lambda each: each.logprob))


@lru_cache(maxsize=512)
def _first_tokens(
    vocabulary: Vocabulary, continuations: tuple[str, ...], begun_char: bytes
) -> list[int]:
    """The network lists only its likeliest tokens, and a rare word is not among them."""
    forms = {form.encode() for each in continuations for form in (each, each.title())}
    rests = (form.removeprefix(begun_char) for form in forms if form.startswith(begun_char))
    tokens = {vocabulary.first_token(rest) for rest in rests if rest}
    return [*sorted(tokens), vocabulary.end] if tokens else []
