"""Echo, key presses and clients that stop sending, in the session core."""

from functools import cache

import numpy as np
import pytest

from benchmarks.lines import Line, key_presses
from macaw.engine import Result
from macaw.errors import InvalidInputError
from macaw.protocol import commands
from tests.support.clips import RATE, join, pcm16
from tests.support.live import side_by_side
from tests.support.session import Call

EVERYONE = {"multi_speaker_filter": {"name": "pass_through"}, "enable_partial_transcripts": False}
STEREO = {"input_channels": 2, "channel_participants": ["agent", "caller"], **EVERYONE}


@cache
def sides():
    """The caller says a word over the agent's second sentence, at 5 s, and another at 8 s."""
    return side_by_side(join(0.5, "weather", 0.7, "train", 2.0), join(5.0, "yes", 2.5, "no", 0.6)).T


def onsets_s(call, name="caller"):
    starts = call.of("vad.speech_start")
    return [round(each.timestamp_ms / 1000) for each in starts if each.participant_id == name]


def as_channels(agent, caller, chunk_s=0.1, **settings):
    call = Call(**STEREO, **settings)
    call.say(side_by_side(agent, caller).ravel(), chunk_s=chunk_s)
    return call.close()


def texts(call):
    return [(final.participant_id, final.text) for final in call.finals]


def test_echo_is_no_speech_in_any_chunks_and_an_interruption_is():
    agent, caller = sides()
    heard = Line(20, 480, is_g711=True).carry(caller, agent)
    call = as_channels(agent, heard)
    assert onsets_s(call) == [5, 8]
    assert onsets_s(as_channels(agent, heard, cancel_echo=False))[0] == 1
    assert sorted(texts(as_channels(agent, heard, chunk_s=3.001))) == sorted(texts(call))


def test_channels_without_echo_and_identical_ones_are_left_as_they_are():
    agent, caller = sides()
    for pair in (agent, caller), (agent[: 4 * RATE],) * 2:
        assert texts(as_channels(*pair)) == texts(as_channels(*pair, cancel_echo=False))


def test_a_reference_on_another_socket_is_awaited_and_neither_heard_nor_given_the_lock():
    agent, caller = sides()
    call = Call(reference_participants=["agent"])
    own = {"agent": call.session.connect("agent", {})}
    heard = Line(15, 30).carry(caller, agent)
    call.say_together({None: heard, "agent": agent}, own, paced=True)
    call.do(commands.Commit(), own["agent"])
    assert onsets_s(call, "default") == [5, 8]
    assert {getattr(event, "participant_id", "default") for event in call.events} == {"default"}


def test_a_track_waits_for_its_reference_for_200_ms_and_no_longer():
    call = Call(**EVERYONE, reference_participants=["agent"])
    call.say_together({"agent": join(0.5), "caller": join(0.5)})
    call.say(join("order")[:12_800], "caller")
    call.wait(0.1)
    assert not onsets_s(call)
    call.wait(0.11)
    assert onsets_s(call)


def test_a_reference_is_refused_without_cancel_echo():
    with pytest.raises(InvalidInputError, match="needs cancel_echo"):
        Call(reference_participants=["agent"], cancel_echo=False)


@pytest.mark.parametrize(
    ("settings", "shown"),
    [
        ({}, []),
        ({"detect_dtmf": True}, ["4", "4", "#"]),
        ({"detect_dtmf": True, "redact": ["card"]}, ["redacted", "redacted", "#"]),
    ],
)
def test_key_presses_become_events(settings, shown):
    call = Call(**settings)
    call.say(join(0.5, key_presses("44#", 100, -20), 0.2))
    presses = call.of("dtmf.digit")
    assert [press.digit for press in presses] == shown
    times_ms = [press.timestamp_ms for press in presses]
    assert np.allclose(times_ms, [500, 700, 900][: len(shown)], atol=15)


def test_a_press_that_comes_as_tones_and_as_a_message_is_one():
    call = Call(detect_dtmf=True)
    call.say(join(0.1, key_presses("1", 100, -20)))
    for key in "112":
        call.do(commands.PressKey(key, "default"))
    assert [press.digit for press in call.of("dtmf.digit")] == ["1", "1", "2"]


def muted(chunk_s=0.1, **settings):
    call = Call(enable_partial_transcripts=False, **settings)
    call.say(join("order")[: 2 * RATE], chunk_s=chunk_s, paced=True)
    return call


def test_a_turn_ends_when_its_client_stops_sending_but_not_at_a_stall():
    call = muted()
    call.wait(2.5)
    call.do(commands.AppendAudio(pcm16(join("order")[2 * RATE :][:1600])))
    call.wait(2.8)
    assert not call.finals
    call.wait(0.3)
    assert [final.reason for final in call.finals] == ["timeout"]


def test_the_wait_is_at_least_twice_the_last_message_however_that_was_sliced():
    call = Call(audio_timeout_ms=500)
    call.say(join("order")[: 2 * RATE], chunk_s=0.5)
    call.wait(3.8)
    assert not call.finals
    call.wait(0.3)
    assert call.finals


@pytest.mark.parametrize("cause", ["manual", "detached", "unread", "server stalled"])
def test_no_timeout_where_the_client_is_not_at_fault_or_ends_its_own_turns(cause):
    call = muted(commit_strategy="manual" if cause == "manual" else "vad")
    if cause == "detached":
        call.session.detach(call.client)
    step_s = 5 if cause == "server stalled" else 0.1
    for step in range(1, round(10 / step_s)):
        call.session.tick(call.now_s + step * step_s, [call.client.id] * (cause == "unread"))
    call.collect()
    assert not call.finals


def test_a_short_turn_soon_after_a_letter_is_prompted_as_one():
    said = iter(["H.", "Why?", "L.", "Yes.", "No.", "No."])
    call = Call(
        lambda request: Result(next(said), "en"),
        settings={"early_decode": False},
        enable_partial_transcripts=False,
    )
    call.say(join("no", 0.6, "no", 0.6, "no", 3.2, "no", 0.6, "no", 0.6, "no", 0.6), chunk_s=1)
    prompted = [bool(request.prompt) for request in call.final_requests]
    assert prompted == [False, True, True, False, False, False]
