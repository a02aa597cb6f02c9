"""The parts of a grammar. They are plain data, so a worker needs no parser."""

import re
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any, NamedTuple

from macaw.text.expected.spelling import key_of, rest_of_word, written_forms
from macaw.text.formatting.amounts import read_amount
from macaw.text.formatting.scan import Scan
from macaw.text.numbers import NUMBER_NAMES, SCALE_ZEROS

_NUMBER_WORDS = sorted(
    (*NUMBER_NAMES, *SCALE_ZEROS, "a", "and", "point", "half", "minus", "negative"),
    key=len,
    reverse=True,
)
_NUMBER_WORD = re.compile("|".join(_NUMBER_WORDS))
_FIGURES = re.compile(r"(?:minus|negative)?(\d+)(?:\.\d{0,2}|([a-z]+))?")
_MAX_NUMBER_CHARS = 80
_MAX_PROPOSED_NUMBERS = 200


class Said(NamedTuple):
    """Words as the grammar spells them, and the value that they give to a slot."""

    text: str
    value: Any = None


@dataclass(frozen=True, eq=False)
class Words:
    """Any one of the entries. Their keys are kept sorted, so a long list is as quick as a word."""

    entries: tuple[Said, ...]

    @cached_property
    def _by_key(self) -> dict[str, tuple[str, Said]]:
        forms = [
            (rank, form, each)
            for each in self.entries
            for rank, form in enumerate(written_forms(each.text))
        ]
        forms.sort(key=lambda found: found[0])  # An entry's own spelling wins, and then the first.
        return {key_of(form): (form, each) for _, form, each in reversed(forms)}

    @cached_property
    def _keys(self) -> list[str]:
        return sorted(self._by_key)

    def has_prefix(self, begun: str) -> bool:
        at = bisect_left(self._keys, begun)
        return at < len(self._keys) and self._keys[at].startswith(begun)

    def said(self, key: str) -> Said | None:
        return self._by_key[key][1] if key in self._by_key else None

    def rests(self, begun: str) -> Iterator[str]:
        first, end = (bisect_left(self._keys, key) for key in (begun, begun + "\U0010ffff"))
        for key in self._keys[first:end]:
            if key != begun:
                yield rest_of_word(self._by_key[key][0], begun)


@dataclass(frozen=True, eq=False)
class NumberRange:
    """In figures or in English words. Its numbers are never listed, so any size will do."""

    first: int
    last: int
    step: int = 1
    parts: int = 1
    """Of a whole: 2 for halves, and 10 for tenths."""
    multiplier: float | None = None

    def has_prefix(self, begun: str) -> bool:
        if figures := _FIGURES.fullmatch(begun):
            most_digits = len(str(max(abs(self.first), abs(self.last)))) + 1  # As in "07".
            return len(figures[1]) <= most_digits and "andahalf".startswith(figures[2] or "")
        at = 0
        while at < _MAX_NUMBER_CHARS and not any(w.startswith(begun[at:]) for w in _NUMBER_WORDS):
            if not (word := _NUMBER_WORD.match(begun, at)):
                return False
            at = word.end()
        return at < _MAX_NUMBER_CHARS

    def said(self, key: str) -> Said | None:
        if (number := _number_in(key)) is None or number * self.parts % 1:
            return None
        whole = int(number // 1) - (number % 1 < 0)
        if whole not in range(self.first, self.last + 1, self.step):
            return None
        value = float(number) if number % 1 else int(number)
        return Said(str(value), value if self.multiplier is None else value * self.multiplier)

    def rests(self, begun: str) -> Iterator[str]:
        numbers = range(self.first, self.last + 1, self.step)[:_MAX_PROPOSED_NUMBERS]
        return iter(()) if begun else map(str, numbers)


def _number_in(key: str) -> Decimal | None:
    unsigned = key.removeprefix("minus").removeprefix("negative")
    whole = unsigned.removesuffix("andahalf")
    words = [whole] if re.fullmatch(r"\d+(\.\d+)?", whole) else _NUMBER_WORD.findall(whole)
    scan = Scan(" ".join(words))
    amount = read_amount(scan, 0) if "".join(words) == whole else None
    if not amount or amount.end < len(scan.terms):
        return None
    return (amount.value + Decimal("0.5") * (whole != unsigned)) * (1 if unsigned == key else -1)


@dataclass(frozen=True, eq=False)
class Sequence:
    items: tuple["Node", ...]


@dataclass(frozen=True, eq=False)
class Choice:
    """With no items, nothing can be said here."""

    items: tuple["Node", ...]


@dataclass(frozen=True)
class Permutation:
    items: tuple["Node", ...]


@dataclass(frozen=True, eq=False)
class SlotStart:
    pass


@dataclass(frozen=True, eq=False)
class SlotValue:
    value: Any


@dataclass(frozen=True, eq=False)
class SlotEnd:
    name: str


Leaf = Words | NumberRange
Mark = SlotStart | SlotValue | SlotEnd
Node = Leaf | Mark | Sequence | Choice | Permutation
