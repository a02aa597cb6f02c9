"""Scores the answers that a client expects against the audio.

Three readings compete: the turn is one of the phrases and nothing else, it holds one among other
words, or it holds none. The first two get a bonus, because the client knows what it asked.
"""

import heapq
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import count

import numpy as np

from macaw_whisper.decoding.drafts import Draft
from macaw_whisper.decoding.hot_words import HotWordBoost, TermTree
from macaw_whisper.decoding.logit_filters import PoolSpellings
from macaw_whisper.decoding.search import BeamSearchDecoder, Hypothesis, Scorer
from macaw_whisper.decoding.spellings import written_forms
from macaw_whisper.vocabulary import Vocabulary

WHOLE_ANSWER_BONUS = 5.0
BONUS_PER_TENFOLD = 0.5
"""A longer list gets less, for more of its phrases come close to anything."""
RIVAL_MARGIN = 1.0
INSIDE_WEIGHT = 0.8
# Several spellings, each under the floor, may add up to more.
_SPELLINGS_MARGIN = 1.5
_BEAM_SIZE = 4
_NODES_A_STEP = 8
_MAX_STEPS = 80
_CLOSING_MARKS = (b".", b"!", b"?")


@dataclass(slots=True)
class _Prefix:
    children: dict[int, "_Prefix"] = field(default_factory=dict)
    phrase: str | None = None


class Answers:
    def __init__(self, phrases: Sequence[str], vocabulary: Vocabulary) -> None:
        forms = {form: phrase for phrase in reversed(phrases) for form in written_forms(phrase)}
        forms |= {phrase: phrase for phrase in phrases}
        self.size, self._phrase_of = len(phrases), forms
        self._terms = TermTree(list(forms)[::-1], vocabulary, len(phrases))
        self._bonus = WHOLE_ANSWER_BONUS - BONUS_PER_TENFOLD * math.log10(len(phrases))
        self._root = _Prefix()
        marks = [vocabulary.first_token(mark) for mark in _CLOSING_MARKS]
        for form, phrase in forms.items():
            prefix = self._root
            for token in vocabulary.encode(form):
                prefix = prefix.children.setdefault(token, _Prefix())
            prefix.phrase = phrase
            for mark in marks:
                prefix.children.setdefault(mark, _Prefix(phrase=phrase))

    def match(self, scorer: Scorer, start: Hypothesis, free: Hypothesis, max_tokens: int) -> str:
        """The phrase that was said, or an empty string."""
        plain = replace(scorer, boost=None, draft=Draft(free.ids))
        best = self._search(plain, self._terms, start, max_tokens)
        if shortlist := self._terms.shortlist(best.ids):
            best = self._search(plain, shortlist, start, max_tokens)
        inside = max(self._inside(best), default=(0.0, ""))[1]
        # A phrase in the text gives way only to a whole answer that is about as likely.
        floor = best.fit - (RIVAL_MARGIN if inside else self._bonus)
        filters = [rule for rule in scorer.filters if not isinstance(rule, PoolSpellings)]
        wholes = self._wholes(replace(plain, filters=filters), start, floor - _SPELLINGS_MARGIN)
        whole = max(wholes, key=wholes.__getitem__, default="")
        return whole if whole and wholes[whole] > floor else inside

    def _search(
        self, scorer: Scorer, terms: TermTree, start: Hypothesis, max_tokens: int
    ) -> Hypothesis:
        boosted = replace(scorer, boost=HotWordBoost(terms, INSIDE_WEIGHT))
        return BeamSearchDecoder(boosted, max_tokens, _BEAM_SIZE).decode(start)

    def _inside(self, text: Hypothesis) -> Iterator[tuple[float, str]]:
        """The phrases in a text, weighed by their length and by how clearly they were heard."""
        for form, start, end in self._terms.find(text.ids):
            yield len(form) + sum(text.logprobs[start:end]), self._phrase_of[form]

    def _wholes(self, scorer: Scorer, start: Hypothesis, floor: float) -> dict[str, float]:
        """Each phrase's fit as the whole text, summed over its spellings, where over the floor."""
        fits: dict[str, float] = {}
        order, end = count(), scorer.vocabulary.end
        waiting = [(0.0, next(order), start, self._root)]
        for _ in range(_MAX_STEPS):
            batch = [heapq.heappop(waiting)[2:] for _ in range(min(len(waiting), _NODES_A_STEP))]
            if not batch:
                break
            predicted = scorer.tree.predict([beam.node for beam, _ in batch])
            for (beam, prefix), logprobs in zip(batch, predicted, strict=True):
                choices, costs = (
                    scorer.choices(beam, logprobs, [*prefix.children, end]),
                    scorer.costs(beam),
                )
                if prefix.phrase and end in choices:
                    fit = scorer.extend(beam, end, choices[end], costs).fit
                    fits[prefix.phrase] = float(np.logaddexp(fits.get(prefix.phrase, -np.inf), fit))
                for token, child in prefix.children.items():
                    if beam.fit + choices.get(token, -math.inf) > floor:
                        longer = scorer.extend(beam, token, choices[token], costs)
                        heapq.heappush(waiting, (-longer.fit, next(order), longer, child))
        return fits
