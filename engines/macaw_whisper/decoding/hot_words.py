"""Favours the client's terms while the beam is searched, and finds them in the result.

The terms' spellings are kept sorted, which makes them a prefix tree: a step costs a bisection,
however long the list. They are matched as bytes, so a term is found however it is cut into tokens.
"""

import math
import re
import unicodedata
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from macaw.engine import starts_unspaced
from macaw_whisper.decoding.near_misses import SoundIndex
from macaw_whisper.vocabulary import Vocabulary

BONUS_PER_LETTER = 0.25
BONUS_PER_TOKEN = 3.0
LESS_PER_TENFOLD = 2.0
MAX_BONUS = 12.0
SHORTLIST_HEAD_START = 4.0
ADVANCE_PER_LETTER = 0.8
_MAX_PROPOSALS = 4
_PAST_ALL = b"\xff"
_LETTER_BY_DIGIT = re.compile(r"(?<=[^\W\d])(?=\d)|(?<=\d)(?=[^\W\d])")
_INNER_MARK = re.compile(r"(?<=\w)[.'\u2019/_](?=\w)")


class Credit(NamedTuple):
    """What a hypothesis gets for its hot words."""

    earned: float = 0.0
    pending: float = 0.0
    """For a term that is begun. It is taken back unless the term is finished."""
    begun: bytes = b""
    paid: float = 0.0
    """Of `earned`, what a shorter term at the start of `begun` has brought."""
    inside_word: bool = False


class Found(NamedTuple):
    """A term as the client spelled it, and the tokens that say it."""

    term: str
    start: int
    end: int


class TermTree:
    def __init__(self, terms: Sequence[str], vocabulary: Vocabulary, size: int = 0) -> None:
        self.vocabulary, self._listed, self.head_start = vocabulary, terms, 0.0
        self.size = size or len(terms)
        # A term's own spelling wins over another's variant.
        self._terms = {key: term for term in reversed(terms) for key in _variants(term)}
        self._terms |= {_key(term.encode(errors="ignore")): term for term in reversed(terms)}
        self._terms.pop(b"", None)
        self._token_counts: dict[str, int] = {}
        self._keys = sorted(self._terms)
        self._unspaced_starts = {
            key[:1] for key, term in self._terms.items() if starts_unspaced(term)
        }

    def bonus(self, term: str) -> float:
        """Makes up for how unlikely Whisper thinks the term, which shows in its count of tokens.
        In a longer list each term is less likely to be said."""
        if term not in self._token_counts:
            forms = (term, term.lower(), term.capitalize())
            self._token_counts[term] = min(len(self.vocabulary.encode(form)) for form in forms)
        bonus = BONUS_PER_LETTER * len(term) + BONUS_PER_TOKEN * (self._token_counts[term] - 1)
        return max(
            0.0, min(MAX_BONUS, bonus) - LESS_PER_TENFOLD * math.log10(max(1, self.size / 100))
        )

    def shortlist(self, ids: Sequence[int]) -> "TermTree | None":
        """The terms that this text holds or comes close to, if it only comes close to some."""
        if not (near := self._sounds.near(self.vocabulary.decode(ids))):
            return None
        terms = [*near, *(found.term for found in self.find(ids))]
        shortlist = TermTree(list(dict.fromkeys(terms)), self.vocabulary, self.size)
        shortlist.head_start = SHORTLIST_HEAD_START
        return shortlist

    @cached_property
    def _sounds(self) -> SoundIndex:
        return SoundIndex(self._listed)

    def has_prefix(self, begun: bytes) -> bool:
        index = bisect_left(self._keys, begun)
        return index < len(self._keys) and self._keys[index].startswith(begun)

    def begun_by(self, token: int, inside_word: bool) -> bytes:
        """The start of a term that this token would make, if any."""
        text = self.key_of(token)
        may_start = not inside_word or text[:1] == b" " or text[:1] in self._unspaced_starts
        return text.lstrip() if may_start and self.has_prefix(text.lstrip()) else b""

    def finished(self, begun: bytes, following: int) -> str | None:
        """The term that `begun` spells, unless the next token makes another word of it."""
        term = self._terms.get(begun)
        if term and self.vocabulary.continues_word(following) and not starts_unspaced(term[-1]):
            return None
        return term

    def key_of(self, token: int) -> bytes:
        return b"" if token == self.vocabulary.end else _key(self.vocabulary.utf8(token))

    def next_tokens(self, begun: bytes) -> list[int]:
        """How the terms that start so go on, once only a few are left."""
        if not begun:
            return []
        first, last = (bisect_left(self._keys, key) for key in (begun, begun + _PAST_ALL))
        if last - first > _MAX_PROPOSALS:
            return []
        rests = [key[len(begun) :] for key in self._keys[first:last] if key != begun]
        return list(dict.fromkeys(map(self.vocabulary.first_token, rests)))

    def find(self, ids: Sequence[int]) -> Iterator[Found]:
        """The terms in a text from left to right; of two that start together, the longer."""
        tokens, start = [*ids, self.vocabulary.end], 0
        while start < len(ids):
            inside_word = start > 0 and self.vocabulary.is_word(ids[start - 1])
            begun, end, found = self.begun_by(ids[start], inside_word), start + 1, None
            while begun and end <= len(ids) and self.has_prefix(begun):
                if term := self.finished(begun, tokens[end]):
                    found = Found(term, start, end)
                begun, end = begun + self.key_of(tokens[end]), end + 1
            if found:
                yield found
            start = found.end if found else start + 1


