"""Tells a decoder that repeats itself from a speaker who does."""

from collections.abc import Sequence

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


def has_repeats(ids: Sequence[int], vocabulary: Vocabulary) -> bool:
    """Whether the same words come so often in a row that Whisper may have lost count of them.

    Case and punctuation may differ from round to round. Bare digits are left to `long_numbers`.
    """
    pieces = [vocabulary.utf8(id_).strip().lower() for id_ in ids if vocabulary.is_word(id_)]
    for period in range(1, len(pieces) // _MIN_REPEATS + 1):
        alike = 0
        for end in range(period, len(pieces)):
            alike = alike + 1 if pieces[end] == pieces[end - period] else 0
            if alike == (_MIN_REPEATS - 1) * period:
                phrase = b" ".join(pieces[end - period : end]).decode(errors="replace")
                if not as_digits(phrase).isdecimal():
                    return True
    return False
