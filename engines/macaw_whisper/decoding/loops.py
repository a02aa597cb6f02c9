"""Tells a decoder that repeats itself from a speaker who does."""

from collections.abc import Sequence
from itertools import groupby
from operator import eq

from macaw_whisper.decoding.spellings import as_digits
from macaw_whisper.vocabulary import Vocabulary

# People say a digit eight times over, or a phrase three times; a stuck decoder never stops.
_MIN_REPEATS = 4
_MIN_LOOP_TOKENS = 24


def loop_start(ids: Sequence[int]) -> int | None:
    """If the tokens end in a loop, where its second round begins."""
    for period in range(1, len(ids) // _MIN_REPEATS + 1):
        start = len(ids)
        while start > period and ids[start - 1] == ids[start - 1 - period]:
            start -= 1
        if len(ids) - start + period >= max(_MIN_REPEATS * period, _MIN_LOOP_TOKENS):
            return start
    return None


def round_starts(ids: Sequence[int], vocabulary: Vocabulary) -> list[int]:
    """Where each round begins, if words come so often in a row that Whisper may have lost count.

    Case and punctuation may differ from round to round. Bare digits count only in a loop.
    """
    indexes = [index for index, id_ in enumerate(ids) if vocabulary.is_word(id_)]
    pieces = [vocabulary.utf8(ids[index]).strip().lower() for index in indexes]
    for period in range(1, len(pieces) // _MIN_REPEATS + 1):
        start = 0
        for repeats, run in groupby(map(eq, pieces, pieces[period:])):
            length = len(list(run))
            if repeats and length >= (_MIN_REPEATS - 1) * period:
                phrase = b" ".join(pieces[start : start + period]).decode(errors="replace")
                if not as_digits(phrase).isdecimal() or loop_start(ids):
                    return indexes[start : start + length + period : period]
            start += length
    return []
