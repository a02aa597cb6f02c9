"""Tells a decoder that repeats itself from a speaker who does."""

from collections.abc import Sequence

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
