"""Dates, times, amounts and addresses, read by someone who awaits one.

The readers of `smart_format` come first. What is added here would be a guess without `expect`,
such as a date in "six sixteen sixty".
"""

import re
from collections.abc import Callable, Iterator
from itertools import accumulate, product

from macaw.text.expected.corrections import attempts
from macaw.text.expected.sequences import is_counted, is_pronoun
from macaw.text.formatting import dates
from macaw.text.formatting.amounts import CURRENCY_WORDS, read_amount, read_money
from macaw.text.formatting.emails import find_emails
from macaw.text.formatting.scan import Scan
from macaw.text.numbers import NUMBER_NAMES, read_number
from macaw.text.words import Entity

Reader = Callable[[Scan, int], list[str]]
"""The values that start at a term. Several are equally likely."""

_EURO_REGIONS = "AT BE CY DE EE ES FI FR GR HR IE IT LT LU LV MT NL PT SI SK"
_CURRENCY_SIGNS = {"GB": "£", "JP": "¥", "IN": "₹"} | dict.fromkeys(_EURO_REGIONS.split(), "€")
_NAMED_TIMES = {"noon": "12:00", "midday": "12:00", "midnight": "00:00"}
_LEAD_IN = re.compile(r"(?i)^\W*(?:(?:it'?s|that'?s|it is|the|um|uh)\W+)*")
_MAX_DATE_DIGITS = 8
_FULL_MONTHS = {name[:3]: name for name in dates.MONTHS if name != "may"}
_SHORT_MONTH = re.compile(rf"(?i)\b({'|'.join(_FULL_MONTHS)})t?\b\.?")
# The hours after noon that each word may mean, wherever it stands in the sentence.
_LATE_HOURS = {"afternoon": range(1, 7), "evening": range(4, 12), "tonight": range(5, 12)}
# Where a time is awaited, "ten to four" is no range.
_BEFORE_THE_HOUR = re.compile(r"(?i)(?<!from )\b(five|ten|5|10) to ")
# "3-4" may be a range or two digits, so it is no number. "1-2-5" can only be digits.
_RANGE = re.compile(r"(?<![\d-])\d+[-\u2013]\d+(?![\d-])")
_SIGNED_KINDS = ("number", "money")
_MINUS = re.compile(r"(?i)(?:\b(?:minus|negative)\W+|(?<!\w)[-\u2212][$£€¥₹]?)$")


def read_worded(text: str, kind: str, region: str | None) -> list[str]:
    said, values = "", list[str]()
    if kind == "date":
        text = _SHORT_MONTH.sub(lambda short: _FULL_MONTHS[short[1].lower()].title(), text)
    elif kind == "time":
        text = _BEFORE_THE_HOUR.sub(r"\1 minutes to ", text)
    elif kind == "number":
        text = _RANGE.sub("", text)
    for attempt in attempts(text):
        for rival in (*_amended(said, attempt), attempt) if values else (f"{said} {attempt}",):
            if found := _first_values(Scan(rival.strip(), region), kind):
                said, values = rival, found
                break
    return values


def with_english_marks(text: str) -> str:
    """Most other languages write "1.250,50 €" for "€1250.50"."""
    text = re.sub(
        r"(?<![\d.])\d{1,3}(?:\.\d{3})+(?![\d.]?\d)", lambda n: n[0].replace(".", ""), text
    )
    text = re.sub(r"(?<=\d),(?=\d\d?(?![\d,]))", ".", text)
    return re.sub(r"(?<![\d.])(\d[\d.]*)\s?([$£€¥₹])", r"\2\1", text)


