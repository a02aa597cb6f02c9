"""Parsing JSON from a client. The parser cannot be interrupted, so the text is measured first."""

import json
from typing import Any

from macaw.errors import InvalidInputError, TooLargeError

# Each has room for the longest lists that a session takes, in any spelling.
MAX_VALUES = 40_000
MAX_ESCAPES = 2_000_000
MAX_CHARS_OUTSIDE_STRINGS = 1 << 20
MAX_DEPTH = 1000


def parse_json(text: str) -> Any:
    check_json_shape(text)
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InvalidInputError(f"a message must be JSON: {error}", "invalid_json") from None


def check_json_shape(text: str) -> None:
    """Refuses what would be slow to parse. A long string, such as base64 audio, is not."""
    if len(text) <= MAX_VALUES:
        return
    if "\\" in text:
        if text.count("\\") > MAX_ESCAPES:
            raise _too_large(MAX_ESCAPES, "escapes")
        text = text.replace("\\\\", "").replace('\\"', "")
    pieces: list[str] = []
    at = 0
    while (quote := text.find('"', at)) >= 0 and len(pieces) <= 2 * MAX_VALUES + 1:
        pieces.append(text[at:quote])
        at = text.find('"', quote + 1) + 1 or len(text)
    outside = "".join(pieces) + text[at : at + MAX_CHARS_OUTSIDE_STRINGS + 1]
    if "[" * MAX_DEPTH in outside:
        raise InvalidInputError("the JSON is nested too deeply", "invalid_json")
    if sum(map(outside.count, ",[{")) > MAX_VALUES:
        raise _too_large(MAX_VALUES, "values")
    if len(outside) > MAX_CHARS_OUTSIDE_STRINGS:
        raise _too_large(MAX_CHARS_OUTSIDE_STRINGS, "characters outside its strings")


def _too_large(limit: int, what: str) -> TooLargeError:
    return TooLargeError(f"a JSON message may hold at most {limit:,} {what}")
