"""Changes to a text, applied to its timed words. A stage finds the changes, and sees only text."""

from bisect import bisect_left, bisect_right
from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import accumulate
from typing import NamedTuple

from macaw.text.words import Entity, Word, estimate_words, tokens_of

BLANK = "\ufffc"
"""Stands for each character that a stage must leave alone."""


class Edit(NamedTuple):
    start: int
    end: int
    new: Entity | str


def editable_text(words: Iterable[Word], shown_types: Container[str] = ()) -> str:
    """With entities blanked out, but for those of the given types."""
    return "".join(
        word.text.replace(word.entity.text, BLANK * len(word.entity.text))
        if word.entity and word.entity.type not in shown_types
        else word.text
        for word in words
    )


def applied(text: str, edits: Iterable[Edit]) -> str:
    parts, position = list[str](), 0
    for start, end, new in edits:
        parts += text[position:start], new.text if isinstance(new, Entity) else new
        position = end
    return "".join(parts) + text[position:]


def edited(words: Sequence[Word], edits: Sequence[Edit], keeps_tokens: bool) -> list[Word]:
    """The edits are in order, and do not overlap. New text takes over the old words' time."""
    text = "".join(word.text for word in words)
    ends = list(accumulate(len(word.text) for word in words))
    result: list[Word] = []
    used_count = position = 0
    for edit, next_start in zip(edits, [*(e.start for e in edits[1:]), len(text)], strict=False):
        first, last = bisect_right(ends, edit.start), bisect_left(ends, edit.end)
        result += words[used_count:first]
        before = text[max(position, ends[first] - len(words[first].text)) : edit.start]
        position = min(ends[last], next_start)
        entity = edit.new if isinstance(edit.new, Entity) else None
        old = words[first : last + 1]
        word = replace(
            old[0],
            text=f"{before}{entity.text if entity else edit.new}{text[edit.end : position]}",
            end_s=old[-1].end_s,
            probability=min(each.probability for each in old),
            tokens=tokens_of(words[max(first, used_count) : last + 1]) if keeps_tokens else (),
            entity=entity or (old[0].entity if first == last else None),
        )
        if first < used_count and result:  # A second edit in one word.
            word = word.within(result[-1].end_s, word.end_s)
            if not (entity or result[-1].entity):
                word = result.pop().followed_by(word)
        _append(result, word)
        used_count = last + 1
    return [*result, *words[used_count:]]


def single_words(words: Iterable[Word]) -> Iterator[Word]:
    """A word with spaces in it is split. Its tokens are dropped, for they spell all of it."""
    for word in words:
        if word.entity or " " not in word.text.strip():
            yield word
            continue
        head, *rest = estimate_words(word.text, [(word.start_s, word.end_s)], word.probability)
        head = head if word.text[0].isspace() else replace(head, text=head.text.lstrip())
        yield from (replace(part, speaker=word.speaker) for part in (head, *rest))


def _append(words: list[Word], word: Word) -> None:
    if word.bare:
        words += single_words([word])
    elif words:  # Only punctuation is left of it.
        words[-1] = replace(words[-1], text=words[-1].text + word.text.strip())
