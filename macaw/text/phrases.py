"""The lists that clients give: hot words, and the answers that they expect."""

import hashlib
import json
import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Literal

from macaw.errors import InvalidInputError, TooLargeError
from macaw.text.spacing import UNSPACED_SCRIPTS

MAX_HOT_WORDS = 10_000
MAX_ANSWERS = 1_000
MAX_LIST_CHARS = 400_000
MAX_ANSWER_CHARS = 200
# Blanks and doubles do not count, but a list this many times too large is not worth tidying.
_UNTIDY_FACTOR = 4

_ONES = "zero one two three four five six seven eight nine"
_TEENS = "ten eleven twelve thirteen fourteen fifteen sixteen seventeen eighteen nineteen"
_TENS = "twenty thirty forty fifty sixty seventy eighty ninety"
_NUMBERS = {name: value for value, name in enumerate(f"{_ONES} {_TEENS}".split())} | {
    name: 10 * tens for tens, name in enumerate(_TENS.split(), 2)
}
_REPEATS = {"double": 2, "triple": 3}
_SCALES = {"hundred": 2, "thousand": 3}
_UNSPACED = re.compile(f"[{UNSPACED_SCRIPTS}]")


Expectation = tuple[str, ...] | Literal["digits"]


class PhraseList(tuple[str, ...]):
    """A tuple of phrases that knows its digest, by which an engine can keep what it compiled."""

    @classmethod
    def of(cls, phrases: Iterable[str]) -> "PhraseList":
        return phrases if isinstance(phrases, cls) else cls(phrases)

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(json.dumps(self).encode()).hexdigest()


def hot_word_list(terms: Iterable[str]) -> PhraseList:
    """The terms without blanks and doubles. A list past the limits is refused."""
    return _tidy_list(terms, MAX_HOT_WORDS, "hot_words")


def parse_expect(value: str | Iterable[str] | None) -> Expectation:
    """`"digits"`, or a list of phrases. None and an empty list expect nothing."""
    if isinstance(value, str):
        if value.strip().lower() == "digits":
            return "digits"
        if value.strip():
            raise _refusal("expect", 'must be a list of phrases, or "digits"')
    answers = _tidy_list(value or (), MAX_ANSWERS, "expect")
    for answer in answers:
        if len(answer) > MAX_ANSWER_CHARS:
            raise _refusal("expect", f"takes phrases of up to {MAX_ANSWER_CHARS} characters")
        if not any(map(str.isalnum, unicodedata.normalize("NFKC", answer))):
            raise _refusal("expect", f"has {answer!r}, which holds no word that could be said")
    return answers


def match_in_text(text: str, expect: Expectation) -> str | None:
    """The digits in a text, or the longest of the phrases that it holds as whole words."""
    words = _words(text)
    if expect == "digits":
        return "".join(word for word in _with_digits(words) if word.isdecimal()) or None
    said = _comparable(words)
    found = [
        (len(key), phrase) for phrase in expect if (key := _comparable(_words(phrase))) in said
    ]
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


def _words(text: str) -> list[str]:
    text = re.sub("['\u2019]", "", unicodedata.normalize("NFKC", text).casefold())
    text = "".join(char if unicodedata.category(char)[0] in "LMN" else " " for char in text)
    text = re.sub(r"\d", lambda digit: str(int(digit[0])), _UNSPACED.sub(r" \g<0> ", text))
    return re.findall(r"\d+|[^\s\d]+", text)


def _comparable(words: list[str]) -> str:
    return f" {' '.join(_with_digits(words))} "


def _with_digits(words: list[str]) -> list[str]:
    """English number words as figures: "double five" gives 55, and "two hundred six" 206."""
    written: list[str] = []
    zeros_to_fill, repeat = 0, 1
    for index, word in enumerate(words):
        before, after = written[-1] if written else "", "".join(words[index + 1 : index + 2])
        if word in _REPEATS and (_is_number(after) or after in ("oh", "o")):
            repeat = _REPEATS[word]
        elif word in _SCALES and before.isdecimal():
            zeros_to_fill = _SCALES[word]
            written[-1] = _scaled(before, zeros_to_fill)
        elif word == "and" and zeros_to_fill > 1 and after in _NUMBERS:
            continue
        elif (figure := _figure(word, before.isdecimal() or repeat > 1)) is None:
            written.append(word)
            zeros_to_fill = 0
        else:
            if word in _NUMBERS and figure != "0" and repeat == 1 and len(figure) <= zeros_to_fill:
                written[-1] = before[: -len(figure)] + figure
            else:
                written.append(figure[0] * repeat + figure[1:])
            zeros_to_fill, repeat = int(_NUMBERS.get(word, 0) >= 20), 1
    return written


def _is_number(word: str) -> bool:
    return word in _NUMBERS or word.isdecimal()


def _figure(word: str, inside_number: bool) -> str | None:
    if word in ("oh", "o"):  # Before a number it is more often a sigh than a zero.
        return "0" if inside_number else None
    return word if word.isdecimal() else str(_NUMBERS[word]) if word in _NUMBERS else None


def _scaled(number: str, zeros: int) -> str:
    """In "two thousand five hundred" the scale is for the five alone."""
    if zeros == 2 and len(number) > 3 and number[-3:-1] == "00":
        return number[:-3] + number[-1] + "00"
    return number + "0" * zeros
