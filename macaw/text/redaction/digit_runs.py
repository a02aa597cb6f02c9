"""Finds whatever may be digits. A digit may be misheard as a word, and people hesitate."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from macaw.text.edits import BLANK
from macaw.text.formatting.amounts import CURRENCY_WORDS, MINOR_WORDS, SIGNS
from macaw.text.formatting.dates import MONTHS, read_ordinal, read_year
from macaw.text.formatting.scan import Scan, word_set
from macaw.text.numbers import NUMBER_NAMES, REPEATS, SCALE_ZEROS, Number, read_number
from macaw.text.words import split_where

LIKE_DIGITS = {*REPEATS, *SCALE_ZEROS} | word_set(
    "oh o nought naught nil won to too tree free for fore fife sex ate nein niner quadruple"
)
FILLERS = word_set("uh um er erm ah and then dash hyphen slash space point sorry okay ok yes yeah")
_UNITS = {*CURRENCY_WORDS, *MINOR_WORDS} | word_set(
    """percent seconds minutes hours days weeks months years miles kilometers
    kilometres meters metres feet grams kilos degrees people"""
)
_AROUND_A_PRONOUN = word_set(
    "no the that this which any some every another each only of moment second minute day thing who"
)
# A prompt, or a speaker, can bring these into text that is taken for English.
_FOREIGN_DIGITS = word_set(
    """cero uno dos tres cuatro cinco seis siete ocho nueve zéro deux trois quatre cinq huit neuf
    eins zwei zwo drei vier fünf sechs sieben acht neun quattro cinque sette otto nove dois três
    quatro sete oito twee drie vijf zes zeven negen"""
)
_NAME = "|".join(name for name, value in NUMBER_NAMES.items() if value < 10)
_RUN_TOGETHER = re.compile(f"(?:{_NAME}|oh){{2,}}|(?:{_NAME}|sixe|zeroe)s")
_MAX_QUANTITY_DIGITS = 8


class DigitRun(NamedTuple):
    """Numbers and words that sound like digits, with only punctuation or fillers between them."""

    first: int
    end: int
    digits: str
    """With a question mark for each that is only suspected."""
    part_count: int = 1

    def is_pronoun(self, scan: Scan, needs_evidence: bool) -> bool:
        is_one = self.digits == "1" and scan[self.end - 1].text == "one"
        neighbours = scan[self.end - 2].text, scan[self.end].text
        has_article = scan[self.end - 3].text in ("a", "the", "my", "your")  # As in "a new one".
        has_evidence = has_article or not _AROUND_A_PRONOUN.isdisjoint(neighbours)
        return is_one and (has_evidence or not needs_evidence)

    def has_unit(self, scan: Scan) -> bool:
        return len(self.digits) <= _MAX_QUANTITY_DIGITS and scan.goes_on_with(self.end, _UNITS)

    def is_time(self, scan: Scan) -> bool:
        is_marked = any(scan.says(self.end, mark) for mark in ("am", "pm", "a m", "p m", "oclock"))
        return is_marked and len(self.digits) <= 4

    def has_sign(self, scan: Scan) -> bool:
        """This proves less than a unit: a model may write a card's group as "$41.11" or "4:11"."""
        gaps = "".join(term.gap for term in scan.terms[self.first : self.end])
        is_marked = scan.text.startswith("%", scan[self.end - 1].end) or set(gaps) & {*SIGNS, ":"}
        return bool(is_marked) and len(self.digits) <= _MAX_QUANTITY_DIGITS

    def is_in_date(self, scan: Scan) -> bool:
        before, year = scan[self.first - 1].text, read_year(scan, self.first)
        is_year = before in ("in", "since") and year is not None and year.end == self.end
        return is_year or (before in MONTHS and len(self.digits) <= 6)


def find_digit_runs(scan: Scan) -> Iterator[tuple[DigitRun, int]]:
    """Each with its count of digits, to which the runs that are one misheard word away add."""
    for row in split_where(_runs(scan), lambda row, run: run.first > row[-1].end + 1):
        is_one_number = sum(run.part_count for run in row) > 2
        digit_count = sum(len(run.digits) for run in row)
        yield from ((run, digit_count if is_one_number else len(run.digits)) for run in row)


def _runs(scan: Scan) -> Iterator[DigitRun]:
    parts: list[DigitRun] = []
    at = 0
    while at <= len(scan.terms):
        word, number = scan[at].text, _number(scan, at, bool(parts and parts[-1].digits))
        if BLANK in scan[at].gap or not (number or word in LIKE_DIGITS or word in FILLERS):
            yield from _joined(scan, parts)
            parts = []
        if number or word in LIKE_DIGITS:
            parts.append(
                DigitRun(at, number.end if number else at + 1, number.digits if number else "")
            )
        at = number.end if number else at + 1


def _joined(scan: Scan, parts: list[DigitRun]) -> Iterator[DigitRun]:
    # After a number, "for" or "to" more often starts a phrase, as in "four for me".
    if parts and not parts[-1].digits and not scan.starts_clause(parts[-1].end):
        parts = parts[:-1]
    digits = "".join(part.digits for part in parts)
    suspected_count = sum(not part.digits for part in parts)
    if digits or suspected_count > 2:
        # One such word is no evidence of a digit in "for twenty" or "two to three".
        is_leading = not parts[0].digits and len(parts) > 2
        digits += "?" * (suspected_count - (not is_leading))
        yield DigitRun(parts[0].first, parts[-1].end, digits, len(parts))


def _number(scan: Scan, at: int, follows_number: bool) -> Number | None:
    word = scan[at].text
    if _RUN_TOGETHER.fullmatch(word) and (follows_number or word != "ones"):
        return Number("?" * max(2, len(word) // 3), at + 1)  # As in "fourfourtwo", or "four ones".
    if word in _FOREIGN_DIGITS or (scan.written(at).isnumeric() and not word.isdecimal()):
        return Number("?", at + 1)
    ordinal = read_ordinal(scan, at) if word.isdecimal() else None
    return ordinal or read_number(scan.terms, at, follows_number)
