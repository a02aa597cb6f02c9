"""Clients that hear a room and are no participant of it."""

import pytest

from macaw.errors import InvalidInputError
from macaw.protocol import commands
from macaw.session.client_input import LISTENER
from tests.support.clips import join
from tests.support.session import Call

SPEECH = join(0.3, "yes")


def closings(call):
    return [event.reason for event in call.of("session.closed")]


def test_a_listener_changes_no_event_and_is_not_waited_for():
    alone, heard = Call(), Call(settings={"max_participants": 1})
    heard.session.connect(LISTENER, {})
    for call in (alone, heard):
        call.say(join(SPEECH, 0.6))
    assert alone.finals
    assert heard.events == alone.events


@pytest.mark.parametrize(
    "command",
    [
        commands.AppendAudio(b"\0\0"),
        commands.AppendAudio(b"\0\0", "ana"),
        commands.Commit(),
        commands.Configure({"channel_participants": ["ana"]}),
    ],
)
def test_a_listener_cannot_speak(command):
    call = Call()
    with pytest.raises(InvalidInputError) as refusal:
        call.do(command, call.session.connect(LISTENER, {}))
    assert refusal.value.code == "listen_only"


@pytest.mark.parametrize("reason", ["room_empty", "server_shutdown"])
def test_listeners_are_closed_after_the_last_final(reason):
    call = Call()
    call.session.connect(LISTENER, {})
    call.answers_at_once = False
    call.say(SPEECH)
    call.do(commands.Close()) if reason == "room_empty" else call.session.close(reason)
    call.collect()
    assert not closings(call)
    call.answers_at_once = True
    call.collect()
    assert call.finals[0].text
    assert closings(call)[1:] == [reason]
    assert (call.events[-1].type, call.states[-1]) == ("session.closed", "closed")


def test_a_listener_that_leaves_waits_for_nothing_and_ends_nothing():
    call = Call()
    call.say(SPEECH)
    call.do(commands.Close(), call.session.connect(LISTENER, {}))
    assert closings(call) == ["client_close"]
    assert call.close().finals[0].text


def test_a_listener_outlasts_a_reload_and_its_wait_counts_for_no_timeout():
    call = Call(settings={"max_participants": 1}, silence_timeout_ms=500, hold_timeout_ms=500)
    call.session.connect(LISTENER, {})
    call.do(commands.Close("replaced"))
    call.wait(5)
    assert (closings(call), call.states) == (["replaced"], [])
    call.say(join(SPEECH, 0.4), client=call.session.connect(None, {}))
    assert call.finals


def test_a_newcomer_may_bring_another_speaker_filter():
    call = Call()
    second = call.session.connect("second", {"multi_speaker_filter": {"name": "pass_through"}})
    audio = join(SPEECH, 0.6)
    call.say_together({"default": audio, "second": audio}, {"second": second})
    assert {final.participant_id for final in call.finals} == {"default", "second"}
