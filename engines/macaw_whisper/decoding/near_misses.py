"""Finds the listed terms that sound like some words of a text.

A beam cannot follow every term of a long list, so it loses those whose first token is misheard.
These few are worth a second search.
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

MIN_LIKENESS = 0.5
MAX_TERMS = 8
_MAX_WORDS = 3
_MIN_LETTERS = 4
_WORD = re.compile(r"\w+")
# Latin letters that are easily taken for one another.
_SOUNDS = str.maketrans("eiouyhcqgzxdbvwm", "aaaaaakkksstpffn")


class SoundIndex:
    def __init__(self, terms: Sequence[str]) -> None:
        self._terms = terms
        holders: dict[str, list[int]] = defaultdict(list)
        sizes = []
        for index, term in enumerate(terms):
            sizes.append(len(pairs := _pairs(_letters(term))))
            for pair in pairs:
                holders[pair].append(index)
        self._holders = {pair: np.array(indices, np.int32) for pair, indices in holders.items()}
        self._sizes = np.array(sizes)

    def near(self, text: str) -> list[str]:
        """The likest first. A term that the text already spells is no near miss."""
        words = [_letters(word) for word in _WORD.findall(text)]
        stretches = dict.fromkeys(
            "".join(words[start : start + count])
            for count in range(1, _MAX_WORDS + 1)
            for start in range(len(words))
        )
        found: dict[str, float] = {}
        for stretch in stretches:
            likeness, term = self._likest(stretch)
            if likeness >= MIN_LIKENESS and _letters(term) not in stretches:
                found[term] = max(likeness, found.get(term, 0))
        return sorted(found, key=found.__getitem__, reverse=True)[:MAX_TERMS]

    def _likest(self, letters: str) -> tuple[float, str]:
        pairs = _pairs(letters)
        held = [self._holders[pair] for pair in pairs if pair in self._holders]
        if len(letters) < _MIN_LETTERS or not held:
            return 0.0, ""
        shared = np.bincount(np.concatenate(held), minlength=len(self._sizes))
        likenesses = 2 * shared / (self._sizes + len(pairs))
        return float(likenesses.max()), self._terms[int(likenesses.argmax())]


def _letters(text: str) -> str:
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", text.casefold())))


def _pairs(letters: str) -> set[str]:
    """Neighbouring letters, and in capitals neighbouring sounds by threes."""
    sounds = re.sub(r"(.)\1+", r"\1", letters.replace("ph", "f").translate(_SOUNDS))
    spelled, said = f" {letters} ", f" {sounds} ".upper()
    return {spelled[at : at + 2] for at in range(len(spelled) - 1)} | {
        said[at : at + 3] for at in range(len(said) - 2)
    }