def _amended(said: str, correction: str) -> Iterator[str]:
    """With a part replaced by one of its sort, as in "March third, sorry, fourth"."""
    old, new = said.split(), _LEAD_IN.sub("", correction).split()
    sorts = [_sort_of(word) for word in old]
    while new and not _sort_of(new[-1]):
        new.pop()
    if not new or not (sort := _sort_of(new[0])) or sort not in sorts:
        return
    first = len(sorts) - 1 - sorts[::-1].index(sort)
    end = first + 1
    while first and sorts[first - 1] == sort == "number" and old[first - 1][-1].isalnum():
        first -= 1
    if sort == "ordinal" and first and NUMBER_NAMES.get(old[first - 1].lower(), 0) >= 20:
        first -= 1
    is_one_part = len({_sort_of(word) for word in new}) == 1
    if is_one_part or sort == "ordinal":
        new[-1] = new[-1].rstrip(".,")
        yield " ".join([*old[:first], *new, *(old[end:] if is_one_part else ())])


def _sort_of(word: str) -> str:
    scan = Scan(word)
    if scan[0].text in dates.MONTHS:
        return "month"
    if "".join(term.text for term in scan.terms) in ("am", "pm"):
        return "half"
    if dates.read_ordinal(scan, 0):
        return "ordinal"
    if scan[0].text in CURRENCY_WORDS:
        return "currency"
    is_number = read_number(scan.terms, 0, True) and word.strip(".,")[:1].isalnum()
    return ("year" if dates.read_year(scan, 0) else "number") if is_number else ""


def _first_values(scan: Scan, kind: str) -> list[str]:
    if kind == "email":
        return [_value(found.new)[0] for found in find_emails(scan, is_lenient=True)][:1]
    for read in _READERS[kind]:
        for at in range(len(scan.terms)):
            if not is_pronoun(scan, at) and (values := read(scan, at)):
                is_minus = kind in _SIGNED_KINDS and _MINUS.search(scan.text, 0, scan[at].start)
                return [f"-{value}" for value in values] if is_minus else values
    return []


def _value(found: str | Entity | None) -> list[str]:
    return [found.value] if isinstance(found, Entity) and found.value else []


def _date_with_month(scan: Scan, at: int) -> list[str]:
    """A year may follow loosely, as in "May 9. 62" or "May 962"."""
    found = dates.read_date(scan, at)
    values = _value(found and found.new)
    if not (month := dates.MONTHS.get(scan[at].text)) or (values and values[0][0] != "-"):
        return values
    groups = _digit_groups(scan, at + 1 + (scan[at + 1].text == "the"))
    return _dates_in([f"{month:02}", *groups], is_month_first=True) or values


def _date_in_figures(scan: Scan, at: int) -> list[str]:
    if read_number(scan.terms, at - 1) or any(t.text in dates.MONTHS for t in scan.terms[:at][-4:]):
        return []  # The rest of a date that the calendar does not have.
    groups, is_month_first = _digit_groups(scan, at), scan.region in dates.MONTH_FIRST_REGIONS
    if (
        (year := dates.read_year(scan, at))
        and year.digits[:2] in ("19", "20")
        and year.digits == "".join(groups)
    ):
        return []
    if len(groups) == 3 and len(groups[0]) == 4:
        return _dates_in([*groups[1:], groups[0]], is_month_first=True)
    if len(groups) == 3 and len(groups[0]) <= 2 >= len(groups[1]) and len(groups[2]) in (2, 4):
        month, day = groups[:2] if is_month_first else groups[1::-1]
        value = dates.iso_date(groups[2], int(month), day) or dates.iso_date(
            groups[2], int(day), month
        )
        return [value] if value else []
    return _dates_in(groups, is_month_first)


def _digit_groups(scan: Scan, at: int) -> list[str]:
    groups: list[str] = []
    while len(groups) <= _MAX_DATE_DIGITS and (
        number := dates.read_ordinal(scan, at) or read_number(scan.terms, at, True)
    ):
        groups.append(number.digits)
        at = number.end + (scan[number.end].text in ("of", "slash", "dash"))
    return groups


def _dates_in(groups: list[str], is_month_first: bool) -> list[str]:
    """All ways to cut the digits into a date that keep closest to the groups."""
    digits, edges = "".join(groups), set(accumulate(map(len, groups)))
    found: dict[str, int] = {}
    for first, second in product((1, 2), repeat=2):
        parts, year = (digits[:first], digits[first : first + second]), digits[first + second :]
        is_year = len(year) == 2 or (len(year) == 4 and year[:2] in ("19", "20"))
        if len(parts[1]) == second and (is_year or (not year and len(groups) > 1)):
            month, day = parts if is_month_first else parts[::-1]
            if value := dates.iso_date(year, int(month), day):
                cuts = {first, first + second}
                found[value] = 2 * len(cuts - edges) + len(edges & {*range(first + second)} - cuts)
    return [value for value, misfit in found.items() if misfit == min(found.values())]


