from itertools import pairwise

import numpy as np
import pytest

from macaw.engine import Result, Word
from macaw.errors import EngineError
from macaw.protocol import commands
from macaw.session.effects import Purpose
from macaw.vad.scorer import FrameScore, FrameScorer
from tests.support.clips import CLIPS, RATE, join, room_noise
from tests.support.session import EPOCH_S, Call

BURSTS_ONLY = {"min_speech_duration_ms": 2000}
TOO_QUIET = CLIPS["order"].audio / 300


def kinds(call):
    return [event.type for event in call.events if event.type != "transcript.partial"]


def test_a_turn_is_start_partials_end_final():
    call = Call()
    call.say(join(1, "order", 1))
    assert kinds(call) == [
        *("vad.speech_start", "session.state", "vad.speech_end", "session.state"),
        "transcript.final",
    ]
    assert call.of("transcript.partial")
    assert call.close().states == ["active", "silence", "closing", "closed"]
    assert call.events[-1].segments_transcribed == 1


@pytest.mark.parametrize("lead_s", [0, 2])
def test_one_onset_is_used_everywhere(lead_s):
    call = Call()
    call.wait(5)
    call.say(join(np.zeros(lead_s * RATE), "order", 1))
    (start,), (final,) = call.of("vad.speech_start"), call.finals
    assert start.timestamp_ms == final.start_ms == pytest.approx(lead_s * 1000, abs=64)
    assert start.detected_at_ms >= start.timestamp_ms + 250
    assert start.speech_start_time == pytest.approx(
        EPOCH_S + 5 + start.timestamp_ms / 1000, abs=1e-3
    )


def test_pre_roll_reaches_partials_and_finals():
    call = Call()
    call.say(join(2, "fifty_five", 1))
    (request,), (final,) = call.final_requests, call.finals
    assert request.speech_end_s * 1000 == pytest.approx(final.end_ms - final.start_ms + 300)
    partial = call.decodes[0].request
    assert partial.partial
    assert np.array_equal(partial.audio[:4800], request.audio[:4800])


def test_the_early_decode_becomes_the_final_with_the_same_audio():
    early, late = Call(), Call(settings={"early_decode": False})
    for call in (early, late):
        call.say(join(1, "story", 0.5, "order", 1), chunk_s=0.02)
    assert early.finals == late.finals
    assert Purpose.FINAL not in {decode.purpose for decode in early.decodes}
    assert Purpose.EARLY_FINAL not in {decode.purpose for decode in late.decodes}


def test_a_short_burst_is_reported_in_full_only_if_it_holds_words():
    word, noise = Call(**BURSTS_ONLY), Call(lambda _: Result(""), **BURSTS_ONLY)
    for call in (word, noise):
        call.say(join(1, "yes", 1))
        assert [request.doubtful for request in call.final_requests] == [True]
    assert word.finals[0].start_ms == pytest.approx(1000, abs=64)
    assert word.states == ["active", "silence"]
    assert kinds(noise) == ["session.configured"]


def test_a_turn_that_was_noise_still_gets_its_final():
    call = Call(lambda _: Result(""))
    call.say(join(1, "order", 1))
    assert [final.text for final in call.finals] == [""]


def test_an_engine_failure_is_an_error_and_an_empty_final():
    call = Call(lambda _: EngineError("it broke"))
    call.say(join("order", 1))
    error, final = call.events[-2:]
    assert (error.code, error.recoverable, error.segment_id) == ("engine_failed", True, 0)
    assert final.text == ""


def test_forced_cuts_give_each_sample_to_exactly_one_final():
    audio = join(1, "story", "story", 1)
    cut, whole = Call(max_speech_duration_ms=4000), Call()
    for call in (cut, whole):
        call.configure(min_silence_duration_ms=600)
        call.say(audio)
    assert len(cut.finals) >= 7
    assert all(a.end_ms == b.start_ms for a, b in pairwise(cut.finals))
    pieces = np.concatenate([request.audio for request in cut.final_requests])
    # Each piece has a gain of its own, which leaves the signs alone.
    assert np.array_equal(np.sign(pieces), np.sign(whole.final_requests[0].audio))
    assert [r.context for r in cut.final_requests[1:]] == [f.text for f in cut.finals[:-1]]


def test_no_request_is_longer_than_an_engine_takes():
    call = Call(min_silence_duration_ms=900)
    call.say(join(1, *["story"] * 6, 1))
    assert 25 * RATE < max(len(decode.request.audio) for decode in call.decodes) <= 30 * RATE


def test_a_commit_with_nothing_to_decode_is_answered():
    call = Call()
    call.do(commands.Commit())
    call.say(room_noise(3))
    call.do(commands.Commit())
    assert [event.text for event in call.events] == ["", ""]
    assert not call.decodes


