"""Reads English numbers from a model's mix of words and figures, also when they are dictated."""

import unicodedata
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import regex

from macaw.text.spacing import UNSPACED_SCRIPTS

_SMALL = """zero one two three four five six seven eight nine ten eleven twelve thirteen fourteen
fifteen sixteen seventeen eighteen nineteen"""
_TENS = "twenty thirty forty fifty sixty seventy eighty ninety"
NUMBER_NAMES = {name: value for value, name in enumerate(_SMALL.split())} | {
    name: 10 * tens for tens, name in enumerate(_TENS.split(), 2)
}
REPEATS = {"double": 2, "triple": 3}
SCALE_ZEROS = {"hundred": 2, "thousand": 3, "million": 6, "billion": 9}
_LETTER = rf"[[\p{{L}}\p{{M}}\p{{N}}]--[\d{UNSPACED_SCRIPTS}]]"
_TERM = regex.compile(rf"(?V1)\d+|{_LETTER}+(?:['\u2019]{_LETTER}+)*|[\p{{L}}\p{{M}}\p{{N}}]")


class Term(NamedTuple):
    """A run of letters or of figures, and where it stands in its text."""

    text: str
    """In lower case, without apostrophes, and with figures in ASCII."""
    start: int = 0
    end: int = 0
    gap: str = ""
    """The spaces and punctuation before it."""

    @property
    def is_close(self) -> bool:
        """No punctuation but a hyphen parts it from the term before."""
        return not self.gap.strip(" -")


class Number(NamedTuple):
    digits: str
    end: int
    """The index of the first term after it."""


def split_terms(text: str) -> list[Term]:
    terms, end = [], 0
    for match in _TERM.finditer(text):
        term = match[0]
        if not term.isascii():
            term = unicodedata.normalize("NFKC", term).replace("\u2019", "")
            term = "".join(str(unicodedata.decimal(char, char)) for char in term)
        terms.append(
            Term(term.casefold().replace("'", ""), *match.span(), text[end : match.start()])
        )
        end = match.end()
    return terms


def term_at(terms: Sequence[Term], at: int) -> Term:
    return terms[at] if 0 <= at < len(terms) else Term("")


def read_number(terms: Sequence[Term], at: int, follows_number: bool = False) -> Number | None:
    """The one number that starts here: "double five" gives 55, and "two hundred six" 206."""
    repeat = REPEATS.get(term_at(terms, at).text, 1)
    at += repeat > 1
    if term_at(terms, at).text in ("oh", "o"):  # Before a number it is more often a sigh.
        return Number("0" * repeat, at + 1) if follows_number or repeat > 1 else None
    number = _cardinal(terms, at, follows_number)
    return number and Number(number.digits[0] * repeat + number.digits[1:], number.end)


def with_figures(text: str) -> Iterator[str]:
    """The terms of a text, with each number in figures."""
    terms = split_terms(text)
    at, number = 0, None
    while at < len(terms):
        number = read_number(terms, at, follows_number=number is not None)
        yield number.digits if number else terms[at].text
        at = number.end if number else at + 1


def digits_in(text: str) -> str:
    return "".join(filter(str.isdecimal, with_figures(text)))


def is_only_digits(text: str) -> bool:
    return "".join(with_figures(text)).isdecimal()


def _cardinal(
    terms: Sequence[Term], at: int, follows_number: bool = False, max_zeros: int = 9
) -> Number | None:
    number, zeros = _below_hundred(terms, at), 0
    while number and zeros < _scale_zeros(term_at(terms, number.end)) <= max_zeros:
        zeros = SCALE_ZEROS[terms[number.end].text]
        rest = _remainder(terms, number.end + 1, zeros, follows_number) or Number(
            "", number.end + 1
        )
        number = Number(number.digits + rest.digits.zfill(zeros), rest.end)
    return number


def _scale_zeros(term: Term) -> int:
    return SCALE_ZEROS.get(term.text, 0) if term.is_close else 0


def _below_hundred(terms: Sequence[Term], at: int) -> Number | None:
    word, following = term_at(terms, at).text, term_at(terms, at + 1)
    if word.isdecimal() or (word == "a" and following.text in SCALE_ZEROS):
        return Number(word.replace("a", "1"), at + 1)
    if (value := NUMBER_NAMES.get(word)) is None:
        return None
    if value >= 20 and following.is_close and 0 < NUMBER_NAMES.get(following.text, 0) < 10:
        return Number(str(value + NUMBER_NAMES[following.text]), at + 2)
    return Number(str(value), at + 1)


def _remainder(terms: Sequence[Term], at: int, zeros: int, follows_number: bool) -> Number | None:
    """What takes the place of a scale's zeros, as the six does in "two hundred six"."""
    has_and = term_at(terms, at).text == "and"
    rest = _cardinal(terms, at + has_and, max_zeros=zeros - 1)
    if not rest or len(rest.digits) > zeros or rest.digits[0] == "0":
        return None
    following = term_at(terms, rest.end)
    if _scale_zeros(following) == zeros:  # As in "one hundred two hundred".
        return None
    # In "one eight hundred five five five" the zeros are digits of their own.
    goes_on = _below_hundred(terms, rest.end) or following.text in (*REPEATS, "oh", "o")
    is_dictated = goes_on and (follows_number or (len(rest.digits) == 1 and following.is_close))
    is_joined = terms[at].is_close or (terms[at].gap == ", " and zeros > 2)
    return rest if has_and or (is_joined and not is_dictated) else None
