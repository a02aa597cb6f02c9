"""Forced cuts, with an engine that knows where each word lies."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from macaw.audio import StreamingPreprocessor
from macaw.audio.pipeline import stages_before_gain
from macaw.engine import Result, Word
from macaw.errors import EngineError
from macaw.protocol import commands
from macaw.session.environment import Environment
from macaw.session.turns.cuts import _best_gap
from tests.support.clips import RATE, join, pcm16
from tests.support.session import Call

SPEECH = join(0.5, "story", 1.5)
LIMITS = {"max_speech_duration_ms": 4000, "min_silence_duration_ms": 900}
WORD_S, GAP_S, SLACK_S = 0.43, 0.04, 0.09


def signs(audio):
    """These show where a piece lies in the speech, whatever its gain."""
    return np.signbit(audio).tobytes()


SIGNS = signs(StreamingPreprocessor(stages_before_gain()).process_frame(pcm16(SPEECH)))


def engine(request):
    """Word n lies at a fixed time of the speech. Of one that is not whole, it hears `?`."""
    first_s, words = SIGNS.find(signs(request.audio[: RATE // 2])) / RATE, []
    for number in range(3, 25):
        start_s = number * (WORD_S + GAP_S) - first_s
        word = Word(f" w{number}", start_s, start_s + WORD_S, 1.0).within(0, request.duration_s)
        if (heard_s := word.end_s - word.start_s) > SLACK_S:
            words.append(word if heard_s > WORD_S - SLACK_S else replace(word, text=" ?"))
    result = Result.of_words(words, "en")
    return result if request.word_timestamps else replace(result, words=())


def heard(engine, is_quick=True, chunk_s=0.1, **settings):
    call = Call(engine, enable_partial_transcripts=False, **LIMITS, **settings)
    call.answers_at_once = is_quick
    call.say(SPEECH, chunk_s=chunk_s)
    return call.close()


def told(call):
    return [(final.start_ms, final.end_ms, final.text) for final in call.finals]


@pytest.mark.parametrize("strategy", ["vad", "semantic"])
def test_no_word_is_split_lost_or_doubled_however_slow_the_engine(strategy):
    call = heard(engine, commit_strategy=strategy)
    assert " ".join(final.text for final in call.finals).split() == [f"w{n}" for n in range(3, 25)]
    assert [final.reason for final in call.finals[:3]] == ["max_duration"] * 3
    assert all(a.end_ms == b.start_ms == a.audio_end_ms for a, b in pairwise(call.finals))
    assert max(final.end_ms - final.start_ms for final in call.finals) <= 4000
    for kind, edge in (("vad.speech_start", "start_ms"), ("vad.speech_end", "end_ms")):
        assert [e.timestamp_ms for e in call.of(kind)] == [getattr(f, edge) for f in call.finals]
    assert told(heard(engine, False, 7.3, commit_strategy=strategy)) == told(call)


def test_the_turn_after_a_cut_is_heard_behind_the_last_words_before_it():
    call = heard(engine)
    for final, request in zip(call.finals, call.final_requests[1:], strict=False):
        (lead_in,) = request.earlier
        assert lead_in.was_cut
        assert final.text.endswith(lead_in.text)
        assert engine(replace(request, audio=lead_in.audio)).text == lead_in.text
        assert signs(lead_in.audio[-800:]) + signs(request.audio[:800]) in SIGNS


@pytest.mark.parametrize(("marked", "count"), [(3, 4), (4, 5), (5, 6)])
def test_the_end_of_a_clause_draws_the_cut(marked, count):
    words = [Word(" la" + "," * (n == marked), 0.4 * n, 0.4 * n + 0.3, 1) for n in range(9)]
    assert _best_gap(words, np.ones(round(3.6 * RATE), "float32"), 1400)[0] == count


def test_without_word_times_each_sample_is_decoded_once(monkeypatch):
    monkeypatch.setattr(Environment, "gives_word_times", lambda *_: False)
    call = heard(engine)
    assert "?" in " ".join(final.text for final in call.finals)
    lengths_ms = [len(request.audio) // 16 for request in call.final_requests[1:-1]]
    assert lengths_ms == [final.end_ms - final.start_ms for final in call.finals[1:-1]]


def test_a_cut_whose_decode_fails_or_is_cancelled_still_ends_its_turn():
    call = heard(lambda request: EngineError("broke"))
    assert len(call.of("vad.speech_end")) == len(call.finals) == len(call.of("error")) > 2
    call = Call(**LIMITS)
    call.answers_at_once = False
    call.say(SPEECH[: 6 * RATE])
    call.session.connect("other", {})
    call.do(commands.Cancel())
    assert (
        len(call.of("vad.speech_start")) == len(call.of("vad.speech_end")) == len(call.finals) > 0
    )
