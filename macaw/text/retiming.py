"""Gives a corrected text the times of the words that it was corrected from."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from difflib import SequenceMatcher
from itertools import groupby
from typing import NamedTuple

from macaw.text.words import Word, estimate_words, whole_words

# With less room than this, an inserted word shares the time of its neighbour.
_MIN_WORD_S = 0.08
_CERTAIN = 1.0


class _Part(NamedTuple):
    """One word as a reader counts them. A `Word` may hold several, as a phone number does."""

    word: Word
    whole: Word | None = None
    """What it was cut from, unless it has been changed."""
    part_count: int = 1
    """How many parts that had."""


def retimed(text: str, earlier: Sequence[Word], start_s: float, end_s: float) -> list[Word]:
    """Words that stay keep their times, and new ones take the time of those that they replace."""
    old = [part for word in whole_words(earlier) for part in _parts(word.within(start_s, end_s))]
    new = estimate_words(text, [(start_s, end_s)], _CERTAIN)
    spellings = [part.word.bare for part in old], [word.bare for word in new]
    parts: list[_Part] = []
    for first, end, new_first, new_end in _changes(*spellings):
        before, after = old[first:end], new[new_first:new_end]
        if len(before) == len(after):
            parts += map(_respelled, before, after)
        elif after:
            free_from_s = parts[-1].word.end_s if parts else start_s
            free_until_s = old[first].word.start_s if first < len(old) else end_s
            if before:
                free_from_s, free_until_s = before[0].word.start_s, before[-1].word.end_s
            parts += map(_Part, _spread(after, free_from_s, max(free_from_s, free_until_s)))
    words = _rejoined(parts)
    return _with_room(words) if len(new) > len(old) else words


def _parts(word: Word) -> list[_Part]:
    pieces = estimate_words(word.text, [(word.start_s, word.end_s)], word.probability)
    return [_Part(piece, word, len(pieces)) for piece in pieces]


def _changes(old: list[str], new: list[str]) -> Iterator[tuple[int, int, int, int]]:
    return (opcode[1:] for opcode in SequenceMatcher(None, old, new, autojunk=False).get_opcodes())


def _respelled(old: _Part, new: Word) -> _Part:
    timed = replace(new, start_s=old.word.start_s, end_s=old.word.end_s)
    return old._replace(word=timed) if old.word.text.strip() == new.text.strip() else _Part(timed)


def _spread(words: Sequence[Word], start_s: float, end_s: float) -> Iterator[Word]:
    step_s = (end_s - start_s) / sum(len(word.text) for word in words)
    for word in words:
        word_end_s = min(end_s, start_s + step_s * len(word.text))
        yield replace(word, start_s=start_s, end_s=word_end_s)
        start_s = word_end_s


def _rejoined(parts: Sequence[_Part]) -> list[Word]:
    """A word whose parts are all unchanged keeps its entity, its tokens and its probability."""
    words = []
    for _, group in groupby(parts, lambda part: id(part.whole)):
        first, *_ = together = list(group)
        if first.whole and len(together) == first.part_count:
            words.append(replace(first.whole, text="".join(part.word.text for part in together)))
        else:
            words += (part.word for part in together)
    return words


def _with_room(words: list[Word]) -> list[Word]:
    """Each run of new words that found no pause to lie in shares the time of a neighbour."""

    def is_squeezed(at: int) -> bool:
        word = words[at]
        is_new = word.probability == _CERTAIN and not word.tokens
        return is_new and word.end_s - word.start_s < _MIN_WORD_S

    runs = [list(run) for found, run in groupby(range(len(words)), is_squeezed) if found]
    for run in runs:
        first, end = (run[0] - 1, run[-1] + 1) if run[0] else (0, run[-1] + 2)
        shared = words[first:end]
        words[first:end] = _spread(shared, shared[0].start_s, shared[-1].end_s)
    return words
