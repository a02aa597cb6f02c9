"""Counts the digits of a long number again, a group at a time.

Whisper loses its place in "1111 1111", and writes too many or too few. It counts a short group
well, though it tells one digit from another better when it hears them all.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from difflib import SequenceMatcher
from itertools import pairwise

from macaw.engine import Token
from macaw_whisper.decoding.spellings import as_digits
from macaw_whisper.sound import Sound
from macaw_whisper.vocabulary import Vocabulary
from macaw_whisper.words import TimedToken

MIN_DIGITS = 7
GROUP_S = 2.2
MIN_AGREEMENT = 0.7
_EDGE_S = 0.3
_REPETITIVE = re.compile(r"(\d)\1\1|(\d{2,4})\2")
_AMOUNT = re.compile(r"\D*\d{1,3}([,. ]\d{3})+([,.]\d+)?\W*")

HearDigits = Callable[[float, float], str]
"""The text between two times."""


def has_long_number(text: str) -> bool:
    digits = "".join(filter(str.isdecimal, as_digits(text)))
    return len(digits) >= MIN_DIGITS and bool(_REPETITIVE.search(digits))


def recounted(
    tokens: Sequence[TimedToken], sound: Sound, hear: HearDigits, vocabulary: Vocabulary
) -> list[TimedToken]:
    written = list(tokens)
    for start, end in reversed(list(_numbers(tokens))):
        text = _text(tokens[start:end])
        if not has_long_number(text) or _AMOUNT.fullmatch(text):
            continue
        later = (each for each in tokens[end:] if vocabulary.is_word(each.token.id))
        follower = next(later, None)
        is_first = not any(vocabulary.is_word(each.token.id) for each in tokens[:start])
        first_s = 0.0 if is_first else sound.quietest_near_s(tokens[start].start_s, _EDGE_S)
        last_s = sound.quietest_near_s(follower.start_s, _EDGE_S) if follower else sound.duration_s
        spans_s = list(pairwise([first_s, *sound.pauses_s(first_s, last_s, GROUP_S), last_s]))
        if len(spans_s) == 1:
            continue
        groups = [as_digits(hear(*span_s)) for span_s in spans_s]
        if groups := _corrected(as_digits(text), groups):
            logprob = sum(each.token.logprob for each in tokens[start:end]) / (end - start)
            written[start:end] = [
                TimedToken(
                    Token(id_, vocabulary.utf8(id_), logprob),
                    sound.after_pause_s(*span_s),
                    span_s[1],
                )
                for group, span_s in zip(groups, spans_s, strict=True)
                for id_ in vocabulary.encode(group)
            ]
    return written


def _corrected(whole: str, groups: list[str]) -> list[str]:
    """The groups, if they count a repeat otherwise. On which digit was said, the whole wins."""
    joined = "".join(groups)
    matcher = SequenceMatcher(None, whole, joined, autojunk=False)
    if not joined.isdecimal() or len(joined) == len(whole) or matcher.ratio() < MIN_AGREEMENT:
        return []
    digits = list(joined)
    for kind, whole_start, whole_end, start, end in matcher.get_opcodes():
        if kind == "replace" and whole_end - whole_start == end - start:
            digits[start:end] = whole[whole_start:whole_end]
    if set(pairwise(digits)) - set(pairwise(whole)) - {(digit, digit) for digit in whole}:
        return []
    remaining = iter(digits)
    return ["".join(next(remaining) for _ in group) for group in groups]


def _numbers(tokens: Sequence[TimedToken]) -> Iterator[tuple[int, int]]:
    """Each run of digits with nothing but punctuation between them."""
    start, end = None, 0
    for index, timed in enumerate(tokens):
        said = as_digits(_text([timed]))
        if said.isdecimal():
            after_space = index > 0 and tokens[index - 1].token.utf8 == b" "
            start, end = index - after_space if start is None else start, index + 1
        elif said and start is not None:
            yield start, end
            start = None
    if start is not None:
        yield start, end


def _text(tokens: Sequence[TimedToken]) -> str:
    return b"".join(timed.token.utf8 for timed in tokens).decode(errors="replace")
