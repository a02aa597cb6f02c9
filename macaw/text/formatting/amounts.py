"""Quantities, percentages and money."""

import re
from decimal import Decimal
from typing import NamedTuple

from macaw.text.edits import Edit
from macaw.text.formatting.dates import read_ordinal
from macaw.text.formatting.scan import Scan
from macaw.text.numbers import REPEATS, SCALE_ZEROS, read_number

_MAX_DIGITS = 15
_WRITTEN = re.compile(r"(?:[1-9]\d{0,2}(?:,\d{3}){1,4}(?:\.\d{1,9})?|\d{1,15}\.\d{1,9})(?![.,]?\d)")
SIGNS = {"$": "USD", "£": "GBP", "€": "EUR", "¥": "JPY", "₹": "INR"}
_NAMES = {
    "dollar": "$",
    "buck": "$",
    "pound": "£",
    "quid": "£",
    "euro": "€",
    "yen": "¥",
    "rupee": "₹",
}
CURRENCY_WORDS = _NAMES | {f"{name}s": sign for name, sign in _NAMES.items()}
MINOR_WORDS = {"cent": "$", "cents": "$", "pence": "£", "penny": "£"}
_DOLLARS = {"AU": "AUD", "CA": "CAD", "HK": "HKD", "NZ": "NZD", "SG": "SGD"}
_OF_WEIGHT = re.compile(r"weigh\w*|lost|lose|gain\w*|heavier|lighter|overweight")


class Amount(NamedTuple):
    value: Decimal
    end: int


def read_amount(scan: Scan, at: int) -> Amount | None:
    """A number that may have decimals and a scale, as in "1,250.75" or "two point five million"."""
    if scan[at].text.isdecimal() and (written := _WRITTEN.match(scan.text, scan[at].start)):
        figures, end = written[0].replace(",", ""), at + len(re.findall(r"\d+", written[0]))
    elif scan[at].text not in REPEATS and (number := scan.number(at, _MAX_DIGITS)):
        figures, end = number
        after, decimals = end + 1, ""
        while scan.goes_on_with(end, ("point",)) and scan[after].is_close and len(decimals) < 9:
            if not (part := read_number(scan.terms, after, follows_number=True)):
                break
            if len(part.digits) > 2:  # It has taken in the scale.
                part = part._replace(digits=part.digits.rstrip("0")[:9], end=part.end - 1)
            decimals, after = decimals + part.digits, max(part.end, after + 1)
        if decimals:
            figures, end = f"{figures}.{decimals}", after
    else:
        return None
    if "." in figures and scan.goes_on_with(end, SCALE_ZEROS):
        return Amount(Decimal(figures).scaleb(SCALE_ZEROS[scan[end].text]), end + 1)
    return Amount(Decimal(figures), end)


def read_money(scan: Scan, at: int) -> Edit | None:
    sign = scan[at].gap[-1:] if scan[at].gap[-1:] in SIGNS else ""
    is_one = scan[at].text == "a" and scan.goes_on_with(at + 1, ("dollar", "euro"))
    if not (amount := Amount(Decimal(1), at + 1) if is_one else read_amount(scan, at)):
        return None
    (value, end), start = amount, scan[at].start - len(sign)
    if scan.goes_on_with(end, CURRENCY_WORDS) and (sign or not _is_weight(scan, at, end)):
        sign, end = sign or CURRENCY_WORDS[scan[end].text], end + 1
    elif not sign and scan.goes_on_with(end, MINOR_WORDS) and value < 100:
        sign, value, end = MINOR_WORDS[scan[end].text], value / 100, end + 1
    if not sign:
        return None
    if value % 1 == 0 and (minor := _minor_units(scan, end)):
        value, end = value + minor.value / 100, minor.end
    elif is_one:  # "A dollar" is more often a figure of speech.
        return None
    if value.scaleb(0 if sign == "¥" else 2) % 1 or (scan[end].gap == "" and scan[end].text):
        return scan.unchanged(at, end)  # As in "$1.239" or "$5k".
    code = _DOLLARS.get(scan.region, "USD") if sign == "$" else SIGNS[sign]
    text = f"{sign}{value:,.{2 if value % 1 else 0}f}"
    found = scan.found(at, end, "money", text, f"{value:.{0 if sign == '¥' else 2}f} {code}")
    return found._replace(start=start)


def read_quantity(scan: Scan, at: int) -> Edit | None:
    """Numbers under ten stay words, as in print, unless they are all that was said."""
    if not (amount := read_amount(scan, at)):
        return None
    value, end = amount
    is_figure, following = scan[at].text.isdecimal(), scan[end]
    if (ordinal := read_ordinal(scan, end - 1)) and ordinal.end > end:
        return scan.unchanged(at, ordinal.end)
    is_part = following.text and (following.gap in ("", ":", "/") or scan.says(end, "and a half"))
    if is_part or scan.goes_on_with(end, SCALE_ZEROS):
        return scan.unchanged(at, end + 1)
    percent_end = following.is_close and (scan.says(end, "percent") or scan.says(end, "per cent"))
    is_vague = scan[at].text == "a" and end == at + 2  # As in "a thousand times".
    is_small = not is_figure and value < 10 and value % 1 == 0 and end - at < len(scan.terms)
    if (is_vague or is_small) and not percent_end:
        return scan.unchanged(at, end)
    is_minus = scan[at - 1].text in ("minus", "negative") and not scan.number(at - 2, _MAX_DIGITS)
    sign = "-" if is_minus or scan[at].gap.endswith(" -") else ""
    text = (
        f"{value:,f}"
        if value >= 10_000 or (is_figure and scan[at + 1].gap == "," and end > at + 1)
        else f"{value:f}"
    )
    end, text = (percent_end, f"{text}%") if percent_end else (end, text)
    return scan.found(at, end, "number", text, f"{sign}{value:f}")


def _minor_units(scan: Scan, at: int) -> Amount | None:
    """As in "and five cents". The name may be left out at the end, as in "nine dollars fifty"."""
    has_and = scan[at].text == "and"
    if scan[at].gap not in (" ", ", ") or not (number := scan.number(at + has_and, 2)):
        return None
    if scan.goes_on_with(number.end, MINOR_WORDS):
        return Amount(Decimal(number.digits), number.end + 1)
    follows_name = scan[at - 1].text in CURRENCY_WORDS and scan[at].is_close and not has_and
    is_minor = follows_name and len(number.digits) == 2 and scan.starts_clause(number.end)
    return Amount(Decimal(number.digits), number.end) if is_minor else None


def _is_weight(scan: Scan, at: int, end: int) -> bool:
    nearby = (scan[index].text for index in (at - 2, at - 1, end + 1))
    is_weighed = scan[end + 1].text == "of" or any(map(_OF_WEIGHT.fullmatch, nearby))
    return scan[end].text.startswith("pound") and is_weighed
