"""Writes Chinese in the script that the language tag asks for, if OpenCC is installed."""

from functools import cache
from importlib.util import find_spec
from typing import Any

from macaw.text.edits import Edit


@cache
def can_convert() -> bool:
    return find_spec("opencc") is not None


def load_dictionaries() -> None:
    """OpenCC holds the interpreter's lock while it loads, so a server does this before any call."""
    for name in ("t2s", "s2hk", "s2tw") if can_convert() else ():
        _converter(name)


def find_other_script(text: str, script: str, region: str | None) -> list[Edit]:
    name = "t2s" if script == "Hans" else "s2hk" if region in ("HK", "MO") else "s2tw"
    converted = _converter(name).convert(text)
    if len(converted) != len(text):  # These three map characters one to one, but for a NUL.
        return []
    pairs = enumerate(zip(text, converted, strict=True))
    return [Edit(at, at + 1, new) for at, (old, new) in pairs if old != new]


@cache
def _converter(name: str) -> Any:
    import opencc

    return opencc.OpenCC(name)
