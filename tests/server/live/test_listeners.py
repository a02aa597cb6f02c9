"""`listen_only`, on a socket and in the Python client."""

import pytest

from macaw.client import Client, FinalTranscript
from tests.support.clips import CLIPS, join
from tests.support.live import open_socket, says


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


@pytest.mark.parametrize("query", [{"listen_only": "true"}, {"listen_only": "maybe", "room": "a"}])
async def test_a_listener_needs_a_room_and_a_plain_flag(server, query):
    async with open_socket(server, **query) as listener:
        assert "listen_only" in (await listener.until("error"))["message"]
        assert await listener.close_code() == 1008
