"""Semantic ends, with an engine that says one word for each tenth of a second of sound."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from macaw.engine import Result, Token
from macaw.errors import EngineError
from macaw.models.side import SideRequest, SideResult
from macaw.protocol import commands
from macaw.protocol.events import SpeechStarted
from macaw.server.dialects.native import NativeDialect
from macaw.session.effects import Purpose
from tests.support.clips import RATE, join, pcm16
from tests.support.order import assert_protocol_order
from tests.support.session import Call


def words_for(request):
    return "word " * max(1, np.count_nonzero(request.audio) // (RATE // 10))


def unfinished(request):
    return Result(words_for(request) + "and", "en")


def finished(request):
    tokens = (Token(0, b" please", -0.01), Token(1, b"?", math.log(0.99)))
    return Result(words_for(request) + "please?", "en", tokens=tokens, confidence=0.99)


def semantic(engine=unfinished, **config):
    config = {"enable_partial_transcripts": False, "commit_strategy": "semantic", **config}
    return Call(engine, **config)


def story(call):
    """The turn events' types, once their order is checked."""
    events = call.close().events
    assert_protocol_order([m for at, e in enumerate(events) for m in NativeDialect().write(e, at)])
    kinds = [event.type.split(".")[1] for event in events if hasattr(event, "participant_id")]
    return " ".join(kind.removeprefix("speech_") for kind in kinds)


def waits_ms(call):
    return [end.detected_at_ms - end.timestamp_ms for end in call.of("vad.speech_end")]


def test_a_turn_with_pauses_is_one_final_and_each_pause_costs_one_decode():
    call = semantic()
    call.say(join(0.3, "fifty_five", 0.3, "fifty_five", 0.3, "fifty_five", 2.5))
    assert story(call) == "start paused resumed paused resumed paused end final"
    (final,) = call.finals
    assert len(call.final_requests) == 3
    assert final.text == unfinished(call.final_requests[-1]).text
    assert len(call.final_requests[-1].audio) / 16 > final.end_ms - final.start_ms > 4000
    assert {decode.purpose for decode in call.decodes} == {Purpose.EARLY_FINAL}


def test_the_wait_grows_with_doubt_and_with_patience():
    def wait_ms(engine, **config):
        call = semantic(engine, **config)
        call.say(join(0.3, "fifty_five", 3))
        return waits_ms(call)[0], call.finals[0].reason

    low, medium, high = (
        wait_ms(unfinished, turn_eagerness=e)[0] for e in ("low", "medium", "high")
    )
    sure_ms, reason = wait_ms(finished)
    assert 300 <= sure_ms < high < medium < low < 2032
    assert reason == "semantic"
    assert wait_ms(unfinished, turn_end_threshold=0.01)[0] < 332
    for limit_ms in (100, 2500):
        waited_ms, reason = wait_ms(finished, turn_end_threshold=1, max_turn_silence_ms=limit_ms)
        assert (0 <= waited_ms - limit_ms < 64, reason) == (True, "silence")


def test_an_expected_answer_ends_the_turn_at_once():
    call = semantic(expect=["word"], turn_eagerness="low")
    call.say(join(0.3, "fifty_five", 0.5))
    assert (call.finals[0].match, call.of("turn.paused")[0].end_probability) == ("word", 1)
    assert waits_ms(call)[0] < 332


@pytest.mark.parametrize(
    ("command", "reason"), [(commands.Commit(), "commit"), (commands.Close(), "close")]
)
def test_a_command_in_a_pause_ends_the_turn_with_its_text(command, reason):
    call = semantic(lambda request: Result("") if request.doubtful else unfinished(request))
    call.say(join(0.3, "fifty_five", 0.4))
    call.do(command)
    assert [final.reason for final in call.finals] == [reason]
    assert story(call) == "start paused end final"


def test_a_clear_in_a_pause_withdraws_the_text():
    call = semantic()
    call.say(join(0.3, "fifty_five", 0.4))
    call.do(commands.Clear())
    assert story(call) == "start paused resumed end final"
    assert [(final.text, final.reason) for final in call.finals] == [("", "clear")]


def test_a_pause_in_which_the_audio_stops_ends_by_the_timeout():
    call = semantic(silence_timeout_ms=1000)
    call.say(join(0.3, "fifty_five", 0.4))
    call.wait(1.5)
    assert [final.reason for final in call.finals] == ["timeout"]


@pytest.mark.parametrize(
    ("min_speech_ms", "told"),
    [(900, "start paused end final"), (250, "start paused resumed paused end final")],
)
def test_a_noise_in_a_pause_does_not_move_the_end(min_speech_ms, told):
    def engine(request):
        return Result("five and" if len(request.audio) > 1.4 * RATE else "")

    config = {"min_speech_duration_ms": min_speech_ms, "turn_end_threshold": 1}
    plain, noisy = semantic(engine, **config), semantic(engine, **config)
    plain.say(join(0.3, "fifty_five", 3))
    noisy.say(join(0.3, "fifty_five", 0.5, "no", 3))
    assert story(noisy) == told
    assert noisy.of("vad.speech_end") == plain.of("vad.speech_end")


@pytest.mark.parametrize("whole", [Result("Five and"), Result(""), EngineError("lost")])
def test_words_that_the_whole_decode_passes_over_are_kept(whole):
    outcomes = iter([Result("five and"), whole, Result("six")])
    call = semantic(lambda _: next(outcomes), settings={"early_decode": False})
    call.say(join(0.3, "fifty_five", 0.3, "fifty_five", 2.5))
    assert [final.text for final in call.finals] == ["five and six"]


