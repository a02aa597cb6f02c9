"""Finds the text that follows a prompt: greedily, or by a beam only as wide as the doubt.

A search never calls the network. It names the hypotheses that it is waiting for, and advances one
step when it is given their predictions, so one run of the network could serve several searches.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from macaw_whisper.decoding.coverage import Costs, Coverage, Progress
from macaw_whisper.decoding.drafts import Draft
from macaw_whisper.decoding.hot_words import Credit, HotWordBoost
from macaw_whisper.decoding.logit_filters import LogitFilter
from macaw_whisper.decoding.loops import loop_start
from macaw_whisper.decoding.spellings import as_spoken
from macaw_whisper.decoding.token_tree import Logprobs, Node, TokenTree
from macaw_whisper.dimensions import MAX_TOKENS
from macaw_whisper.vocabulary import Vocabulary

# Beams that end in the same tokens will go on alike, so the worse one cannot catch up.
SAME_ENDING_TOKENS = 2
_NO_CREDIT, _NO_PROGRESS = Credit(), Progress()


@dataclass(frozen=True, slots=True)
class Hypothesis:
    node: Node
    ids: tuple[int, ...] = ()
    logprobs: tuple[float, ...] = ()
    fit: float = 0.0
    """The summed log-probabilities, the end's included, less what `Coverage` takes."""
    progress: Progress = _NO_PROGRESS
    credit: Credit = _NO_CREDIT
    finished: bool = False

    @property
    def score(self) -> float:
        return self.fit + self.credit.earned + self.credit.pending

    @property
    def settled_score(self) -> float:
        return self.fit + self.credit.earned


@dataclass(frozen=True)
class Scorer:
    """Extends hypotheses by a token, under the rules of one decode."""

    tree: TokenTree
    vocabulary: Vocabulary
    filters: Sequence[LogitFilter] = ()
    coverage: Coverage | None = None
    boost: HotWordBoost | None = None
    draft: Draft = field(default_factory=Draft)

    def predict(self, beams: Sequence[Hypothesis]) -> list[Logprobs]:
        guesses = self.draft.guesses([(beam.node, beam.ids) for beam in beams])
        return self.tree.predict([beam.node for beam in beams], guesses)

    def choices(self, beam: Hypothesis, logprobs: Logprobs, also: Sequence[int] = ()) -> Logprobs:
        """The likeliest tokens and those in `also`, after the filters."""
        if missing := [token for token in also if token not in logprobs]:
            logprobs = logprobs | self.tree.logprobs(beam.node, missing)
        for rule in self.filters:
            logprobs = rule.apply(logprobs, beam.ids)
        return logprobs or {self.vocabulary.end: 0.0}

    def costs(self, beam: Hypothesis) -> Costs:
        return self.coverage.costs(beam.node, beam.progress) if self.coverage else Costs()

    def gains(self, beam: Hypothesis, choices: Logprobs, costs: Costs) -> Logprobs:
        """What each token would add to the fit."""
        is_word, end = self.vocabulary.is_word, self.vocabulary.end
        # Mark after mark must be no way around the cost of ending.
        mark = 0.0 if beam.ids and is_word(beam.ids[-1]) else min(costs.word, costs.end)
        return {
            token: logprob - (costs.word if is_word(token) else costs.end if token == end else mark)
            for token, logprob in choices.items()
        }

    def credit_for(self, beam: Hypothesis, token: int) -> Credit:
        return self.boost.advance(beam.credit, token) if self.boost else beam.credit

    def extend(self, beam: Hypothesis, token: int, logprob: float, costs: Costs) -> Hypothesis:
        fit = beam.fit + self.gains(beam, {token: logprob}, costs)[token]
        credit = self.credit_for(beam, token)
        if token == self.vocabulary.end:
            return replace(beam, fit=fit, credit=credit, finished=True)
        ids, logprobs = (*beam.ids, token), (*beam.logprobs, logprob)
        progress = costs.after_word if self.vocabulary.is_word(token) else beam.progress
        return Hypothesis(beam.node.child(token), ids, logprobs, fit, progress, credit)


class Search(Protocol):
    @property
    def scorer(self) -> Scorer: ...

    @property
    def waiting(self) -> Sequence[Hypothesis]:
        """Empty once the search is over."""

    def step(self, predictions: Sequence[Logprobs]) -> None:
        """Takes the likeliest next tokens of each hypothesis that is waiting."""


def complete(search: Search) -> None:
    while waiting := search.waiting:
        search.step(search.scorer.predict(waiting))


