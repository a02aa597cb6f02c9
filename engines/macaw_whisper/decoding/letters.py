"""How much a row of letters looks like a name.

A phone line cuts off the sound that tells S from F, but "PHYLLIS" is likelier than "PHYLLIF". The
statistics come from the capitalised words of Whisper's own vocabulary.
"""

import math
from collections import Counter
from collections.abc import Iterable

WEIGHT = 0.6
# Any letter may come, as in initials and foreign names.
_RANDOM_SHARE = 0.1
_SYMBOL_COUNT = 27
_CONTEXT_LETTERS = 2
_BACK_OFF_COUNT = 10


class LetterModel:
    def __init__(self, words: Iterable[str]) -> None:
        self._seen, self._contexts = Counter[str](), Counter[str]()
        for word in words:
            for grams in _grams(word.upper()):
                self._seen.update(grams)
                self._contexts.update(gram[:-1] for gram in grams)

    def bonus(self, letters: str) -> float:
        """To a log-probability. It is 0 for letters that are as likely as random ones."""
        total = 0.0
        for grams in _grams(letters) if letters else ():
            share = 1 / _SYMBOL_COUNT
            for gram in grams:
                seen = self._seen[gram] + _BACK_OFF_COUNT * share
                share = seen / (self._contexts[gram[:-1]] + _BACK_OFF_COUNT)
            total += math.log(_RANDOM_SHARE + (1 - _RANDOM_SHARE) * share * _SYMBOL_COUNT)
        return WEIGHT * total


def _grams(word: str) -> Iterable[list[str]]:
    """For each letter and for the end: itself, and then with more and more of what precedes it."""
    padded = f"{'^' * _CONTEXT_LETTERS}{word}$"
    for at in range(_CONTEXT_LETTERS, len(padded)):
        yield [padded[at - back : at + 1] for back in range(_CONTEXT_LETTERS + 1)]
