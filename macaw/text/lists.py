"""Lists of words and phrases, as people type them and as editors and spreadsheets save them.

The page's `lists.js` follows the same rules.
"""

import json
import re
import unicodedata
from itertools import islice

from macaw.errors import InvalidInputError, TooLargeError
from macaw.text.lines import one_line, without_invisibles

ALL_SEPARATORS = ",;\t\n\r\v\f\x85\u2028\u2029\u060c\u3001\uff0c\uff1b"
UPLOAD_SEPARATORS = ",\n\r\uff0c"
# These bound the work of tidying. They leave room for doubles in the longest list of hot words.
MAX_ENTRIES = 25_000
MAX_CHARS = 3 << 20
_MAX_NORMALISED_CHARS = 200  # Normalising a run of accents takes quadratic time.

_IS_JSON = re.compile(
    r"""\s*+(?:[\[{]\s*+["'\u2018\u201c\]}]|"""
    r"""\[\s*+(?:[\[{]|(?:[\d.-]++|null|true|false)\s*+[,\]]))"""
)
# A star alone is no bullet: in a list of origins it means any.
_BULLET = re.compile(r"^(?:\* |[-+\u2013\u2014](?: |$)|[\u00b7\u2022\u2023\u25a0-\u25ff\uf0b7])")
_NUMBER = re.compile(r"^(\d+)[.)](?: |$)")
_MARK = r"(?:[-+*\u2013\u2014\u00b7\u2022\u2023\u25a0-\u25ff\uf0b7]|\d++[.)])"
# A spreadsheet's hint, a comment, or the fence around text that was pasted from Markdown.
_NO_ENTRIES = re.compile(r"^(?:sep=.|# .*|```\w*)$", re.MULTILINE)
_TERMINAL_COLOURS = re.compile(r"\x1b\[[\d;]*m")


def split_list(
    text: str, source: str, separators: str = ALL_SEPARATORS, max_entries: int = MAX_ENTRIES
) -> list[str]:
    """A JSON array, or entries between separators. Errors begin with `source`, the list's name."""
    if len(text) > MAX_CHARS:
        raise TooLargeError(f"{source} has over {MAX_CHARS:,} characters", param=source)
    if _IS_JSON.match(text):
        _check_count(text.count(","), max_entries, source)
        entries = list(map(_tidy, _json_entries(text, source)))
    else:
        entries = _plain_entries(text, source, separators, max_entries)
    return list(filter(None, entries))


def split_saved_list(text: str, source: str) -> list[str]:
    """The text of a file, which may also hold comments, and any number of doubles."""
    text = _NO_ENTRIES.sub("", _TERMINAL_COLOURS.sub("", text))
    return split_list(text, source, max_entries=len(text))


def split_lines(text: str, source: str, max_entries: int = MAX_ENTRIES) -> list[str]:
    """Sentences, which may hold commas: a JSON array, or one on each line."""
    text = _TERMINAL_COLOURS.sub("", text)
    entries = _json_entries(text, source) if _IS_JSON.match(text) else text.splitlines()
    _check_count(len(entries), max_entries, source)
    return [line for line in map(_tidy, entries) if line and not _NO_ENTRIES.match(line)]


def _plain_entries(text: str, source: str, separators: str, max_entries: int) -> list[str]:
    if in_brackets := re.fullmatch(r"\s*+\[([^\[\]]*+)\]\s*", text):
        text = in_brackets[1]
    # An entry in quotes may follow a bullet or number, hold separators, and write a quote as two.
    in_quotes = r'["\u201c]((?:[^"\u201c\u201d\n]++|"")*+)["\u201d]'
    quoted = rf" *+(?:{_MARK} *+)?{in_quotes} *+(?![^{separators}])"
    matches = re.finditer(rf"(?:{quoted}|([^{separators}]*+))[{separators}]*+", text)
    found = list(islice(matches, max_entries + 2))
    _check_count(len(found) - 1, max_entries, source)
    bare = [_BULLET.sub("", _tidy(match[2] or "")) for match in found]
    written = (entry or match[0].lstrip() for match, entry in zip(found, bare, strict=True))
    # A number alone may be part of a name, as in "1. FC Köln".
    if {"1", "2"} <= {number[1] for number in map(_NUMBER.match, written) if number}:
        bare = [_NUMBER.sub("", entry) for entry in bare]
    return [
        _tidy(match[1].replace('""', '"')) if match[1] else entry.strip()
        for match, entry in zip(found, bare, strict=True)
    ]


def _json_entries(text: str, source: str) -> list[str]:
    """It also takes a list as Python prints it, and an object that holds just one list."""
    try:
        text = text if '"' in text else text.replace("'", '"')
        entries = json.loads(text, parse_int=str, parse_float=str)
    except (ValueError, RecursionError) as error:
        raise _refusal(source, f"is not a valid JSON list: {error}") from None
    if isinstance(entries, dict) and len(entries) == 1:
        (entries,) = entries.values()
    if not isinstance(entries, list) or not all(isinstance(entry, str) for entry in entries):
        raise _refusal(source, 'as JSON must be a list of strings, such as ["one", "two"]')
    return entries


def _tidy(entry: str) -> str:
    if not (entry.isascii() and entry.isprintable()):
        entry = one_line(without_invisibles(entry)).replace("\xa0", " ")
        if len(entry) <= _MAX_NORMALISED_CHARS:
            entry = unicodedata.normalize("NFC", entry)
    return entry.strip()


def _check_count(count: int, limit: int, source: str) -> None:
    if count > limit:
        raise TooLargeError(f"{source} has over {limit:,} entries", param=source)


def _refusal(source: str, problem: str) -> InvalidInputError:
    return InvalidInputError(f"{source} {problem}", "invalid_value", source)
