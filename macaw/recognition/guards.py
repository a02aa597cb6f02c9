"""The table of guards: how a pass can go wrong, and what is tried then.

A new fault in accuracy is first a question about this table. docs/engines.md describes each row,
and `benchmarks/guards.py` measures what it is worth.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from macaw.engine import SAMPLE_RATE, Pass, Request, Result, SinglePassEngine
from macaw.recognition import expected, hints, hot_words, noise, repeats
from macaw.recognition.long_numbers import may_be_miscounted, recount
from macaw.recognition.pieces import halved, join_results, piece_of
from macaw.recognition.recovery import Guard, Recovery
from macaw.text.numbers import with_figures
from macaw.text.words import shifted

MIN_AUDIO_S = 0.1  # No word is shorter, and a model's convolutions need a few frames.
SHORTEST_WINDOW_S = 5
# A model that gave up often does better with this much silence before and after.
PADDING_S = (0.2, 0.5)
# Where every word is likelier than this, earlier audio would change nothing. A turn of over two
# seconds has more of its own to go by, so its bar is lower.
CLEAR_WORD_LOGPROB = -0.45
LOWER_PER_S = 0.5


def _is_doubled_or_unsure(request: Request, best: Pass) -> bool:
    is_doubled = re.fullmatch(r"(.+ )\1+", " ".join(with_figures(best.result.text)) + " ")
    return bool(is_doubled) or (request.duration_s <= SHORTEST_WINDOW_S and not hints.is_sure(best))


def _confirm_speech(recovery: Recovery, request: Request, best: Pass) -> Pass:
    def hear(audio: noise.Samples) -> str:
        plain = Request(audio, language=request.language, languages=request.languages)
        return recovery.decode(plain).result.text

    speech = noise.Speech(1 - best.result.no_speech_probability, is_certain=False)
    is_speech = noise.holds_up(best.result.text, request.audio, speech, hear)
    return replace(best, verdict="speech" if is_speech else "noise")


def _has_unsure_word(request: Request, best: Pass) -> bool:
    if any(turn.was_cut for turn in request.earlier):
        return True  # The first word after a forced cut may be wrong, however sure it seems.
    bar = CLEAR_WORD_LOGPROB - LOWER_PER_S * max(0, request.duration_s - 2)
    unsure = b"".join(token.utf8 for token in best.result.tokens if token.logprob <= bar)
    return not best.finished or bool(re.search(r"[^\W_]|\ufffd", unsure.decode(errors="replace")))


GUARDS = (
    # These decide whether the audio holds words.
    Guard("short_window", _is_doubled_or_unsure, "full_window", needs_words=False),
    Guard("other_language", lambda *_: True, "allowed_language"),
    Guard("hint_leak", hints.may_have_leaked, hints.check, "without_hints", needs_words=False),
    Guard("no_words", lambda _, p: p.verdict == "unclear", "second_chance", needs_words=False),
    NOISE := Guard("noise", lambda _, p: p.verdict is None, _confirm_speech),
    # These improve the words.
    Guard("unsure_word", _has_unsure_word, "after_earlier_turns"),
    Guard("hot_word", lambda _, p: p.finished, "hot_word_search"),
    Guard("copied_hot_word", hot_words.may_be_copied, hot_words.check, "without_prompt"),
    Guard("repeats", repeats.may_have_lost_count, repeats.count_in_short_pieces, needs_words=False),
    Guard("skipped_speech", repeats.leaves_speech_out, repeats.decode_halves),
    Guard("expected_answer", lambda *_: True, expected.score_answers, "answers"),
    Guard("long_number", may_be_miscounted, recount, "digits"),
    Guard("expected_digits", lambda r, _: r.expect == "digits", expected.read_digits, "digits"),
    Guard("expected_form", expected.has_guide, expected.add_readings, "readings"),
)


def recognize(
    engine: SinglePassEngine,
    request: Request,
    check_cancelled: Callable[[], None],
    guards: Sequence[Guard] = GUARDS,
) -> Result:
    def decode(piece: Request) -> Pass:
        check_cancelled()
        if piece.duration_s < MIN_AUDIO_S or not piece.audio.any():
            return Pass(Result("", no_speech_probability=1.0), verdict="noise")
        done = engine.decode(piece, check_cancelled)
        if done.verdict:
            return done
        return replace(done, variants={"second_chance": partial(padded, piece), **done.variants})

    def padded(piece: Request) -> Pass:
        audio = np.pad(piece.audio, [round(each_s * SAMPLE_RATE) for each_s in PADDING_S])
        done = engine.decode(replace(piece, audio=audio), check_cancelled)
        words = (w.within(0, piece.duration_s) for w in shifted(done.result.words, -PADDING_S[0]))
        return Pass(replace(done.result, words=tuple(words)), done.finished)

    recovery, result = Recovery(decode, guards, request.duration_s), Result("")
    # The guards need word times, whether or not the client does.
    timed = replace(request, word_timestamps=request.word_timestamps or not request.partial)
    spans = halved(
        timed, (0, timed.duration_s), lambda start, end: end - start > engine.longest_pass_s
    )
    for span in spans:
        piece = piece_of(timed, *span) if len(spans) > 1 else timed
        result = join_results(result, recovery.guarded(piece, recovery.first_pass(piece)), span[0])
    result = recovery.report(result)
    return replace(
        result,
        words=result.words if request.word_timestamps else (),
        speech_left_over=bool({"repeats", "skipped_speech"} & {*result.trace}),
    )


def without_noise(hear: Callable[[Request], Result], request: Request) -> Result:
    recovery = Recovery(lambda each: Pass(hear(each)), [NOISE], request.duration_s)
    return recovery.report(recovery.guarded(request, recovery.first_pass(request)))
