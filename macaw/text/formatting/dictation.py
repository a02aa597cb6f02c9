"""Digits and letters that are said one after another: numbers, spelled names and codes."""

import re
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import phonenumbers

from macaw.text.edits import Edit
from macaw.text.formatting.amounts import CURRENCY_WORDS, read_amount
from macaw.text.formatting.dates import read_year
from macaw.text.formatting.scan import Scan
from macaw.text.numbers import REPEATS, read_number

_MAX_ITEMS = 64
_MIN_PHONE_DIGITS = 10
_BETWEEN_ITEMS = re.compile(r"[ ,.()\u2013\u2026-]*")
_INTRODUCTIONS = ("is", "its", "thats", "was", "number", "code", "spelled", "spelt", "on", "plus")
MISHEARD = {"for": "4", "to": "2", "too": "2", "won": "1", "ate": "8"}


class Item(NamedTuple):
    """What is said in one go: "double five", "twenty one", "B as in boy" or "NWBK"."""

    chars: str
    first: int
    end: int
    is_single: bool
    """It names one character, so it is hardly a word or a quantity."""


def read_dictation(scan: Scan, at: int) -> Edit | None:
    items = list(islice(_items(scan, at), _MAX_ITEMS))
    while items and _is_word(scan, items[-1]):
        items.pop()
    misheard = [item for item in items if scan[item.first].text in MISHEARD]
    is_all_singles = all(item.is_single and item.chars in "0123456789O" for item in items)
    if misheard and not (is_all_singles and len(items) - len(misheard) >= 3):
        items = items[: items.index(misheard[0])]
    if not items or _starts_with_word(scan, items):
        return None
    is_set_off = scan.starts_clause(at) or scan[at - 1].text in _INTRODUCTIONS
    stands_alone = is_set_off and scan.starts_clause(items[-1].end)
    chars = "".join(item.chars for item in items)
    if chars.strip("O") and chars.replace("O", "0").isdecimal():
        return _digits(scan, items, chars.replace("O", "0"), stands_alone)
    return _letters(scan, items, stands_alone)


def passes_luhn(digits: str) -> bool:
    weighted = (int(digit) * (1 + at % 2) for at, digit in enumerate(reversed(digits)))
    return sum(sum(divmod(each, 10)) for each in weighted) % 10 == 0


def _items(scan: Scan, at: int) -> Iterator[Item]:
    item = read_item(scan, at, follows_number=False)
    while item:
        yield item
        if not _BETWEEN_ITEMS.fullmatch(scan[item.end].gap):
            return
        at = item.end + (scan[item.end].text in ("dash", "hyphen"))
        item = read_item(scan, at, item.chars.isdecimal())


def read_item(scan: Scan, at: int, follows_number: bool) -> Item | None:
    repeat = REPEATS.get(scan[at].text, 1)
    main = at + (repeat > 1)
    word, written = scan[main].text, scan.written(main)
    is_letter = len(word) == 1 and word.isalpha() and word.isascii()
    if word == "oh" or (is_letter and not (word == "a" and read_number(scan.terms, main))):
        example = scan.says(main + 1, "as in") or scan.says(main + 1, "for") or 0
        has_example = example and len(scan[example].text) > 1 and scan[example].text[0] == word[0]
        return Item(word[0].upper() * repeat, at, (example if has_example else main) + 1, True)
    if number := read_number(scan.terms, at, follows_number):
        return Item(number.digits, at, number.end, len(number.digits) == repeat)
    if word in MISHEARD and (follows_number or at == 0) and repeat == 1:
        return Item(MISHEARD[word], at, at + 1, True)
    is_glued = not scan[at + 1].gap and written[-1:].isupper()
    is_block = (written.isupper() or is_glued) and written.isalpha() and written.isascii()
    return (
        Item(word.upper(), at, at + 1, False)
        if is_block and scan.has_capitals and repeat == 1
        else None
    )


def _is_word(scan: Scan, last: Item) -> bool:
    """Whether the last item rather begins what follows, as in "4111, I think"."""
    word, is_hyphenated = scan[last.first].text, scan[last.first].gap == "-"
    goes_on = scan[last.end].gap == " " and last.end == last.first + 1 and not is_hyphenated
    return (goes_on and word in ("a", "i", "oh")) or word in MISHEARD


def _starts_with_word(scan: Scan, items: list[Item]) -> bool:
    first, after = items[0], scan[items[0].end]
    if first.end > first.first + 1:
        return False
    if scan[first.first].text == "oh":
        return not after.is_close
    is_spelled = len(items) > 2 and items[1].is_single and scan.written(first.first).isupper()
    return first.chars in ("A", "I") and after.gap == " " and not is_spelled