class GreedyDecoder:
    def __init__(
        self, scorer: Scorer, start: Hypothesis, max_tokens: int, temperature: float = 0.0
    ) -> None:
        self.scorer, self.best = scorer, start
        self._max_tokens, self._temperature = max_tokens, temperature
        self._random = np.random.default_rng(0) if temperature else None

    @property
    def waiting(self) -> list[Hypothesis]:
        return [] if self.best.finished or _is_stuck(self.best, self._max_tokens) else [self.best]

    def step(self, predictions: Sequence[Logprobs]) -> None:
        scorer, beam = self.scorer, self.best
        choices, costs = scorer.choices(beam, predictions[0]), scorer.costs(beam)
        scores = np.array(list(scorer.gains(beam, choices, costs).values()))
        if self._random:
            scores += self._temperature * self._random.gumbel(size=len(scores))
        token = list(choices)[scores.argmax()]
        self.best = scorer.extend(beam, token, choices[token], costs)


class BeamSearchDecoder:
    def __init__(
        self, scorer: Scorer, start: Hypothesis, max_tokens: int, beam_size: int, margin: float = 3
    ) -> None:
        """A beam whose log-probability is `margin` behind is dropped."""
        self.scorer, self.beam_size, self.margin = scorer, beam_size, margin
        self._max_tokens, self._beams = max_tokens, [start]
        self._ended = replace(start, fit=-math.inf)

    @property
    def waiting(self) -> list[Hypothesis]:
        return [] if self._beams and _is_stuck(self._beams[0], self._max_tokens) else self._beams

    @property
    def best(self) -> Hypothesis:
        return max(self._beams or [self._ended], key=lambda beam: beam.settled_score)

    def step(self, predictions: Sequence[Logprobs]) -> None:
        candidates = [
            candidate
            for beam, logprobs in zip(self._beams, predictions, strict=True)
            for candidate in self._candidates(beam, logprobs)
        ]
        candidates.sort(key=lambda candidate: candidate.score, reverse=True)
        finished = next((each for each in candidates if each.finished), self._ended)
        self._ended = max(self._ended, finished, key=lambda beam: beam.score)
        floor = max(each.settled_score for each in candidates) - self.margin
        floor = max(floor, self._ended.score)  # A fit can only fall.
        self._beams = self._survivors([c for c in candidates if c.score > floor and not c.finished])

    def _candidates(self, beam: Hypothesis, logprobs: Logprobs) -> Iterator[Hypothesis]:
        scorer, costs = self.scorer, self.scorer.costs(beam)
        proposals = scorer.boost.proposals(beam.credit) if scorer.boost else ()
        choices = scorer.choices(beam, logprobs, proposals)
        gains, likeliest = scorer.gains(beam, choices, costs), max(choices.values())
        floor = max(gains.values()) - self.margin
        for token, gain in gains.items():
            bonus = 0.0
            if scorer.boost:
                credit = scorer.credit_for(beam, token)
                bonus = credit.earned + credit.pending - beam.credit.earned
            if gain + bonus > floor or choices[token] == likeliest:
                yield scorer.extend(beam, token, choices[token], costs)

    def _survivors(self, candidates: list[Hypothesis]) -> list[Hypothesis]:
        """The best of each ending. Those that say the same words pool their probability."""
        by_ending: dict[object, Hypothesis] = {}
        for candidate in candidates:
            ending = (candidate.ids[-SAME_ENDING_TOKENS:], candidate.credit.begun)
            best = by_ending.setdefault(ending, candidate)
            if best is not candidate and self._spoken(best) == self._spoken(candidate):
                gain = math.log1p(math.exp(candidate.score - best.score))
                by_ending[ending] = replace(best, fit=best.fit + gain)
        beams = list(by_ending.values())
        if not beams:
            return beams
        # A hot word that is begun may never be finished, so it must not push out the plain text.
        plain = max(beams, key=lambda beam: beam.settled_score)
        kept = beams[: self.beam_size]
        return kept if any(beam is plain for beam in kept) else [*kept, plain]

    def _spoken(self, beam: Hypothesis) -> str:
        return as_spoken(self.scorer.vocabulary.decode(beam.ids))


def _is_stuck(beam: Hypothesis, max_tokens: int) -> bool:
    is_full = len(beam.ids) >= max_tokens or beam.node.position >= MAX_TOKENS - 1
    return is_full or loop_start(beam.ids) is not None