@dataclass(frozen=True)
class HotWordBoost:
    terms: TermTree
    weight: float = 1.0

    def proposals(self, credit: Credit) -> list[int]:
        """Tokens that the network may think too unlikely to list."""
        return self.terms.next_tokens(credit.begun)

    def advance(self, credit: Credit, token: int) -> Credit:
        terms, (earned, _, begun, paid, inside_word) = self.terms, credit
        if begun and (term := terms.finished(begun, token)):
            bonus = max(paid, self.weight * terms.bonus(term))
            earned, paid = earned + bonus - paid, bonus
        longer = begun + (text := terms.key_of(token))
        if not (begun and text and terms.has_prefix(longer)):
            longer, paid = self._restarted(begun, text) or terms.begun_by(token, inside_word), 0.0
        advance = terms.head_start + ADVANCE_PER_LETTER * (len(longer) - 1) if longer else 0.0
        pending = max(0.0, min(MAX_BONUS, advance) - paid)
        return Credit(earned, pending, longer, paid, terms.vocabulary.is_word(token))

    def _restarted(self, begun: bytes, text: bytes) -> bytes:
        """A term may start at a later word of a phrase that came to nothing."""
        while text and (begun := begun.partition(b" ")[2]):
            if self.terms.has_prefix(begun + text):
                return begun + text
        return b""


def _key(utf8: bytes) -> bytes:
    return utf8.lower().replace(b"-", b" ")


def _variants(term: str) -> set[bytes]:
    """Ways in which Whisper may write it: "X-200" as "x 200" or "X200", "Zoë" as "Zoe"."""
    if term.isascii() and term.isalpha():
        return set()
    term = unicodedata.normalize("NFC", term)
    spaced = " ".join(term.replace("-", " ").split())
    forms = {spaced, _LETTER_BY_DIGIT.sub(" ", spaced), _INNER_MARK.sub(" ", spaced)}
    forms |= {spaced.replace("\u2019", "'"), term.replace("-", "")}
    if not term.isascii():
        forms |= {case(form) for form in forms for case in (str.lower, str.capitalize, str.title)}
        forms |= {plain for form in forms if (plain := _without_accents(form)).isascii()}
    return {_key(form.encode(errors="ignore")) for form in forms}


def _without_accents(text: str) -> str:
    letters = unicodedata.normalize("NFD", text)
    return "".join(char for char in letters if not unicodedata.combining(char))