def _digits(scan: Scan, items: list[Item], digits: str, stands_alone: bool) -> Edit | None:
    at, end = items[0].first, items[-1].end
    amount, year = read_amount(scan, at), read_year(scan, at)
    is_short = len(digits) < _MIN_PHONE_DIGITS
    if len(items) == 1:
        is_figure = scan[at].text.isdecimal() and end == at + 1
        is_dictated = scan[at].text in REPEATS or (is_figure and digits[0] == "0" != digits)
        is_dictated = is_dictated or (is_figure and len(digits) > 4)
    elif amount and amount.end > items[0].end and (amount.end >= end or is_short):
        is_dictated = amount.end < end and stands_alone  # It starts as "1,250" or "3.5" does.
    elif _is_version(scan, at, end) and len(digits) != _MIN_PHONE_DIGITS:
        return scan.unchanged(at, end)
    elif year and year.end == end and not scan[at].text.isdecimal():
        return scan.found(at, end, "number", year.digits, year.digits)
    else:
        has_oh = any(item.chars == "O" for item in items[1:-1])
        is_spelled_out = has_oh or sum(item.is_single for item in items) >= 3
        is_long = len(digits) >= 7 and (len(items) > 2 or len(items[0].chars) == 3)
        is_whole = stands_alone and (len(digits) > 2 or end - at == len(scan.terms))
        are_years = all(len(item.chars) == 4 and read_year(scan, item.first) for item in items)
        is_dictated = (is_spelled_out or is_long or is_whole) and not (
            are_years and len(items) != 4
        )
        if not is_dictated and scan[items[1].first].is_close:  # As in "at three thirty".
            return scan.unchanged(at, items[1].end)
    is_measure = is_short and scan.goes_on_with(end, ("percent", *CURRENCY_WORDS))
    if not is_dictated or is_measure or (scan[end].text and not scan[end].gap):
        return None
    found = _phone(scan, at, end, digits)
    if 13 <= len(digits) <= 19 and digits[0] in "23456" and passes_luhn(digits):
        groups = "(.{4})(.{6})(.{5})" if len(digits) == 15 else "(.{4})(.{4})(.{4})(.{1,4})(.*)"
        text = " ".join(re.findall(groups, digits)[0]).strip()
        found = found or scan.found(at, end, "card", text, digits)
    found = found or scan.found(at, end, "digits", digits, digits)
    return found._replace(
        start=found.start - (scan[at].gap[-1:] == "(" and ")" in scan[at + 1].gap)
    )


def _is_version(scan: Scan, at: int, end: int) -> bool:
    """As in "version 2.0.1", or a network address."""
    return end - at < len(scan.terms) and all(term.gap == "." for term in scan.terms[at + 1 : end])


def _phone(scan: Scan, at: int, end: int, digits: str) -> Edit | None:
    has_sign, has_word = scan[at].gap.endswith("+"), scan[at - 1].text == "plus"
    value = "+" * (has_sign or has_word) + digits
    if not _MIN_PHONE_DIGITS <= len(digits) <= (15 if value != digits else 12):
        return None
    try:
        number = phonenumbers.parse(value, scan.region)
    except phonenumbers.NumberParseException:
        return None
    if not phonenumbers.is_valid_number(number):
        return None
    formats = phonenumbers.PhoneNumberFormat
    text = phonenumbers.format_number(
        number, formats.NATIONAL if value == digits else formats.INTERNATIONAL
    )
    if number.country_code == 1 and value == digits:
        text = "-".join(filter(None, (digits[:-10], digits[-10:-7], digits[-7:-4], digits[-4:])))
    is_faithful = "".join(filter(str.isdecimal, text)) == digits  # A format may add a prefix.
    found = scan.found(at - has_word, end, "phone", text if is_faithful else value, value)
    return found._replace(start=found.start - has_sign)


def _letters(scan: Scan, items: list[Item], stands_alone: bool) -> Edit | None:
    at, end = items[0].first, items[-1].end
    chars = "".join(
        "0" * len(item.chars) if _is_zero(scan, items, index) else item.chars
        for index, item in enumerate(items)
    )
    singles = [item for item in items if item.is_single and item.chars.isalpha()]
    # Initials and abbreviations have dots, and a name or a sentence after them.
    is_dotted = any(scan[item.end].gap.startswith(".") for item in singles[:-1])
    is_initials = is_dotted and not (stands_alone and end == len(scan.terms))
    has_example = any(item.end - item.first > 2 for item in singles)
    is_all = end - at == len(scan.terms)
    if chars.isalpha():
        is_spelled = len(singles) >= 3 - is_all and not is_initials
        is_dictated = len(set(chars)) > 1 and (is_spelled or (is_all and len(chars) > 3))
    else:
        has_unit = scan.written(end - 1).islower() and not scan[end - 1].gap  # As in "1980s".
        is_one_word = not any(scan[item.first].gap for item in items[1:])
        is_spelled = len(singles) >= 2 or (bool(singles) and sum(i.is_single for i in items) >= 3)
        is_dictated = not has_unit and bool(
            (is_spelled and not is_dotted) or is_one_word or stands_alone
        )
    if not (is_dictated or has_example):
        return (
            scan.unchanged(at, items[1].end)
            if items[1:] and scan[at + 1].gap in ("", "-")
            else None
        )
    return scan.found(at, end, "letters" if chars.isalpha() else "code", chars, chars)


def _is_zero(scan: Scan, items: list[Item], index: int) -> bool:
    """An "oh" after a digit. Elsewhere among letters it is a letter."""
    is_oh = scan[items[index].end - 1].text == "oh"
    return is_oh and index > 0 and items[index - 1].chars[-1].isdecimal()
