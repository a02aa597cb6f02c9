"""`view_only` secrets, and the sockets that they open."""

import asyncio
import contextlib
import json
import time

import httpx
import pytest
from websockets.asyncio.client import connect
from websockets.exceptions import WebSocketException

from macaw.client import Client, FinalTranscript
from macaw.errors import UnavailableError
from macaw.protocol import events
from macaw.protocol.states import State
from macaw.server.common.access import Grant
from macaw.server.common.keyring import Keyring
from macaw.server.dialects.native import NativeDialect
from macaw.server.live.audience import MAX_LOG_MESSAGES
from macaw.server.live.viewers import Viewers
from macaw.settings import Settings
from tests.support.clips import join
from tests.support.live import open_socket
from tests.support.relay import Relay
from tests.support.sessions import Line


def mint(server, body=None, **query):
    url, headers = f"{server.url}/v1/realtime/client_secrets", {"authorization": "Bearer key"}
    return httpx.post(url, params=query, json=body, headers=headers)


def secret_for(server, room):
    day = {"expires_after": {"seconds": 86_400}}
    return mint(server, day, room=room, view_only=True).json()["value"]


async def say(speaker, text, **settings):
    await speaker.configure(prompt=f"say {text}", **settings)
    await speaker.say(join("yes", 0.6))
    await speaker.until("transcript.final")


async def test_many_viewers_share_a_secret_and_wait_through_stop_and_start(keyed_server):
    secret = secret_for(keyed_server, "hall")
    async with contextlib.AsyncExitStack() as stack:
        sockets = [open_socket(keyed_server, secret) for _ in range(40)]
        viewers = [await stack.enter_async_context(each) for each in sockets]
        for text in ("one", "two"):
            async with open_socket(keyed_server, "key", room="hall") as speaker:
                await say(speaker, text)
                await speaker.finish()
        for viewer in viewers:
            for _ in range(2):
                assert (await viewer.until("session.state"))["state"] == "closed"
            assert viewer.text == "one two"
            assert viewer.messages[0]["config"] == {}


async def test_a_viewer_can_neither_speak_nor_configure_nor_close_the_room(keyed_server):
    secret = secret_for(keyed_server, "talk")
    async with open_socket(keyed_server, "key", room="talk", language="en") as speaker:
        async with open_socket(keyed_server, secret, listen_only="true") as viewer:
            assert (await viewer.configure(language="fr"))["code"] == "view_only"
            await viewer.say(b"\0\0")
            assert (await viewer.until("error"))["code"] == "view_only"
            await viewer.finish()
        await say(speaker, "still")
    assert [(final["text"], final["language"]) for final in speaker.finals] == [("still", "en")]


@pytest.mark.parametrize(
    "query",
    [{"room": "other"}, {"language": "fr"}, {"participant_id": "x"}, {"protocol": "openai"}],
)
async def test_a_viewer_is_refused_anything_else(keyed_server, query):
    async with open_socket(keyed_server, secret_for(keyed_server, "own"), **query) as viewer:
        assert (await viewer.until("error", "session.created"))["param"] == next(iter(query))
        assert await viewer.close_code() == 1008


@pytest.mark.parametrize("path", ["/v1/listen", "/v1/vosk"])
async def test_the_secret_opens_no_other_dialect(keyed_server, path):
    headers = {"authorization": f"Bearer {secret_for(keyed_server, 'own')}"}
    url = keyed_server.socket_url.replace("/v1/realtime", path)
    with pytest.raises(WebSocketException) as caught:
        async with connect(url, additional_headers=headers) as socket, asyncio.timeout(30):
            await socket.recv()
    response = getattr(caught.value, "response", None)
    assert "view_only" in (response.body.decode() if response else str(caught.value))


@pytest.mark.parametrize(
    ("body", "query"),
    [
        ({"view_only": True}, {}),
        ({"session": {"view_only": True}}, {"room": "a"}),
        (None, {"view_only": True, "room": "a", "participant_id": "b"}),
        ({"expires_after": {"seconds": 7201}}, {"room": "a"}),
        ({"expires_after": {"seconds": 86_401}}, {"room": "a", "view_only": True}),
    ],
)
def test_what_cannot_be_minted(keyed_server, body, query):
    assert mint(keyed_server, body, **query).status_code == 400


