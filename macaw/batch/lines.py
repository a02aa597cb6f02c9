"""How wide a text is on screen, and where its script lets a line break."""

import sys
import unicodedata
from collections.abc import Iterator

import regex

# Where Unicode lets a line break without a space. Unlike `macaw.text.spacing`, that takes in
# emoji, and of Tibetan only the mark that ends a syllable.
_BREAKABLE = r"[\p{lb=ID}\p{lb=CJ}\p{lb=NS}\p{lb=SA}\p{lb=EB}\p{ea=F}\u3001-\u303f\u0f0b]"
# Closing marks, small kana, and the vowels and signs of Thai and Lao that follow a consonant.
_NEVER_FIRST = (
    r"[\p{lb=CL}\p{lb=CP}\p{lb=EX}\p{lb=IS}\p{lb=NS}\p{lb=CJ}\p{lb=IN}\p{lb=BA}\p{lb=HY}\p{lb=PO}"
    r"\p{Pf}\u2014\u0e2f\u0e30\u0e32\u0e33\u0e45\u0e46\u0eb0\u0eb2\u0eb3\u0ec6]"
)
_NEVER_LAST = r"[\p{lb=OP}\p{lb=PR}\p{Pi}\p{Logical_Order_Exception}\u0e31\u17d2\u1039]"
_BREAK = regex.compile(
    # At a space, but for those that French puts inside its punctuation.
    r"(?<![«(\[ ])(?= +(?![?!:;»%)\]](?!\w))\S)"
    rf"|(?<=\S)(?<!{_NEVER_LAST})(?:(?<={_BREAKABLE}\p{{M}}*)|(?={_BREAKABLE}))"
    rf"(?!{_NEVER_FIRST})(?=\S)"
    r"|(?<=\p{L}{2}[-\u2010\u2013\u2014])(?=\p{L}{2})"
)
_GRAPHEME = regex.compile(r"\X")


def columns(text: str) -> int:
    """A Chinese character takes two. Never less than the length, by which some players wrap."""
    return len(text) if text.isascii() else max(len(text), sum(map(_character_columns, text)))


def unbreakable_parts(text: str, max_columns: int = sys.maxsize) -> Iterator[tuple[int, int]]:
    """The start and end of each part, with its leading space. Any that is too wide is cut up."""
    breaks = {match.start() for match in _BREAK.finditer(text)}
    first = width = 0
    for start, end in _graphemes(text, max_columns):
        added = columns(text[start:end])
        if (start in breaks or width + added > max_columns) and text[first:start].strip():
            yield first, start
            first, width = start, 0
        width += added
    if text:
        yield first, len(text)


def _graphemes(text: str, max_columns: int) -> Iterator[tuple[int, int]]:
    for match in _GRAPHEME.finditer(text):
        if columns(match[0]) <= max_columns:
            yield match.span()
        else:
            yield from ((at, at + 1) for at in range(*match.span()))


def _character_columns(character: str) -> int:
    if unicodedata.category(character) in ("Mn", "Me", "Cf") or "\u1160" <= character <= "\u11ff":
        return 0
    return 2 if unicodedata.east_asian_width(character) in "WF" else 1
