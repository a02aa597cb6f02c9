"""A text as terms, with the questions that all readers of values ask about them."""

from bisect import bisect_left
from collections.abc import Container
from operator import attrgetter

from macaw.text.edits import Edit
from macaw.text.numbers import Number, Term, read_number, split_terms
from macaw.text.words import Entity

_PAST_THE_EDGE = Term("", gap=".")


def word_set(text: str) -> frozenset[str]:
    return frozenset(text.split())


class Scan:
    def __init__(self, text: str, region: str | None = None) -> None:
        self.text, self.region, self.terms = text, region or "US", split_terms(text)
        self.has_case = text not in (text.lower(), text.upper())
        # A model that writes only capitals writes no figures or punctuation either.
        self.has_capitals = (
            self.has_case
            or len(self.terms) == 1
            or not "".join(text.split()).replace("'", "").isalpha()
        )

    def __getitem__(self, at: int) -> Term:
        return self.terms[at] if 0 <= at < len(self.terms) else _PAST_THE_EDGE

    def written(self, at: int) -> str:
        return self.text[self[at].start : self[at].end]

    def goes_on_with(self, at: int, words: Container[str]) -> bool:
        return self[at].text in words and self[at].is_close

    def says(self, at: int, phrase: str) -> int | None:
        """The index after the phrase, if it starts here."""
        words = phrase.split()
        is_said = all(self[index].text == word for index, word in enumerate(words, at))
        return at + len(words) if is_said else None

    def number(self, at: int, max_digits: int) -> Number | None:
        number = read_number(self.terms, at)
        return number if number and len(number.digits) <= max_digits else None

    def starts_clause(self, at: int) -> bool:
        """Also true past the last term, so it tells whether the term before ends a clause."""
        return at == 0 or not self[at].is_close

    def indexes(self, edit: Edit) -> tuple[int, int]:
        """Of its first term, and of the one after its last."""
        start = attrgetter("start")
        return bisect_left(self.terms, edit.start, key=start), bisect_left(
            self.terms, edit.end, key=start
        )

    def found(self, first: int, end: int, kind: str, text: str, value: str) -> Edit:
        return Edit(self[first].start, self[end - 1].end, Entity(kind, text, value))

    def unchanged(self, first: int, end: int) -> Edit:
        """These terms are to stay as they are, and no other reader is to take a part of them."""
        return Edit(self[first].start, self[end - 1].end, "")
