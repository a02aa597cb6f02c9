"""Groups timed tokens into words."""

import codecs
import math
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean

from macaw.engine import Token, Word

_UNSPACED_LANGUAGES = {"zh", "yue", "ja", "th", "lo", "my", "km", "bo"}


@dataclass(frozen=True)
class TimedToken:
    token: Token
    start_s: float
    end_s: float


def group_words(tokens: Sequence[TimedToken], language: str) -> tuple[Word, ...]:
    groups: list[tuple[str, list[TimedToken]]] = []
    for text, parts in _whole_characters(tokens):
        if groups and not _starts_word(groups[-1][0], text, language):
            earlier_text, earlier_parts = groups.pop()
            text, parts = earlier_text + text, earlier_parts + parts
        groups.append((text, parts))
    return tuple(_word(text, parts) for text, parts in groups)


def _whole_characters(tokens: Sequence[TimedToken]) -> list[tuple[str, list[TimedToken]]]:
    """A token may hold only some of a character's bytes."""
    decoder = codecs.getincrementaldecoder("utf-8")("ignore")
    pieces = []
    text, parts = "", []
    for timed in tokens:
        text += decoder.decode(timed.token.utf8)
        parts.append(timed)
        if text and (not decoder.getstate()[0] or timed is tokens[-1]):
            pieces.append((text, parts))
            text, parts = "", []
    return [*pieces, (text, parts)] if text else pieces


def _starts_word(before: str, text: str, language: str) -> bool:
    if not any(map(str.isalnum, before)):
        return False
    if text[0].isspace():
        return True
    is_latin_run = before[-1].isascii() and text[0].isascii()
    is_letter = unicodedata.category(text[0])[0] in "LN"
    return language in _UNSPACED_LANGUAGES and is_letter and not is_latin_run


def _word(text: str, parts: list[TimedToken]) -> Word:
    # Punctuation is aligned with the pause after the word, which is no part of it.
    spoken = [part for part in parts if not _is_punctuation(part.token)] or parts
    return Word(
        text,
        round(spoken[0].start_s, 3),
        round(spoken[-1].end_s, 3),
        fmean(math.exp(part.token.logprob) for part in spoken),
        tuple(part.token for part in parts),
    )


def _is_punctuation(token: Token) -> bool:
    return not any(
        char.isalnum() or char == "\ufffd" for char in token.utf8.decode(errors="replace")
    )