def test_a_commit_in_mid_speech_loses_and_doubles_no_sample():
    audio = join(1, "story", 1)
    committed, whole = Call(min_silence_duration_ms=600), Call(min_silence_duration_ms=600)
    committed.say(audio[:70_000])
    committed.do(commands.Commit())
    committed.say(audio[70_000:])
    whole.say(audio)
    assert [final.reason for final in committed.finals] == ["commit", "silence"]
    sent = sum(len(request.audio) for request in committed.final_requests)
    assert sent == pytest.approx(len(whole.final_requests[0].audio), abs=1024)


@pytest.mark.parametrize(("words", "onset_ms"), [((Word(" hi", 0.5, 0.9, 1),), None), ((), 0)])
def test_speech_that_vad_missed_gets_the_engines_onset(words, onset_ms):
    call = Call(lambda _: Result("hi", words=words), vad_sensitivity="low")
    call.say(join(np.zeros(4 * RATE), TOO_QUIET, np.zeros(8 * RATE)))
    assert not call.of("vad.speech_start")
    call.do(commands.Commit())
    (start,), (final,), (request,) = call.of("vad.speech_start"), call.finals, call.final_requests
    audio_start_ms = (12 * RATE + len(TOO_QUIET) - len(request.audio)) / 16
    assert audio_start_ms < 3800
    assert start.source == "engine"
    expected_ms = audio_start_ms + 500 if onset_ms is None else onset_ms
    assert start.timestamp_ms == final.start_ms == pytest.approx(expected_ms, abs=2)
    assert final.end_ms > final.start_ms


def test_in_manual_mode_only_a_commit_ends_a_turn():
    call = Call(commit_strategy="manual")
    call.say(join(1, "order", 2, "train", 2))
    assert not call.finals
    call.do(commands.Commit())
    (final,) = call.finals
    assert final.end_ms - final.start_ms == pytest.approx(7000, abs=300)


def test_in_manual_mode_the_maximum_duration_keeps_even_quiet_speech():
    call = Call(commit_strategy="manual", vad_sensitivity="low")
    call.say(join(np.zeros(RATE), *[TOO_QUIET] * 15))
    assert [final.reason for final in call.close().finals] == ["max_duration", "close"]
    assert sum(len(request.audio) for request in call.final_requests) >= 15 * len(TOO_QUIET)


def test_close_transcribes_pending_speech_and_cancel_discards_it():
    closed, cancelled = Call(), Call()
    for call, command in ((closed, commands.Close()), (cancelled, commands.Cancel())):
        call.say(join(1, "order"))
        call.do(command)
        assert call.events[-1].type == "session.closed"
    assert [final.reason for final in closed.finals] == ["close"]
    assert (cancelled.finals, cancelled.states) == ([], ["active", "closed"])


def test_short_turns_keep_the_sessions_language():
    call = Call(lambda request: Result("words", language=request.language or "de"))
    call.say(join("order", 1, "no", 1, "train", 1))
    assert [request.language for request in call.final_requests] == [None, "de", None]


def test_settings_apply_from_the_next_turn():
    call = Call(prompt="before")
    audio = join(1, "order", 1, "train", 1)
    call.say(audio[: 2 * RATE])
    call.configure(prompt="after", model="whisper-tiny")
    call.say(audio[2 * RATE :])
    finals = [decode for decode in call.decodes if decode.purpose is not Purpose.PARTIAL]
    assert [(decode.model, decode.request.prompt) for decode in finals] == [
        ("whisper-base", "before"),
        ("whisper-tiny", "after"),
    ]


def test_a_session_stops_taking_input_while_its_finals_are_behind():
    call = Call()
    call.answers_at_once = False
    for _ in range(5):
        assert call.session.accepts_input(call.client)
        call.say(join("train", 0.6))
    assert not call.session.accepts_input(call.client)
    call.answer()
    assert call.session.accepts_input(call.client)
    assert len(call.close().finals) == 5


def test_a_commit_at_a_pause_takes_the_early_decode_for_its_final():
    call = Call(min_silence_duration_ms=1500)
    call.say(join(0.3, "weather", 0.5))
    decodes = call.decodes.copy()
    assert not call.finals
    call.do(commands.Commit(at_pause=True))
    assert call.finals[0].text
    assert call.decodes == decodes


def test_a_turn_that_ends_in_a_breath_is_the_same_without_the_early_decode(monkeypatch):
    """Synthetic clips hold no breath, so one is scored into the silence after the speech."""
    score, since_speech = FrameScorer.score, {}

    def with_breath(scorer, frames):
        scores = score(scorer, frames)
        for at, each in enumerate(scores):
            count = since_speech[scorer] = (since_speech.get(scorer, 99) + 1) * (
                each.probability < 0.5
            )
            if 0 < count <= 12:
                scores[at] = FrameScore(0.2 if count < 4 else 0.7, -60, is_breathy=True)
        return scores

    plain, early, late = Call(), Call(), Call(settings={"early_decode": False})
    plain.say(join(1, "order", 1), chunk_s=0.02)
    monkeypatch.setattr(FrameScorer, "score", with_breath)
    for call in (early, late):
        call.say(join(1, "order", 1), chunk_s=0.02)
    assert early.finals == late.finals
    assert early.finals[0].end_ms <= plain.finals[0].end_ms
