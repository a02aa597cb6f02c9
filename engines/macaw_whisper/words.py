"""Groups timed tokens into words."""

import codecs
import math
import re
from collections.abc import Sequence
from statistics import fmean
from typing import NamedTuple

from macaw.engine import Token, Word, starts_unspaced

_LETTER = re.compile(r"[^\W_]|\ufffd")


class TimedToken(NamedTuple):
    token: Token
    start_s: float
    end_s: float


def group_words(tokens: Sequence[TimedToken]) -> tuple[Word, ...]:
    # A token may hold only some of a character's bytes, and so give no text yet.
    decoder = codecs.getincrementaldecoder("utf-8")("ignore")
    groups: list[tuple[str, list[TimedToken]]] = []
    text, parts = "", list[TimedToken]()
    for timed in tokens:
        text, parts = text + decoder.decode(timed.token.utf8), [*parts, timed]
        if text and (not decoder.getstate()[0] or timed is tokens[-1]):
            if groups and not _starts_word(groups[-1][0], text):
                earlier_text, earlier_parts = groups.pop()
                text, parts = earlier_text + text, earlier_parts + parts
            groups.append((text, parts))
            text, parts = "", []
    return tuple(_word(text, parts) for text, parts in groups)


def _starts_word(before: str, text: str) -> bool:
    is_unspaced = text[0].isalnum() and (starts_unspaced(text) or starts_unspaced(before[-1]))
    return any(map(str.isalnum, before)) and (text[0].isspace() or is_unspaced)


def _word(text: str, parts: list[TimedToken]) -> Word:
    # Punctuation is aligned with the pause after the word, which is no part of it.
    spoken = [
        part for part in parts if _LETTER.search(part.token.utf8.decode(errors="replace"))
    ] or parts
    return Word(
        text,
        round(spoken[0].start_s, 3),
        round(spoken[-1].end_s, 3),
        fmean(math.exp(part.token.logprob) for part in spoken),
        tuple(part.token for part in parts),
    )