def _certain_time(scan: Scan, at: int) -> list[str]:
    found = dates.read_time(scan, at)
    return _value(found and found.new)


def _time_as_said(scan: Scan, at: int) -> list[str]:
    """With no word for the half of the day, the hour stays as it is said."""
    offset, hour_at = dates.minutes_before_hour(scan, at)
    if named := _NAMED_TIMES.get(scan[hour_at].text):
        hour, minute = int(named[:2]), 0
    elif (clock := dates.read_clock(scan, hour_at)) and not read_number(scan.terms, at - 1):
        if is_counted(scan, clock.end) and len(clock.figures) <= 2:
            return []
        hour, minute = clock.hour, clock.minute
        is_night = scan.says(clock.end, "at night") and hour in _LATE_HOURS["tonight"]
        is_before_one = hour == 1 and offset < 0
        hour += 12 * bool(is_night or is_before_one or _is_said_to_be_late(scan, hour))
    else:
        return []
    minutes = (hour * 60 + minute + offset) % (24 * 60)
    return [f"{minutes // 60:02}:{minutes % 60:02}"] if hour < 24 and minute < 60 else []


def _is_said_to_be_late(scan: Scan, hour: int) -> bool:
    return any(
        hour in _LATE_HOURS.get(term.text, ()) and scan[at - 1].text != "good"
        for at, term in enumerate(scan.terms)
    )


def _time_with_minutes(scan: Scan, at: int) -> list[str]:
    """It wins over a bare number, as in "two tickets for 7:30"."""
    clock = dates.read_clock(scan, at)
    is_bare = clock and len(clock.figures) <= 2 and scan[clock.end - 1].text != "oclock"
    is_bare = is_bare and not dates.minutes_before_hour(scan, at)[0]
    return [] if is_bare else _time_as_said(scan, at)


def _money_with_currency(scan: Scan, at: int) -> list[str]:
    if scan.says(at, "a dollar") and scan.starts_clause(at + 2):
        scan, at = Scan("one dollar", scan.region), 0
    found = read_money(scan, at)
    return _value(found and found.new)


def _money_of_the_region(scan: Scan, at: int) -> list[str]:
    """As in "forty two" and "nine ninety nine"."""
    is_part = scan[at].gap in (".", ",") and scan[at - 1].text.isdecimal()
    if is_part or not (amount := read_amount(scan, at)) or is_counted(scan, amount.end):
        return []
    value, cents = amount.value, dates.read_pair(scan, amount.end)
    if scan.goes_on_with(amount.end, ("grand", "k")):
        value *= 1000
    if cents and value % 1 == 0 and scan[amount.end].is_close:
        value += type(value)(cents.digits) / 100
    sign = _CURRENCY_SIGNS.get(scan.region, "$")
    return _money_with_currency(Scan(f"{sign}{value:f}", scan.region), 0)


def _number(scan: Scan, at: int) -> list[str]:
    if not (amount := read_amount(scan, at)):
        ordinal = dates.read_ordinal(scan, at)
        return [ordinal.digits] if ordinal and scan[at - 1].text != "a" else []
    figures, end = f"{amount.value:f}", amount.end
    while (
        "." not in figures and scan[end].is_close and (more := read_number(scan.terms, end, True))
    ):
        figures, end = figures + more.digits, more.end  # As in "one twenty five".
    if scan.says(end, "and a half"):
        figures += ".5"
    return [figures]


_READERS: dict[str, tuple[Reader, ...]] = {
    "date": (_date_with_month, _date_in_figures),
    "time": (_certain_time, _time_with_minutes, _time_as_said),
    "money": (_money_with_currency, _money_of_the_region),
    "number": (_number,),
}
