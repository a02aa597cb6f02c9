import pytest

from tests.support.clips import RATE, join
from tests.support.session import EPOCH_S, Call

AUDIO = join(1, "order", 4, "train", 1)


def room_with_an_outage(outage_s):
    """Two sockets send the same audio. One breaks in mid-word, and then sends what it owes."""
    call = Call(multi_speaker_filter={"name": "pass_through"})
    clients = {"default": call.client, "guest": call.session.connect("guest", {})}
    cut, back = 2 * RATE, (2 + outage_s) * RATE
    call.say_together(dict.fromkeys(clients, AUDIO[:cut]), clients, paced=True)
    call.session.detach(clients["guest"])
    call.say(AUDIO[cut:back], paced=True)
    call.session.reattach(clients["guest"])
    call.say(AUDIO[cut:back], "guest", clients["guest"])
    call.say_together(dict.fromkeys(clients, AUDIO[back:]), clients, paced=True)
    return call


def finals_of(call, name):
    return [(f.start_ms, f.end_ms) for f in call.finals if f.participant_id == name]


def test_a_short_outage_in_a_room_changes_no_turn():
    call = room_with_an_outage(3)
    assert finals_of(call, "guest") == finals_of(call, "default")
    start = [e for e in call.of("vad.speech_start") if e.participant_id == "guest"][-1]
    assert start.speech_start_time - EPOCH_S == pytest.approx(start.timestamp_ms / 1000, abs=0.11)


def test_a_long_outage_in_a_room_splits_a_turn_but_shifts_no_clock():
    call = room_with_an_outage(6)
    guest, unbroken = finals_of(call, "guest"), finals_of(call, "default")
    assert len(guest) == len(unbroken) + 1
    assert guest[-1] == pytest.approx(unbroken[-1], abs=40)
