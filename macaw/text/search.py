"""Finds a phrase among words, whatever their case, accents and punctuation."""

import unicodedata
from collections.abc import Iterable, Iterator

import regex

from macaw.text.spacing import UNSPACED_SCRIPTS

_MAX_TERM_CHARS = 64
_LETTER = r"[\p{L}\p{N}\p{M}]"
_UNSPACED = f"[{UNSPACED_SCRIPTS}]"
_TERM = regex.compile(rf"(?={_LETTER}){_UNSPACED}\p{{M}}*|(?:(?!{_UNSPACED}){_LETTER})+")
# Accents, the optional vowels of Hebrew and Arabic, and the commas of "1,000".
_IGNORED = regex.compile(r"[\u0300-\u036f\u0591-\u05bd\u064b-\u0652]|(?<=\d),(?=\d{3})")


def terms_of(text: str) -> list[str]:
    """Each is only letters and digits. Stored indexes hold these, so a change needs a migration."""
    plain = _IGNORED.sub("", unicodedata.normalize("NFKD", text).casefold())
    return [term[:_MAX_TERM_CHARS] for term in _TERM.findall(plain)]


def occurrences(terms_by_word: Iterable[list[str]], phrase: list[str]) -> Iterator[tuple[int, int]]:
    """The positions of the first and the last word, for each time that the phrase is said."""
    said = [(term, at) for at, terms in enumerate(terms_by_word) for term in terms]
    texts = [term for term, _ in said]
    for at in range(len(said) if phrase else 0):
        if texts[at : at + len(phrase)] == phrase:
            yield said[at][1], said[at + len(phrase) - 1][1]
