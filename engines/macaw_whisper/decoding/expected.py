"""Scores the answers that a client expects against the audio.

A turn may be one of the phrases and nothing else, or hold one among other words. The second is a
search for hot words. For the first, the phrases are scored along their shared prefixes, and the
likely ones again with the list as the prompt: without it, Whisper thinks a lone "no" far likelier
than a lone "four", whatever it hears.

A phrase must then beat the free text. One that the prompt made much likelier is a word that Whisper
seldom writes, so it may fall somewhat short. "Yes" and "no" gain little, and get no such allowance.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate

import numpy as np

from macaw_whisper.decoding.drafts import Draft
from macaw_whisper.decoding.hot_words import HotWordBoost, TermTree
from macaw_whisper.decoding.logit_filters import PoolSpellings
from macaw_whisper.decoding.prompt import is_short_list, listed
from macaw_whisper.decoding.search import BeamSearchDecoder, Hypothesis, Scorer, complete
from macaw_whisper.decoding.spellings import as_spoken, written_forms
from macaw_whisper.decoding.token_tree import Logprobs
from macaw_whisper.vocabulary import Vocabulary

# These are how far a phrase's log-probability may lie behind the free text's: to be scored again,
# to match at the least and at the most, and to win over a phrase that the text holds.
CANDIDATE_MARGIN = 8.0
MIN_MATCH_MARGIN = 0.5
MAX_MATCH_MARGIN = 3.0
RIVAL_MARGIN = 1.0
# Any phrase gains about this much from being in the prompt. What it gains beyond widens its margin.
USUAL_PROMPT_GAIN = 1.5
MARGIN_PER_GAIN = 2.0
# An unclear sentence has so many readings that a short phrase may beat each of them.
LEAST_LOGPROB = -3.5
LEAST_LOGPROB_PER_TOKEN = -1.0
# A phone line cuts off the sound that tells these apart.
_MISTAKEN_FOR = {"yes": "yeah"}
# The more phrases, the closer the best of them comes to anything at all.
LESS_PER_TENFOLD = 1.5
_USUAL_PHRASES = 20
_INSIDE_WEIGHT = 0.8
_BEAM_SIZE = 4
_MAX_CANDIDATES = 8
_NODES_A_STEP = 8
_MAX_NODES = 128
_CLOSING_MARKS = (b".", b"!", b"?")

Prompted = Callable[[Sequence[int]], tuple[Scorer, Hypothesis]]
"""The start of a decode of the turn, with these tokens added to its prompt."""


@dataclass(slots=True)
class _Prefix:
    children: dict[int, "_Prefix"] = field(default_factory=dict)
    phrase: str | None = None


class Answers:
    def __init__(self, phrases: Sequence[str], vocabulary: Vocabulary) -> None:
        self.size, self._phrases, self._vocabulary = len(phrases), phrases, vocabulary
        # A phrase's own spelling wins over another's variant.
        self._phrase_of = {phrase: phrase for phrase in phrases}
        for phrase in phrases:
            for form in sorted(written_forms(phrase)):
                self._phrase_of.setdefault(form, phrase)
        self._terms = TermTree(list(self._phrase_of), vocabulary, self.size)
        self._marks = [vocabulary.first_token(mark) for mark in _CLOSING_MARKS]
        self._root = self._prefix_tree(phrases)

    def match(self, prompted: Prompted, free: Hypothesis, max_tokens: int) -> tuple[str, float]:
        """The phrase that was said, or an empty string, and its probability."""
        scorer, start = prompted(())
        scorer = replace(scorer, draft=Draft(free.ids))
        best = _search(scorer, start, self._terms, max_tokens)
        if shortlist := self._terms.shortlist(best.ids):
            best = _search(scorer, start, shortlist, max_tokens)
        _, inside, inside_probability = max(self._inside(best), default=(0.0, "", 0.0))
        fits = _whole_fits(scorer, start, self._root, free)
        candidates = sorted(fits, key=fits.__getitem__, reverse=True)[:_MAX_CANDIDATES]
        if not (candidates := [p for p in candidates if fits[p] > free.fit - CANDIDATE_MARGIN]):
            return inside, inside_probability
        named = self._phrases if is_short_list(self._phrases) else sorted(candidates)
        scorer, start = prompted(listed(named, self._vocabulary))
        listed_fits = _whole_fits(scorer, start, self._prefix_tree(candidates), free)
        less = LESS_PER_TENFOLD * math.log10(max(1, self.size / _USUAL_PHRASES))

        free_text = as_spoken(self._vocabulary.decode(free.ids))

        def is_said(phrase: str) -> bool:
            fit, token_count = listed_fits[phrase], len(self._vocabulary.encode(phrase))
            margin = max(
                MIN_MATCH_MARGIN, MARGIN_PER_GAIN * (fit - fits[phrase] - USUAL_PROMPT_GAIN)
            )
            if _MISTAKEN_FOR.get(as_spoken(phrase)) == free_text:
                margin = MAX_MATCH_MARGIN
            margin = min(margin, RIVAL_MARGIN if inside else MAX_MATCH_MARGIN) - less
            floor = LEAST_LOGPROB + LEAST_LOGPROB_PER_TOKEN * token_count
            return fit > free.fit - margin and (fit > floor or free.fit > LEAST_LOGPROB)

        if not (said := max(filter(is_said, listed_fits), key=listed_fits.__getitem__, default="")):
            return inside, inside_probability
        rivals = [*listed_fits.values(), *([] if as_spoken(said) == free_text else [free.fit])]
        return said, math.exp(listed_fits[said] - np.logaddexp.reduce(rivals))

    def _inside(self, text: Hypothesis) -> Iterator[tuple[float, str, float]]:
        """The phrases in a text, weighed by their length and by how clearly they were heard."""
        for form, start, end in self._terms.find(text.ids):
            logprob = sum(text.logprobs[start:end])
            yield len(form) + logprob, self._phrase_of[form], math.exp(logprob)

    def _prefix_tree(self, phrases: Sequence[str]) -> _Prefix:
        root, wanted = _Prefix(), set(phrases)
        for form, phrase in self._phrase_of.items():
            if phrase in wanted:
                prefix = root
                for token in self._vocabulary.encode(form):
                    prefix = prefix.children.setdefault(token, _Prefix())
                prefix.phrase = phrase
                for mark in self._marks:
                    prefix.children.setdefault(mark, _Prefix(phrase=phrase))
        return root


def _search(scorer: Scorer, start: Hypothesis, terms: TermTree, max_tokens: int) -> Hypothesis:
    boosted = replace(scorer, boost=HotWordBoost(terms, _INSIDE_WEIGHT))
    complete(search := BeamSearchDecoder(boosted, start, max_tokens, _BEAM_SIZE))
    return search.best


def _whole_fits(
    scorer: Scorer, start: Hypothesis, root: _Prefix, free: Hypothesis
) -> dict[str, float]:
    complete(search := _PhraseSearch(scorer, start, root, free))
    return search.fits


class _PhraseSearch:
    """Finds each phrase's fit as the whole text, summed over its spellings. The likeliest prefixes
    go first, and one that falls far behind the free text of the same length goes no further."""

    def __init__(self, scorer: Scorer, start: Hypothesis, root: _Prefix, free: Hypothesis) -> None:
        filters = [rule for rule in scorer.filters if not isinstance(rule, PoolSpellings)]
        self.scorer = replace(scorer, filters=filters, boost=None, draft=Draft())
        self.fits: dict[str, float] = {}
        self._free_fits = [*accumulate(free.logprobs), free.fit]
        self._open, self._nodes_left = [(start, root)], _MAX_NODES

    @property
    def waiting(self) -> list[Hypothesis]:
        return [beam for beam, _ in self._open[:_NODES_A_STEP] if self._nodes_left > 0]

    def step(self, predictions: Sequence[Logprobs]) -> None:
        scorer, end = self.scorer, self.scorer.vocabulary.end
        batch, self._open = self._open[: len(predictions)], self._open[len(predictions) :]
        self._nodes_left -= len(batch)
        for (beam, prefix), logprobs in zip(batch, predictions, strict=True):
            choices = scorer.choices(beam, logprobs, [*prefix.children, end])
            costs = scorer.costs(beam)
            if (phrase := prefix.phrase) and end in choices:
                fit = scorer.extend(beam, end, choices[end], costs).fit
                self.fits[phrase] = float(np.logaddexp(self.fits.get(phrase, -np.inf), fit))
            floor = self._free_fits[: len(beam.ids) + 3][-1] - CANDIDATE_MARGIN
            for token, child in prefix.children.items():
                if beam.fit + choices.get(token, -math.inf) > floor:
                    self._open.append((scorer.extend(beam, token, choices[token], costs), child))
        self._open.sort(key=lambda pair: -pair[0].fit)
