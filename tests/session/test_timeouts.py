import pytest

from macaw.protocol.states import TRANSITIONS, State
from tests.support.clips import join, room_noise
from tests.support.session import Call

SHORT = {"silence_timeout_ms": 2000, "hold_timeout_ms": 3000}


def test_every_state_can_reach_closed_and_closed_is_the_end():
    reaches = {State.CLOSED}
    reaches |= {state for (state, _), target in TRANSITIONS.items() if target in reaches}
    assert reaches == set(State)
    assert all(state is not State.CLOSED for state, _ in TRANSITIONS)


def test_timeouts_count_audio():
    call = Call(**SHORT)
    call.say(room_noise(6))
    assert [(event.state, event.timestamp_ms) for event in call.of("session.state")][:2] == [
        ("hold", 2000),
        ("closing", 5000),
    ]
    assert call.events[-1].reason == "hold_timeout"


@pytest.mark.parametrize(("wait_s", "state"), [(1.9, "init"), (2.2, "hold"), (5.3, "closed")])
def test_timeouts_fire_with_no_audio_at_all(wait_s, state):
    call = Call(**SHORT)
    call.wait(wait_s)
    assert call.session.state == state


def test_speech_wakes_a_session_on_hold():
    call = Call(**SHORT)
    call.say(join(3, "order", 1))
    assert call.states == ["hold", "active", "silence"]


def test_a_client_that_stops_in_mid_speech_still_gets_its_final():
    call = Call(**SHORT)
    call.say(join(0.5, "order"))
    call.wait(1.5)
    assert not call.finals
    call.wait(1)
    assert [final.reason for final in call.finals] == ["timeout"]


def test_a_broken_socket_does_not_time_out_while_it_may_resume():
    call = Call(**SHORT)
    call.say(join(0.5, "order"))
    call.session.detach(call.client)
    call.wait(20)
    assert call.session.state == "active"