def test_a_pause_that_cannot_be_scored_ends_by_the_timer_with_its_words():
    outcomes = iter([EngineError("lost"), Result("five")])
    call = semantic(lambda _: next(outcomes), settings={"early_decode": False})
    call.say(join(0.3, "fifty_five", 2.5))
    assert story(call) == "start end final"
    assert [(final.text, final.reason) for final in call.finals] == [("five", "silence")]
    assert 2000 <= waits_ms(call)[0] < 2032


def test_a_turn_that_outgrows_its_window_is_cut_at_its_last_pause():
    call = semantic(max_speech_duration_ms=5000)
    call.say(join(0.3, "fifty_five", 0.3, "fifty_five", 0.3, "order", 2.5))
    assert story(call) == "start paused resumed paused resumed end start final paused end final"
    assert [final.reason for final in call.finals] == ["max_duration", "semantic"]
    assert call.finals[0].text == call.of("turn.paused")[1].text


def test_partials_after_a_pause_hold_the_whole_turn():
    def engine(request):
        return Result(words_for(request).replace("word", "live" if request.partial else "word"))

    call = semantic(engine, enable_partial_transcripts=True)
    call.say(join(0.3, "order", 0.3, "order", 2.5))
    assert "resumed partial" in story(call)
    last, paused = call.of("transcript.partial")[-1], call.of("turn.paused")[0]
    assert len(last.text.split()) > len(paused.text.split()) + 10


def test_the_lock_is_released_on_its_own_time():
    def run(**config):
        call = Call(unfinished, **config)
        call.say_together({"a": join(0.3, "fifty_five", 4), "b": join(4.2, "yes", 1)})
        return call.close()

    patient = run(commit_strategy="semantic", turn_end_threshold=1, max_turn_silence_ms=3500)
    plain = run()
    for kind in ("speaker.locked", "speaker.released"):
        assert patient.of(kind) == plain.of(kind) != []
    assert (
        patient.of("speaker.locked")[1].timestamp_ms
        < patient.of("vad.speech_end")[0].detected_at_ms
    )


def test_the_next_turn_is_heard_with_each_part_of_this_one():
    texts = iter(["One and", "One and two and", "One and two and three", "Four"])
    call = semantic(lambda _: Result(next(texts)), settings={"early_decode": False})
    call.say(join(0.3, "fifty_five", 0.3, "fifty_five", 0.3, "fifty_five", 2.5, "yes", 0.5))
    whole, following = call.final_requests[-2:]
    assert [part.text for part in following.earlier] == ["two and", "three"]
    assert whole.audio.tobytes().endswith(following.earlier[-1].audio.tobytes())


def with_turn_model(outcome, **config):
    def engine(request):
        return outcome if isinstance(request, SideRequest) else Result("five")

    call = semantic(engine, settings={"turn_model": "/smart-turn.onnx"}, **config)
    call.say(join(0.3, "fifty_five", 2.5))
    return call


def test_the_turn_model_moves_the_wait_and_runs_once_beside_the_early_final():
    unsure, sure = (with_turn_model(SideResult(numbers=np.array([[p]]))) for p in (0.0, 1.0))
    assert waits_ms(sure)[0] + 500 < waits_ms(unsure)[0]
    assert [decode.purpose for decode in sure.decodes] == [Purpose.EARLY_FINAL] * 2
    assert len(with_turn_model(None, commit_strategy="vad").decodes) == 1


def test_a_turn_model_that_fails_leaves_the_turn_to_the_timer():
    call = with_turn_model(EngineError("lost"))
    assert story(call) == "start paused end final"
    assert [(final.text, final.reason) for final in call.finals] == [("five", "silence")]
    assert 2000 <= waits_ms(call)[0] < 2032


def test_a_cancel_abandons_all_that_is_being_scored():
    call = semantic(settings={"turn_model": "/smart-turn.onnx"})
    call.answers_at_once = False
    call.say(join(0.3, "fifty_five", 0.3, "fifty_five", 0.4))
    call.engine = lambda request: (
        SideResult(np.array([0.0])) if isinstance(request, SideRequest) else Result("five and")
    )
    call.answer()
    call.answer()
    assert len(call.pending) == 2
    call.do(commands.Cancel())
    assert call.pending == []


STREAM = pcm16(
    join(0.3, "yes", 0.4, "fifty_five", 0.3, "no", 0.6, "okay", 0.3, "yes", 1.5, "no", 0.4)
)


def moody(request):
    engines = (finished, unfinished, unfinished, lambda _: Result(""))
    return engines[len(request.audio) // 512 % 4](request)


def turn_events(call):
    story(call)
    return [
        replace(event, speech_start_time=0) if isinstance(event, SpeechStarted) else event
        for event in call.events
        if hasattr(event, "segment_id")
    ]


def moody_call():
    return semantic(moody, min_speech_duration_ms=450, max_speech_duration_ms=4000)


@cache
def events_with_prompt_scores():
    call = moody_call()
    for start in range(0, len(STREAM), 1024):
        call.do(commands.AppendAudio(STREAM[start : start + 1024]))
    assert min(len(call.of("turn.resumed")), len(call.finals)) >= 2
    return turn_events(call)


@settings(max_examples=8)
@given(st.lists(st.tuples(st.integers(1, 40_000), st.floats(0, 1.5), st.booleans()), min_size=1))
def test_any_pace_and_any_delay_of_the_score_give_the_same_turns(steps):
    call, sent_bytes = moody_call(), 0
    for size, wait_s, engine_is_quick in [*steps, (len(STREAM), 0, False)]:
        call.answers_at_once = engine_is_quick
        call.do(commands.AppendAudio(STREAM[sent_bytes : sent_bytes + size]))
        sent_bytes += size
        if sent_bytes >= len(STREAM):
            break
        call.wait(wait_s)
    assert turn_events(call) == events_with_prompt_scores()
