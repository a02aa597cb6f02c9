"""Lists of words and phrases, as people type them and as editors and spreadsheets save them."""

import json
import re
import unicodedata
from pathlib import Path

from macaw.errors import InvalidInputError
from macaw.text.files import one_line, read_text

_SEPARATORS = ",;\t\n\r\v\f\x85\u2028\u2029\u060c\u3001\uff0c\uff1b"
# An entry in quotes may hold separators, and writes a quote as two.
_ENTRY = re.compile(
    rf' *["\u201c]((?:[^"\u201d\n]|"")*)["\u201d] *(?![^{_SEPARATORS}])|([^{_SEPARATORS}]+)'
)
# A spreadsheet's hint, a comment, or the fence around text that was pasted from Markdown.
_NO_ENTRIES = re.compile(r"^(?:sep=.|# .*|```\w*)$", re.MULTILINE)
_INVISIBLE = re.compile("[\u00ad\u200b\u2060]")
_TERMINAL_COLOURS = re.compile(r"\x1b\[[\d;]*m")


def read_list(path: Path, may_be_empty: bool = False) -> list[str]:
    text = _TERMINAL_COLOURS.sub("", read_text(path))
    entries = split_list(_NO_ENTRIES.sub("", text), str(path))
    if not (entries or may_be_empty):
        raise InvalidInputError(f"{path}: holds no words")
    return entries


def split_list(text: str, source: str) -> list[str]:
    """A JSON array, or entries on lines or between commas, semicolons or tabs."""
    if re.match(r'\s*\[\s*"', text):
        entries = _json_entries(text, source)
    else:
        entries = [quoted.replace('""', '"') or bare for quoted, bare in _ENTRY.findall(text)]
    tidy = (unicodedata.normalize("NFC", one_line(_INVISIBLE.sub("", each))) for each in entries)
    return list(filter(None, map(str.strip, tidy)))


def _json_entries(text: str, source: str) -> list[str]:
    try:
        entries: list[str] = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InvalidInputError(f"{source}: is not a valid JSON list: {error}") from None
    if not all(isinstance(entry, str) for entry in entries):
        raise InvalidInputError(f"{source}: a JSON list must hold only strings")
    return entries
