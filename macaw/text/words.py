"""Timed words, from an engine or estimated."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Self, TypeVar

import regex

from macaw.text.spacing import split_words, starts_unspaced, starts_word

T = TypeVar("T")

TAG_PATTERN = r"\[[A-Z_]+_\d+\]"
_MASK = regex.compile(rf"{TAG_PATTERN}|\*{{4}}")
# Signs that are read aloud stay: "50%", "C#", "-5", ".5".
_MARK = r"(?:[^\P{P}%#&@]|\s)"
_OUTER_PUNCTUATION = regex.compile(rf"^(?:(?![-.]\d){_MARK})+|{_MARK}+$")


@dataclass(frozen=True)
class Token:
    id: int
    utf8: bytes
    logprob: float


@dataclass(frozen=True)
class Entity:
    """What a stage wrote in the place of some words. Nothing may divide it."""

    type: str
    text: str
    value: str | None = None
    """None for a mask, which says only that something was taken out."""


@dataclass(frozen=True)
class Word:
    """An engine's times count from the start of its audio, a transcript's from the recording's."""

    text: str
    """With its leading space, if any: the words joined and stripped are the text."""
    start_s: float
    end_s: float
    probability: float
    tokens: tuple[Token, ...] = ()
    speaker: str | None = field(default=None, kw_only=True)
    """Whose voice it is, if voices were told apart."""
    entity: Entity | None = field(default=None, kw_only=True)

    @property
    def bare(self) -> str:
        """In lower case, without the punctuation around it. A mask stays as it is."""
        mask = _MASK.search(self.text)
        return mask[0] if mask else _OUTER_PUNCTUATION.sub("", self.text).lower()

    def followed_by(self, rest: "Word") -> Self:
        tokens = self.tokens + rest.tokens
        return replace(self, text=self.text + rest.text, end_s=rest.end_s, tokens=tokens)

    def within(self, first_s: float, last_s: float) -> Self:
        start_s, end_s = (
            min(max(time_s, first_s), last_s) for time_s in (self.start_s, self.end_s)
        )
        return replace(self, start_s=start_s, end_s=end_s)


def text_of(words: Iterable[Word]) -> str:
    return "".join(word.text for word in words).strip()


def tokens_of(words: Iterable[Word]) -> tuple[Token, ...]:
    return tuple(token for word in words for token in word.tokens)


def split_where(items: Iterable[T], ends_before: Callable[[list[T], T], bool]) -> list[list[T]]:
    """In groups. `ends_before` is given the group so far, and the item that would join it."""
    groups: list[list[T]] = []
    for item in items:
        if not groups or ends_before(groups[-1], item):
            groups.append([])
        groups[-1].append(item)
    return groups


def shifted(words: Iterable[Word], offset_s: float) -> list[Word]:
    return [replace(w, start_s=w.start_s + offset_s, end_s=w.end_s + offset_s) for w in words]


def whole_words(parts: Iterable[Word]) -> list[Word]:
    """Joins what an engine timed apart: the parts of "3.5", or a word and its lone mark."""
    words: list[Word] = []
    for part in parts:
        last = words[-1] if words else None
        is_apart = not last or starts_word(part.text) or starts_unspaced(last.text[-1:])
        if last and not (part.entity or (is_apart and part.bare and last.bare)):
            words[-1] = last.followed_by(part)
        elif part.text:
            words.append(part)
    return words


def estimate_words(
    text: str, speech_s: Sequence[tuple[float, float]], probability: float
) -> list[Word]:
    """Spreads a text that has no times over the spans of its speech, by length in characters."""
    texts = [word.text for word in whole_words(Word(each, 0, 0, 0) for each in split_words(text))]
    step_s = sum(end_s - start_s for start_s, end_s in speech_s) / max(1, sum(map(len, texts)))
    words, later_spans = [], list(speech_s[:0:-1])
    first_s, last_s = speech_s[0]
    end_s = first_s
    for each in texts:
        start_s, end_s = end_s, end_s + step_s * len(each)
        while later_spans and (start_s + end_s) / 2 > last_s:  # Most of it is past this span.
            pause_s = later_spans[-1][0] - last_s
            start_s, end_s = start_s + pause_s, end_s + pause_s
            first_s, last_s = later_spans.pop()
        words.append(Word(each, start_s, end_s, probability).within(first_s, last_s))
    return words
