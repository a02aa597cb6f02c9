"""Finds the values in a text: every kind in English, and plain numbers in some other languages."""

from collections.abc import Iterator
from functools import cache
from importlib.util import find_spec
from typing import NamedTuple

import regex

from macaw.text.edits import Edit, applied
from macaw.text.formatting.amounts import SIGNS, read_amount, read_money, read_quantity
from macaw.text.formatting.dates import MONTHS, read_date, read_ordinal, read_time
from macaw.text.formatting.dictation import MISHEARD, read_dictation
from macaw.text.formatting.emails import find_emails
from macaw.text.formatting.scan import Scan, word_set
from macaw.text.numbers import NUMBER_NAMES, REPEATS, read_number
from macaw.text.words import Entity

VALUE_TYPES = word_set("card code date digits email letters money number phone time")
_FIRST_WORDS = {*NUMBER_NAMES, *REPEATS, *MONTHS, *MISHEARD, "oh", "the", "quarter", "half"}
_READERS = (read_date, read_time, read_money, read_dictation, read_quantity)
_WORD_OR_MARK = regex.compile(r"\d+(?:[.,:/]\d+)+|[\w'\u2019-]+|\S")
_FIRST_IN_FIGURES = 10


class _LibraryToken(NamedTuple):
    """What text2num asks of a token."""

    match: regex.Match[str]

    def text(self) -> str:
        return self.match[0]

    def nt_separated(self, previous: object) -> bool:
        return False

    def not_a_number_part(self) -> bool:
        return False


@cache
def number_languages() -> tuple[str, ...]:
    """text2num has no wheel for Intel Macs, so it may be missing."""
    return ("en", "da", "de", "es", "fr", "it", "nl", "pt") if find_spec("text_to_num") else ("en",)


def find_values(text: str, language: str, region: str | None) -> list[Edit]:
    """Nothing, if the new text would read as other values: then the reading was ambiguous."""

    def find(text: str) -> list[Edit]:
        if language == "en":
            return list(_find_english_values(Scan(text, region)))
        return list(_find_plain_numbers(text, language, _FIRST_IN_FIGURES))

    new_text = applied(text, edits := find(text))
    return edits if new_text == text or applied(new_text, find(new_text)) == new_text else []


def _find_english_values(scan: Scan) -> Iterator[Edit]:
    emails = list(find_emails(scan))[::-1]
    position = 0
    for at, term in enumerate(scan.terms):
        if term.start < position:
            continue
        if emails and emails[-1].start <= term.start:
            found: Edit | None = emails.pop()
        elif _is_plain_word(scan, at):
            continue
        else:
            readers = (read_money,) if term.gap[-1:] in SIGNS else _READERS
            found = next(filter(None, (read(scan, at) for read in readers)), None)
            if found and (found.start < position or (emails and found.end > emails[-1].start)):
                continue
        if found:
            position = found.end
            if found.new:
                yield found


def _is_plain_word(scan: Scan, at: int) -> bool:
    """Most words are, and asking each reader about them would treble the cost."""
    word = scan[at].text
    return (
        scan.written(at)[1:].islower() and word not in _FIRST_WORDS and not read_ordinal(scan, at)
    )


def find_numerals(text: str, language: str) -> Iterator[Edit]:
    """Deepgram's `numerals`: each number in figures, and nothing more."""
    if language != "en":
        for start, end, new in _find_plain_numbers(text, language, 2):
            yield Edit(start, end, new.text if isinstance(new, Entity) else new)
        return
    scan, at, follows_number = Scan(text), 0, False
    while at < len(scan.terms):
        number = read_number(scan.terms, at, follows_number)
        figures, end = number or ("", at + 1)
        if (amount := read_amount(scan, at)) and amount.end > end:
            figures, end = f"{amount.value:f}", amount.end
        is_pronoun = scan[at].text == "one" and end == at + 1 and len(scan.terms) > 1
        is_pronoun = is_pronoun and not (follows_number or read_number(scan.terms, end, True))
        is_ordinal = (ordinal := read_ordinal(scan, end - 1)) and ordinal.end > end
        if number and scan[end - 1].text.isalpha() and not (is_pronoun or is_ordinal):
            yield Edit(scan[at].start, scan[end - 1].end, figures)
        at, follows_number = end, number is not None and scan[end].is_close


def with_plain_numbers(text: str, language: str | None, in_english_too: bool = False) -> str:
    """With its numbers in figures. The readers of values know English number words themselves."""
    language = language or "en"
    if language not in number_languages() or (language == "en" and not in_english_too):
        return text
    return applied(text, list(find_numerals(text, language)))


def _find_plain_numbers(text: str, language: str, smallest: int) -> Iterator[Edit]:
    """A lone number under `smallest` stays a word, since it may be an article."""
    from text_to_num import find_numbers

    tokens = list(map(_LibraryToken, _WORD_OR_MARK.finditer(text)))
    numbers = [
        (at, at + 1, each.text()) for at, each in enumerate(tokens) if each.text().isdecimal()
    ]
    found = find_numbers(tokens, language, smallest)
    numbers += [(each.start, each.end, each.text) for each in found if not each.is_ordinal]
    used_until = 0
    for first, end, figures in sorted(numbers):
        if first >= used_until:
            used_until, entity = end, Entity("number", figures, figures.replace(",", "."))
            yield Edit(tokens[first].match.start(), tokens[end - 1].match.end(), entity)
