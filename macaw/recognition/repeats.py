"""Decodes audio again in pieces, where the decoder skipped speech or lost count of a repeat."""

import math
from dataclasses import replace

import numpy as np

from macaw.engine import Notice, Pass, Request, Result, ValueKind
from macaw.recognition.long_numbers import has_long_number
from macaw.recognition.pieces import Span, halved, join_results, piece_of
from macaw.recognition.recovery import Recovery
from macaw.text.numbers import with_figures
from macaw.text.words import text_of

MIN_SPLIT_S = 3.0
WORD_S = 0.8
FOUR_WORDS_S = 2.0
# No token lasts this long: alignment has stretched it over speech that has no text.
LONGEST_TOKEN_S = 1.1
# Each piece may be a round out, and over so many rounds that is likely to have happened.
MAX_COUNTED_ROUNDS = 16
_UNSURE_COUNT = Notice(
    "repeats_estimated", "words were repeated so often that their count may be off"
)


def leaves_speech_out(request: Request, best: Pass) -> bool:
    # A translation's words come in another order than the sounds, so its alignment is loose.
    longest_s = LONGEST_TOKEN_S * (2 if request.task == "translate" else 1)
    is_short = not best.finished or best.unexplained_s > longest_s
    return is_short and request.duration_s >= MIN_SPLIT_S


def decode_halves(recovery: Recovery, request: Request, best: Pass) -> Pass:
    whole = (0, request.duration_s)
    halves = _in_pieces(
        recovery, request, best, halved(request, whole, lambda *span: span == whole)
    )
    # Halves read less well than a whole that ended by itself, so they must find more than a comma.
    finds_more = len(halves.result.tokens) > len(best.result.tokens) + 1
    return halves if finds_more or not best.finished else best


def may_have_lost_count(request: Request, best: Pass) -> bool:
    is_number = leaves_speech_out(request, best) and has_long_number(best.result.text)
    return is_number or (bool(best.round_starts_s) and request.duration_s >= MIN_SPLIT_S)


def count_in_short_pieces(recovery: Recovery, request: Request, best: Pass) -> Pass:
    """A model counts a few rounds well, unless a hint names the words and makes it add more."""
    rounds_s = best.round_starts_s or [0.0]
    first_s, last_s = rounds_s[0], rounds_s[-1]
    last_s = request.duration_s if leaves_speech_out(request, best) else last_s
    round_s = (rounds_s[-1] - first_s) / max(1, len(rounds_s) - 1)
    is_endless = last_s - first_s > MAX_COUNTED_ROUNDS * max(round_s, WORD_S)
    # A card number needs its groups whole, but one word over and over is best counted in fours.
    longest_s = FOUR_WORDS_S if is_endless and round_s <= WORD_S else MIN_SPLIT_S

    def is_too_long(start_s: float, end_s: float) -> bool:
        return end_s - start_s >= longest_s and start_s < last_s and end_s > first_s

    repeated = text_of(word for word in best.result.words if first_s < word.end_s <= last_s)
    said = "".join(with_figures(repeated))
    terms = tuple(term for term in request.hot_words if "".join(with_figures(term)) not in said)
    # Rounds go on as they began. Those of a single word are better cut at the longest pauses.
    edges_s = [*rounds_s, *np.arange(rounds_s[-1], last_s, round_s)] if round_s > WORD_S else []
    spans = halved(request, (0, request.duration_s), is_too_long, edges_s)
    digits_from_s = first_s - WORD_S if said.isdecimal() else math.inf
    request = replace(request, prompt="", hot_words=terms)
    counted = _in_pieces(recovery, request, best, spans, digits_from_s)
    if counted.has_words and is_endless:
        recovery.warnings.append(_UNSURE_COUNT)
    return counted


def _in_pieces(
    recovery: Recovery,
    request: Request,
    whole: Pass,
    spans: list[Span],
    digits_from_s: float = math.inf,
) -> Pass:
    """Each piece is guarded in turn. When the budget runs out, all that is left is one piece."""
    expect = (
        request.expect if isinstance(request.expect, ValueKind) else ()
    )  # Only its readings join.
    request, joined = replace(request, language=whole.result.language, expect=expect), Result("")
    for start_s, end_s in spans:
        is_last = recovery.is_spent
        piece = piece_of(request, start_s, request.duration_s if is_last else end_s)
        piece = replace(piece, single_digits=True) if start_s >= digits_from_s else piece
        joined = join_results(joined, recovery.guarded(piece, recovery.decode(piece)), start_s)
        if is_last:
            break
    joined = replace(joined, language_probability=whole.result.language_probability)
    return Pass(joined, verdict="speech") if joined.text else whole
