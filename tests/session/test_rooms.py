"""Who is in a room, and what happens to it when its people come back after a restart."""

import pytest

from macaw.protocol.commands import Close, Continue
from tests.support.clips import RATE, join
from tests.support.session import Call


def test_a_newcomer_is_told_who_is_there_and_a_listener_is_nobody():
    call = Call()
    call.session.connect("", {})
    guest = call.session.connect("guest", {})
    assert call.session.greeting(guest, "id", "token")[0].participants == ("default", "guest")
    call.wait(0.1)
    assert call.of("session.participants") == []


def test_each_change_of_the_participants_is_announced_once():
    call = Call(announce_participants=True)
    guest = call.session.connect("guest", {})
    call.wait(0.3)
    call.do(Close(), guest)
    announced = [event.participants for event in call.of("session.participants")]
    assert announced == [("default",), ("default", "guest"), ("default",)]


@pytest.mark.parametrize("outage_s", [7.0, 8.0, 9.0, 12.0])
def test_a_reply_that_is_sent_again_late_is_heard_whole(outage_s):
    """The asker comes back first, and has taken the lock again by the time the reply arrives."""
    asked = join(0.5, "yes", 6.0, "order", 9)
    replied = join(3.5, "weather", 12)
    alone = Call()
    alone.say(replied)
    (whole,) = alone.close().finals

    call, cut = Call(), int(outage_s * RATE)
    clients = {"default": call.client, "guest": call.session.connect("guest", {})}
    # Silence has been settled, so the replier sends only from just before the reply.
    for name, audio, from_ms in zip(clients, (asked, replied), (0, 3200), strict=True):
        call.do(Continue(from_ms, {name: from_ms}), clients[name])
        call.say(audio[from_ms * RATE // 1000 : cut], client=clients[name])
        call.wait(0.3)
    call.say_together({"default": asked[cut:], "guest": replied[cut:]}, clients, paced=True)

    (reply,) = [final for final in call.finals if final.participant_id == "guest"]
    assert (reply.start_ms, reply.end_ms) == pytest.approx((whole.start_ms, whole.end_ms), abs=64)
    times_ms = [
        e.timestamp_ms for e in call.events if e.type in ("speaker.locked", "speaker.released")
    ]
    assert times_ms
    assert times_ms == sorted(times_ms)
