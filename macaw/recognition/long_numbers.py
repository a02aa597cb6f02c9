"""Counts the digits of a long number again, a group at a time.

Whisper loses its place in "1111 1111", and writes too many or too few. It counts a short group
well, though it tells one digit from another better when it hears them all.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from difflib import SequenceMatcher
from itertools import groupby, pairwise
from statistics import fmean

from macaw.engine import Pass, Request, Token, Word
from macaw.recognition.pieces import Span, halved, piece_of, quietest_s
from macaw.recognition.recovery import Recovery
from macaw.text.numbers import digits_in, is_only_digits
from macaw.text.words import text_of, tokens_of

MIN_DIGITS = 7
GROUP_S = 2.6
MIN_AGREEMENT = 0.7
_EDGE_S = 0.3
_REPETITIVE = re.compile(r"(\d)\1\1|(\d{2,4})\2")
_AMOUNT = re.compile(r"\D*\d{1,3}([,. ]\d{3})+([,.]\d+)?\W*")


def has_long_number(text: str) -> bool:
    """Whether it has many digits in all, and a repeat among them."""
    digits = digits_in(text)
    return len(digits) >= MIN_DIGITS and bool(_REPETITIVE.search(digits))


def _long_numbers(words: Sequence[Word]) -> list[slice]:
    """The runs of words that are such a number. An amount is not read out digit by digit."""
    found = []
    for is_number, run in groupby(range(len(words)), lambda at: is_only_digits(words[at].text)):
        indexes = list(run)
        text = text_of(words[where := slice(indexes[0], indexes[-1] + 1)])
        if is_number and has_long_number(text) and not _AMOUNT.fullmatch(text):
            found.append(where)
    return found


def may_be_miscounted(request: Request, best: Pass) -> bool:
    is_dictation = request.task == "transcribe" and not request.single_digits
    return is_dictation and bool(_long_numbers(best.result.words))


def recount(recovery: Recovery, request: Request, best: Pass) -> Pass:
    def hear(span: Span) -> str:
        audio = piece_of(request, *span).audio
        group = Request(audio, language=best.result.language, single_digits=True)
        return "" if recovery.is_spent else digits_in(recovery.decode(group).result.text)

    words = list(best.result.words)
    for where in reversed(_long_numbers(words)):
        number, later = words[where], words[where.stop :]
        start_s = quietest_s(request, number[0].start_s, _EDGE_S) if where.start else 0.0
        end_s = quietest_s(request, later[0].start_s, _EDGE_S) if later else request.duration_s
        spans = halved(request, (start_s, end_s), lambda start, end: end - start > GROUP_S)
        heard = list(map(hear, spans)) if len(spans) > 1 else []
        if groups := _corrected(digits_in(text_of(number)), heard):
            words[where] = _as_words(groups, spans, number)
            fields = replace(best.result, words=tuple(words), tokens=tokens_of(words))
            best = replace(best, result=replace(fields, text=text_of(words)))
    return best


def _corrected(whole: str, groups: list[str]) -> list[str]:
    """The groups, if they count a repeat otherwise. On which digit was said, the whole wins."""
    joined = "".join(groups)
    matcher = SequenceMatcher(None, whole, joined, autojunk=False)
    if not all(groups) or len(joined) == len(whole) or matcher.ratio() < MIN_AGREEMENT:
        return []
    digits = list(joined)
    for kind, whole_start, whole_end, start, end in matcher.get_opcodes():
        if kind == "replace" and whole_end - whole_start == end - start:
            digits[start:end] = whole[whole_start:whole_end]
    if set(pairwise(digits)) - set(pairwise(whole)) - {(digit, digit) for digit in whole}:
        return []
    remaining = iter(digits)
    return ["".join(next(remaining) for _ in group) for group in groups]


def _as_words(groups: list[str], spans: list[Span], number: list[Word]) -> list[Word]:
    """They take the number's probability and its closing punctuation."""
    texts = [f" {group}" for group in groups]
    texts[-1] += re.split(r"\w", number[-1].text)[-1]
    probability = fmean(word.probability for word in number)
    logprob = fmean([token.logprob for token in tokens_of(number)] or [0])
    return [
        Word(text, *span, probability, (Token(0, text.encode(), logprob),))
        for text, span in zip(texts, spans, strict=True)
    ]
