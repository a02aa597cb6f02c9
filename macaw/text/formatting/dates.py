"""Dates, and times of day."""

import re
from datetime import date
from typing import NamedTuple

from macaw.text.edits import Edit
from macaw.text.formatting.scan import Scan
from macaw.text.numbers import NUMBER_NAMES, Number, read_number

_NAMES = "January February March April May June July August September October November December"
_MONTH_NAMES = _NAMES.split()
MONTHS = {name.lower(): number for number, name in enumerate(_MONTH_NAMES, 1)}
MONTH_FIRST_REGIONS = ("US", "CA", "PH")
_FIRST_YEAR_OF_TWO_DIGITS = 1940
_IRREGULAR = {
    "first": 1,
    "second": 2,
    "third": 3,
    "fifth": 5,
    "eighth": 8,
    "ninth": 9,
    "twelfth": 12,
}
_ORDINALS = {f"{name.replace('ty', 'tie')}th": n for name, n in NUMBER_NAMES.items()} | _IRREGULAR
_NUMERIC_DATE = re.compile(r"(\d{4}|\d\d?)([/-])(\d\d?)\2(\d{4}|\d\d?)(?![/-]?\d)")
_HALVES_OF_THE_DAY = {
    **dict.fromkeys(("am", "a m", "in the morning"), 0),
    **dict.fromkeys(("pm", "p m", "in the afternoon", "in the evening"), 12),
}
_BEFORE_A_TIME = ("at", "by", "until", "till", "around", "about", "before", "after", "from")


class Clock(NamedTuple):
    hour: int
    minute: int
    figures: str
    end: int


def read_ordinal(scan: Scan, at: int) -> Number | None:
    """Up to 99th, in figures or words."""
    word, following = scan[at].text, scan[at + 1]
    if word.isdecimal() and following.text in ("st", "nd", "rd", "th") and not following.gap:
        return Number(word, at + 2)
    tens, unit = NUMBER_NAMES.get(word, 0), _ORDINALS.get(following.text, 10)
    if tens >= 20 and unit < 10 and following.is_close:
        return Number(str(tens + unit), at + 2)
    return Number(str(_ORDINALS[word]), at + 1) if word in _ORDINALS else None


def read_year(scan: Scan, at: int) -> Number | None:
    """A year in full: "1985", "nineteen eighty five", "twenty oh five" or "two thousand four"."""
    if not (year := scan.number(at, 4)):
        return None
    if (
        year.digits in ("19", "20")
        and scan[year.end].is_close
        and (rest := read_pair(scan, year.end))
    ):
        return Number(year.digits + rest.digits, rest.end)
    return year if 1000 <= int(year.digits) < 2200 else None


def read_date(scan: Scan, at: int) -> Edit | None:
    if scan[at].text.isdecimal() and (match := _NUMERIC_DATE.match(scan.text, scan[at].start)):
        return _numeric_date(scan, at, match)
    if month := MONTHS.get(scan[at].text):
        month_at, year = at, read_year(scan, at + 1 + (scan[at + 1].text == "of"))
        day = _day(scan, at + 1 + (scan[at + 1].text == "the"))
        if day and read_year(scan, day.end):  # "May twenty, twenty twenty" has a day.
            year = None
        if year and scan[at + 1].gap in (" ", ", "):
            text = f"{_MONTH_NAMES[month - 1]} {year.digits}"
            return scan.found(at, year.end, "date", text, f"{year.digits}-{month:02}")
        if not (day and scan[at + 1].gap in (" ", ", ")):
            return None
        end = day.end
    elif day := _day(scan, at + (scan[at].text == "the")):
        month_at = day.end + (scan[day.end].text == "of")
        month, end = MONTHS.get(scan[month_at].text), month_at + 1
        is_bare = scan[day.end - 1].text == "one" or (
            scan[at].text == "the" and month_at == day.end
        )
        if not (month and scan[day.end].is_close) or (is_bare and not read_year(scan, end)):
            return None
    else:
        return None
    year = _year_after(scan, end)
    is_verb = scan.written(month_at) in ("may", "march") and scan.has_case
    if (is_verb or (month == 5 and not scan.starts_clause(end) and not scan.has_case)) and not year:
        return None
    return _date(scan, at, year.end if year else end, year and year.digits, month, day.digits)


def read_time(scan: Scan, at: int) -> Edit | None:
    """Without a word for the half of the day, only a time on the 24-hour clock is certain."""
    offset, hour_at = minutes_before_hour(scan, at)
    if not (clock := read_clock(scan, hour_at)):
        return None
    hour, minute, figures, end = clock
    is_plain = end == at + 1 and not (scan.starts_clause(at) or scan[at - 1].text in _BEFORE_A_TIME)
    for phrase, half in _HALVES_OF_THE_DAY.items():
        after = scan.says(end, phrase) if scan[end].gap in ("", " ", ", ") else None
        is_prose = scan.goes_on_with(end + 1, ("i",)) or (is_plain and phrase.startswith("in"))
        if after and 1 <= hour <= 12 and minute < 60 and not is_prose:
            found = _time(scan, at, after, (hour % 12 + half) * 60 + minute + offset)
            is_abbreviated = scan[after - 1].gap == "." and scan[after].gap[:1] == "."
            ends_sentence = scan[after].gap in (".", ". ") and not scan.written(after).islower()
            return found._replace(end=found.end + (is_abbreviated and not ends_sentence))
    if scan[at + 1].gap != ":" or len(figures) <= 2:
        return None
    is_24_hour = (12 < hour < 24 or figures[0] == "0") and minute < 60 and scan[end].gap != ":"
    return _time(scan, at, end, hour * 60 + minute) if is_24_hour else scan.unchanged(at, end)


