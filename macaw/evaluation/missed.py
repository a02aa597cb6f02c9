"""The words that a model keeps missing, spelled as the references spell them."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import NamedTuple

import regex

from macaw.evaluation.normalising import tokens
from macaw.evaluation.scoring import Score
from macaw.text.spacing import starts_unspaced

MIN_HOT_WORD_LETTERS = 4
MAX_RUN_CHARS = 12
_WRITTEN_WORD = regex.compile(r"[\p{L}\p{M}]+(?:['\u2019][\p{L}\p{M}]+)*")


class MissedWord(NamedTuple):
    word: str
    missed: int
    said: int
    heard_as: str
    """What stood in its place most often. Empty if it was left out."""

    @property
    def suits_hot_words(self) -> bool:
        """A short common word as a hot word would be heard everywhere."""
        is_name = self.word != self.word.lower() or starts_unspaced(self.word)
        return len(self.word) >= (2 if is_name or not self.word.isascii() else MIN_HOT_WORD_LETTERS)


def written_forms(references: Iterable[tuple[str, str | None]]) -> dict[str, str]:
    """How each normalised word is spelled in these (reference, language) pairs.

    What only the normaliser wrote, such as the "would" of "I'd", is not among them.
    """
    written = Counter(
        (word, language)
        for text, language in references
        for word in _WRITTEN_WORD.findall(text.lower() if text.isupper() else text)
    )
    forms: dict[str, Counter[str]] = defaultdict(Counter)
    for (word, language), count in written.items():
        word = regex.sub(r"['\u2019]s$", "", word)
        if len(normalised := tokens(word, language)) == 1:
            forms[normalised[0]][word] += count
    # A word that is ever written small has its capital from starting a sentence.
    return {token: max(n, key=lambda form: (form.islower(), n[form])) for token, n in forms.items()}


def missed_words(scores: Iterable[Score], spellings: dict[str, str]) -> list[MissedWord]:
    """Those missed at least half the time, or "the" would always lead. The most missed first."""
    stand_ins: dict[str, Counter[str]] = defaultdict(Counter)
    said: list[str] = []
    for score in scores:
        said += [*score.said, "\n"]
        for word, heard in _misses(score):
            stand_ins[word][heard] += 1
    counts, run_on = Counter(said), "".join(said)
    found = []
    for word, heard_as in stand_ins.items():
        if starts_unspaced(word):
            written, said_count = word, run_on.count(word)
        else:
            written, said_count = spellings.get(word, ""), counts[word]
        if written and 2 * (missed := heard_as.total()) >= said_count:
            found.append(MissedWord(written, missed, said_count, heard_as.most_common(1)[0][0]))
    return sorted(found, key=lambda each: (-each.missed, each.said, -len(each.word), each.word))


def _misses(score: Score) -> Iterator[tuple[str, str]]:
    """Each missed word with its stand-in. Without spaces, a run of missed characters is a word."""
    pairs = [
        (token, "".join(chunk.heard[index : index + 1]))
        for chunk in score.alignment
        for index, token in enumerate(chunk.said)
    ]
    for is_run, group in groupby(pairs, lambda p: p[0] != p[1] and starts_unspaced(p[0])):
        if not is_run:
            yield from (pair for pair in group if pair[0] != pair[1] and pair[0][0].isalpha())
        elif len(run := list(group)) <= MAX_RUN_CHARS:
            yield "".join(said for said, _ in run), "".join(heard for _, heard in run)
