"""Finds ordinary words that stand where digits would, if a number is being read out.

A word must sound like a digit, or be repeated as digits are. It must also stand as digits do,
among them or in a clause with nothing else, so that "Please wait for Kevin" is left alone.
"""

from collections.abc import Iterable, Iterator, Set
from itertools import groupby

from macaw.text.formatting.scan import Scan, word_set
from macaw.text.redaction.digit_runs import FILLERS, LIKE_DIGITS, DigitRun
from macaw.text.sound_alikes import MIN_REPEATS, SOUND_ALIKES
from macaw.text.words import split_where

# As a whole turn, these are far more often meant than misheard.
_REPLIES = word_set("fine nice true when who none more")


def find_misheard(scan: Scan, runs: Iterable[DigitRun]) -> dict[int, int]:
    """The first term of each row of such words, with the one after its last."""
    digits = {at for run in runs for at in range(run.first, run.end)}
    repeated = set(_repeated(scan))
    suspects = {at for at, term in enumerate(scan.terms) if term.text in SOUND_ALIKES} | repeated
    alike = {at for at, term in enumerate(scan.terms) if term.text in LIKE_DIGITS}
    found = set(repeated)
    for row in _rows(digits | suspects | alike):
        if not suspects.isdisjoint(row):
            found.update(_placed_as_digits(scan, row, digits))
    return {row[0]: row[-1] + 1 for row in _rows(found - digits)}


def _repeated(scan: Scan) -> Iterator[int]:
    for word, group in groupby(range(len(scan.terms)), lambda at: scan[at].text):
        row = list(group)
        if word not in FILLERS and len(row) >= (2 if word in SOUND_ALIKES else MIN_REPEATS):
            yield from row


def _placed_as_digits(scan: Scan, row: list[int], digits: Set[int]) -> Iterator[int]:
    if sure := [at for at in row if at in digits]:
        yield from range(sure[0], sure[-1])
    is_whole_turn = len(row) == len(scan.terms) and scan[row[0]].text not in _REPLIES
    bounds = [at for at in (*row, row[-1] + 1) if scan.starts_clause(at)]
    if bounds and (len(row) > 1 or is_whole_turn):
        yield from range(bounds[0], bounds[-1])


def _rows(indexes: Set[int]) -> Iterable[list[int]]:
    return split_where(sorted(indexes), lambda row, at: at > row[-1] + 1)
