"""`listen_only`, on a socket and in the Python client."""

import pytest

from macaw.client import Client, FinalTranscript
from macaw.errors import UnavailableError
from macaw.server.live.admission.forecast import LoadForecast, Verdict
from macaw.session.client_input import LISTENER
from tests.support.clips import CLIPS, join
from tests.support.live import open_socket, says
from tests.support.sessions import scripted_sessions


async def test_a_listener_that_came_first_gets_the_last_words_of_a_speaker_who_hangs_up(server):
    async with Client(server.url).live(room="desk", listen_only=True, language="en") as listener:
        async with open_socket(server, room="desk") as speaker:
            await speaker.say(join("weather"))
            await speaker.configure()
        events = [event async for event in listener]
    (final,) = [event for event in events if isinstance(event, FinalTranscript)]
    assert says(final.text, CLIPS["weather"].text)
    assert (listener.created.participant_id, final.participant_id) == ("", "default")
    assert events[-1].reason == "room_empty"


@pytest.mark.parametrize("value", ["true", "1", ""])
async def test_audio_from_a_listener_is_refused(server, value):
    async with open_socket(server, room="quiet", listen_only=value) as listener:
        await listener.say(b"\0\0")
        error = await listener.until("error")
    assert (error["code"], error["recoverable"]) == ("listen_only", True)


@pytest.mark.parametrize(
    ("query", "param"),
    [({"listen_only": "true"}, "room"), ({"listen_only": "maybe", "room": "a"}, "listen_only")],
)
async def test_a_listener_needs_a_room_and_a_plain_flag(server, query, param):
    async with open_socket(server, **query) as listener:
        error = await listener.until("error")
        assert "listen_only" in error["message"]
        assert error["param"] == param
        assert await listener.close_code() == 1008


async def test_a_busy_server_takes_a_listener_but_not_the_call_that_it_waits_for(monkeypatch):
    monkeypatch.setattr(LoadForecast, "judge", lambda *_: Verdict.REFUSE)
    async with scripted_sessions() as sessions:
        listener = await sessions.connect(room="desk", participant_ids=(LISTENER,))
        assert listener.of("session.created")
        with pytest.raises(UnavailableError, match="busy"):
            await sessions.connect(room="desk", participant_ids=("caller",))