def read_clock(scan: Scan, at: int) -> Clock | None:
    """As in "four", "four fifteen" or "4:15". It may be past what a clock shows."""
    if not (first := scan.number(at, 4)):
        return None
    figures, end = first
    if (
        len(figures) <= 2
        and scan[end].gap in (" ", "-", ":", ".")
        and (pair := read_pair(scan, end))
    ):
        figures, end = figures + pair.digits, pair.end
    hour, minute = divmod(int(figures), 100) if len(figures) > 2 else (int(figures), 0)
    return Clock(hour, minute, figures, end + (scan[end].text == "oclock"))


def read_pair(scan: Scan, at: int) -> Number | None:
    """Two digits said together: "forty five", or "oh five"."""
    number = read_number(scan.terms, at, follows_number=True)
    if number and number.digits == "0" and (unit := scan.number(number.end, 1)):
        return Number(f"0{unit.digits}", unit.end)
    return number if number and len(number.digits) == 2 else None


def _day(scan: Scan, at: int) -> Number | None:
    day = read_ordinal(scan, at) or scan.number(at, 2)
    return day if day and len(day.digits) <= 2 and scan[day.end].gap != ":" else None


def _year_after(scan: Scan, at: int) -> Number | None:
    if scan[at].gap not in (" ", ", ", " '", ", '"):
        return None
    if year := read_year(scan, at + (scan[at].text == "of")):
        return year
    pair = read_pair(scan, at)
    is_year = pair and scan.starts_clause(pair.end) and scan[pair.end].gap not in (":", "%")
    return pair if is_year else None


def _numeric_date(scan: Scan, at: int, match: re.Match[str]) -> Edit | None:
    first, mark, second, last = match.groups()
    if len(first) == 4:
        return _date(scan, at, at + 3, first, int(second), last)
    if len(last) == 1 or (mark == "-" and not read_year(scan, at + 2)):  # More likely dictated.
        return None
    is_month_first = int(second) > 12 or (int(first) <= 12 and scan.region in MONTH_FIRST_REGIONS)
    month, day = (first, second) if is_month_first else (second, first)
    return _date(scan, at, at + 3, last, int(month), day)


def iso_date(year: str | None, month: int, day: str) -> str | None:
    """None if the calendar has no such day."""
    number = int(year or 2000)  # Without a year, February has 29 days.
    if year and len(year) == 2:
        number = _FIRST_YEAR_OF_TWO_DIGITS + (number - _FIRST_YEAR_OF_TWO_DIGITS) % 100
    try:
        value = date(number, month, int(day)).isoformat()
    except ValueError:
        return None
    return value if year else f"-{value[4:]}"


def _date(scan: Scan, at: int, end: int, year: str | None, month: int, day: str) -> Edit | None:
    if not (value := iso_date(year, month, day)):
        return None
    name, is_month_first = _MONTH_NAMES[month - 1], scan.region in MONTH_FIRST_REGIONS
    text = f"{name} {int(day)}" if is_month_first else f"{int(day)} {name}"
    if not year:
        return scan.found(at, end, "date", text, value)
    return scan.found(at, end, "date", f"{text}{',' * is_month_first} {int(value[:4])}", value)


def minutes_before_hour(scan: Scan, at: int) -> tuple[int, int]:
    """For "quarter to four" these are -15 and the index of "four"."""
    first = at + bool(scan.says(at, "a quarter"))
    named = {"quarter": "15", "half": "30"}.get(scan[first].text)
    if not (number := Number(named, first + 1) if named else scan.number(at, 2)):
        return 0, at
    minutes, link = int(number.digits), number.end + scan[number.end].text.startswith("minute")
    if scan.goes_on_with(link, ("past", "after")) and minutes < 60:
        return minutes, link + 1
    is_range = minutes <= 12 and link == number.end  # As in "from ten to four".
    is_before = scan.goes_on_with(link, ("to", "till", "before")) and minutes < 60 and not is_range
    return (-minutes, link + 1) if is_before else (0, at)


def _time(scan: Scan, at: int, end: int, minutes: int) -> Edit:
    hour, minute = divmod(minutes % (24 * 60), 60)
    text = f"{hour % 12 or 12}:{minute:02} {'PM' if hour >= 12 else 'AM'}"
    return scan.found(at, end, "time", text, f"{hour:02}:{minute:02}")
