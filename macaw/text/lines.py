"""Removes the characters that do not show from names, messages and words that come from outside."""

import re

MAX_TAG_CHARS = 500
TAG_PATTERN = r"^[^\x00-\x1f\x7f-\x9f]*$"
"""A tag is a client's own name for a call or a file."""

_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]+")
_DIRECTION_CONTROLS = re.compile("[\u202a-\u202e\u2066-\u2069]")
_INVISIBLE = re.compile("[\u00ad\u061c\u200b\u200e\u200f\u2060\ufeff]")


def without_invisibles(text: str) -> str:
    """Without soft hyphens, zero-width spaces and direction marks. Joiners are part of a word."""
    return _INVISIBLE.sub("", _DIRECTION_CONTROLS.sub("", text))


def one_line(text: str) -> str:
    """Without anything that could steer a terminal, start a line or reverse the text after it."""
    text = _CONTROLS.sub(" ", _DIRECTION_CONTROLS.sub("", text))
    # Bytes of a name or an argument that were not UTF-8 arrive as surrogates, which cannot be sent.
    return text.encode(errors="replace").decode()
