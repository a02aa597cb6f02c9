"""The lists that clients give: hot words, and the answers that they expect."""

import hashlib
import json
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Literal, Self

from macaw.errors import InvalidInputError, TooLargeError
from macaw.text.numbers import digits_in, with_figures

MAX_HOT_WORDS = 10_000
MAX_ANSWERS = 1_000
MAX_LIST_CHARS = 400_000
MAX_ANSWER_CHARS = 200
# Blanks and doubles do not count, but a list this many times too large is not worth tidying.
_UNTIDY_FACTOR = 4


class PhraseList(tuple[str, ...]):
    """A tuple of phrases that knows its digest, by which an engine can keep what it compiled."""

    @classmethod
    def of(cls, phrases: Iterable[str]) -> Self:
        return phrases if isinstance(phrases, cls) else cls(phrases)

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(json.dumps(self).encode()).hexdigest()


def hot_word_list(terms: Iterable[str]) -> PhraseList:
    """The terms without blanks and doubles. A list past the limits is refused."""
    return _tidy_list(terms, MAX_HOT_WORDS, "hot_words")


def answer_list(phrases: Iterable[str]) -> PhraseList:
    """The same for the phrases of `expect`."""
    answers = _tidy_list(phrases, MAX_ANSWERS, "expect")
    for answer in answers:
        if len(answer) > MAX_ANSWER_CHARS:
            raise _refusal("expect", f"takes phrases of up to {MAX_ANSWER_CHARS} characters")
        if not any(map(str.isalnum, answer)):
            raise _refusal("expect", f"has {answer!r}, which holds no word that could be said")
    return answers


def match_in_text(text: str, expect: tuple[str, ...] | Literal["digits"]) -> str | None:
    """The digits in a text, or the longest of the phrases that it holds as whole words."""
    if expect == "digits":
        return digits_in(text) or None
    said = _comparable(text)
    found = [(len(key), phrase) for phrase in expect if (key := _comparable(phrase)) in said]
    return max(found, key=lambda pair: pair[0])[1] if found else None


def _tidy_list(phrases: Iterable[str], limit: int, param: str) -> PhraseList:
    given = phrases if isinstance(phrases, list | tuple) else list(phrases)
    _check_size(given, limit, param, _UNTIDY_FACTOR)
    tidy = PhraseList(dict.fromkeys(filter(None, (" ".join(each.split()) for each in given))))
    _check_size(tidy, limit, param)
    return tidy


def _check_size(phrases: Sequence[str], limit: int, param: str, factor: int = 1) -> None:
    if len(phrases) > factor * limit:
        size = f"{len(phrases):,} entries"
    elif (chars := sum(map(len, phrases))) > factor * MAX_LIST_CHARS:
        size, limit = f"{chars:,} characters", MAX_LIST_CHARS
    else:
        return
    raise TooLargeError(f"{param} has {size}, and the limit is {limit:,}", param=param)


def _refusal(param: str, problem: str) -> InvalidInputError:
    return InvalidInputError(f"{param} {problem}", "invalid_value", param)


def _comparable(text: str) -> str:
    return f" {' '.join(with_figures(text))} "
