"""Makes a name or a message from outside safe to show beside other text."""

import re

_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]+")
_DIRECTION_CONTROLS = re.compile("[\u202a-\u202e\u2066-\u2069]")


def one_line(text: str) -> str:
    """Without anything that could steer a terminal, start a line or reverse the text after it."""
    text = _CONTROLS.sub(" ", _DIRECTION_CONTROLS.sub("", text))
    # Bytes of a name or an argument that were not UTF-8 arrive as surrogates, which cannot be sent.
    return text.encode(errors="replace").decode()