async def test_the_betas_route_takes_view_only_in_its_body_too(keyed_server):
    url = f"{keyed_server.url}/v1/realtime/transcription_sessions?room=beta"
    reply = httpx.post(url, json={"view_only": True}, headers={"authorization": "Bearer key"})
    async with open_socket(keyed_server, reply.json()["client_secret"]["value"]) as viewer:
        await viewer.say(join(0.05))
        assert (await viewer.until("error"))["code"] == "view_only"


async def test_the_python_client_views_and_catches_up_after_a_break(keyed_server):
    secret = secret_for(keyed_server, "relay")
    async with (
        Relay(keyed_server.port) as relay,
        open_socket(keyed_server, "key", room="relay") as speaker,
    ):
        await say(speaker, "early", recent_finals=5)
        async with Client(relay.url, secret).live(room="relay", listen_only=True) as viewer:
            texts = (each.text async for each in viewer if isinstance(each, FinalTranscript))
            assert await anext(texts) == "early"
            relay.losing = True
            await say(speaker, "missed")
            relay.cut()
            assert await anext(texts) == "missed"
            await viewer.close()
            assert [text async for text in texts] == []


class Hall:
    """One room's viewers in this process, and the events of its session."""

    def __init__(self, **settings):
        settings = Settings(_env_file=None, **settings)
        self.viewers, self.tasks = Viewers(settings, Keyring(settings)), []

    def tell(self, event):
        self.viewers.tell("key1", "hall", "sess_1", event)

    def configure(self, recent_finals, redact=()):
        self.tell(events.SessionConfigured({"recent_finals": recent_finals, "redact": redact}))

    def say(self, *texts):
        for text in texts:
            self.tell(events.PartialTranscript(0, "a", text, "", 0))
            self.tell(events.FinalTranscript(0, "a", text, 0, 1, "en", 1.0, "silence"))

    async def view(self, grant=None):
        line = Line()
        serving = self.viewers.serve(line, NativeDialect(), grant or Grant("key1"), "hall", None)
        self.tasks.append(task := asyncio.create_task(serving))
        await line.feed()
        if task.done():
            task.result()
        return line

    async def end(self):
        await self.viewers.drain()
        await asyncio.gather(*self.tasks, return_exceptions=True)


def texts(line):
    return [message["text"] for message in map(json.loads, line.texts) if "text" in message]


async def test_a_late_viewer_gets_only_what_the_room_allows():
    hall = Hall()
    hall.configure(0)
    first = await hall.view()
    hall.say("private")
    hall.configure(2)
    hall.say("one")
    assert texts(await hall.view()) == ["one"]
    hall.say("two", "", "three")
    assert texts(await hall.view()) == ["two", "three"]
    hall.configure(2, redact=["card"])
    assert texts(await hall.view()) == []
    hall.tell(events.StateChanged(State.CLOSED, 0))
    await hall.end()
    assert texts(first) == ["private", "one", "two", "", "three"]
    assert first.close_reason == "server_shutdown"
    assert not hall.viewers._audiences


async def test_a_slow_viewer_holds_nobody_up_and_is_closed():
    hall = Hall()
    slow, quick = await hall.view(), await hall.view()
    slow.is_reading.clear()
    for batch in range(3):
        hall.say(*["word"] * (MAX_LOG_MESSAGES // 2))
        async with asyncio.timeout(30):
            while len(texts(quick)) < (batch + 1) * MAX_LOG_MESSAGES // 2:
                await asyncio.sleep(0.01)
    slow.is_reading.set()
    await hall.end()
    assert (slow.close_reason, quick.close_reason) == ("too_slow", "server_shutdown")


async def test_viewers_have_their_own_limit_and_end_with_their_secret():
    hall = Hall(max_viewers=2, max_sessions=1)
    brief = await hall.view(Grant("key1", expires_at=time.time() + 0.2))
    await hall.view()
    with pytest.raises(UnavailableError, match="MACAW_MAX_VIEWERS"):
        await hall.view()
    await asyncio.wait_for(hall.tasks[0], 30)
    assert brief.close_reason == "secret_expired"
    assert (await hall.view()).of("session.created")
    await hall.end()
