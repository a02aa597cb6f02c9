"""Limits, keys and shutdown, on a server whose limits are small."""

import asyncio
import json
import signal

import httpx
import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus

from macaw.session.filters import AudioFilter
from tests.support.clips import CLIPS, join
from tests.support.live import open_socket, says
from tests.support.server import running_server

KEY, OTHER_KEY = "first-test-key-0123456789", "second-test-key-0123456789"


class BrokenFilter(AudioFilter):
    def process_audio(self, pcm, participant):
        raise RuntimeError("a fault in a user's filter")


@pytest.fixture(scope="module")
def small():
    with running_server(
        api_keys=f"{KEY},{OTHER_KEY}",
        workers=1,
        max_sessions=3,
        max_kept_sessions=2,
        max_participants=2,
        max_message_bytes=100_000,
        max_idle_s=4,
        resume_window_s=2,
        client_stall_s=1,
        gateway_name="east",
        speaker_filters="broken=tests.server.live.test_limits:BrokenFilter",
    ) as server:
        yield server


async def dropped_token(server):
    async with open_socket(server, KEY) as socket:
        token = (await socket.until("session.created"))["resume_token"]
        socket.cut()
    return token


async def resumes(server, token, key=KEY):
    async with open_socket(server, key, resume_token=token, last_seq=1) as socket:
        return (await socket.until("session.resumed", "error"))["type"] == "session.resumed"


async def test_rooms_and_tokens_never_cross_keys(small):
    async with (
        open_socket(small, KEY, room="r") as one,
        open_socket(small, OTHER_KEY, room="r") as two,
    ):
        ids = {(await socket.until("session.created"))["session_id"] for socket in (one, two)}
    assert len(ids) == 2
    token = await dropped_token(small)
    assert token.startswith("east.")
    assert not await resumes(small, token, OTHER_KEY)
    assert await resumes(small, token)
    assert token not in small.log
    assert KEY not in small.log


async def test_kept_sessions_are_bounded_in_number_and_time(small):
    oldest, newer, newest = [await dropped_token(small) for _ in range(3)]
    await asyncio.sleep(0.2)
    assert not await resumes(small, oldest)
    assert await resumes(small, newer)
    await asyncio.sleep(2.5)
    assert not await resumes(small, newest)


async def test_a_full_room_or_server_says_try_later(small):
    async with open_socket(small, KEY, room="r"), open_socket(small, KEY, room="r"):
        async with open_socket(small, KEY, room="r") as third:
            assert (await third.until("error"))["code"] == "too_many_participants"
            assert await third.close_code() == 1013
        async with open_socket(small, KEY), open_socket(small, KEY) as native:
            assert (await native.until("error"))["code"] == "too_many_sessions"
            assert await native.close_code() == 1013
            async with open_socket(small, KEY, intent="transcription") as openai:
                with pytest.raises(ConnectionClosed, match="1013"):
                    await openai.connection.recv()


async def test_an_oversized_message_closes_with_1009(small):
    async with open_socket(small, KEY) as socket:
        await socket.connection.send(bytes(100_001))
        assert await socket.close_code() == 1009


async def test_a_trickle_cannot_hold_a_slot(small):
    async with open_socket(small, KEY) as socket:
        await socket.configure(silence_timeout_ms=10**7, hold_timeout_ms=10**7)
        trickle = asyncio.create_task(socket.say(bytes(1000), chunk_bytes=2, pause_s=0.3))
        assert (await socket.until("session.closed"))["reason"] == "idle"
        trickle.cancel()


async def test_a_client_that_never_reads_loses_its_socket(small):
    chatty = json.dumps({"type": "session.configure", "prompt": "word " * 3000})
    async with open_socket(small, KEY) as socket:
        socket.connection.transport.pause_reading()
        with pytest.raises(ConnectionClosed):  # noqa: PT012
            async with asyncio.timeout(60):
                for _ in range(20_000):
                    await socket.connection.send(chatty)


async def test_a_faulty_filter_ends_only_its_own_session(small):
    async with open_socket(small, KEY) as healthy, open_socket(small, KEY) as socket:
        await socket.configure(multi_speaker_filter={"name": "broken"})
        await socket.say(bytes(3200))
        assert not (await socket.until("error"))["recoverable"]
        assert await socket.close_code() == 1011
        await healthy.say(join("order"))
        assert says((await healthy.finish()).text, CLIPS["order"].text)


async def test_a_client_secret_opens_only_the_socket_with_its_options(small):
    body = {"session": {"audio": {"input": {"format": {"type": "audio/pcmu"}}}}}
    url = f"{small.url}/v1/realtime/client_secrets"
    secret = httpx.post(url, json=body, headers={"Authorization": f"Bearer {KEY}"}).json()["value"]
    assert httpx.post(url, headers={"Authorization": f"Bearer {secret}"}).status_code == 401
    offered = ["realtime", f"openai-insecure-api-key.{secret}"]
    async with open_socket(small, subprotocols=offered) as socket:
        session = (await socket.until("session.created"))["session"]
    assert socket.connection.subprotocol == "realtime"
    assert session["audio"]["input"]["format"] == {"type": "audio/pcmu"}


@pytest.mark.parametrize("key", [None, "wrong"])
async def test_no_socket_opens_without_the_key(small, key):
    with pytest.raises(InvalidStatus, match="401"):
        async with open_socket(small, key, intent="transcription"):
            pass


async def test_sigterm_delivers_the_pending_final():
    with running_server(workers=1) as server:
        async with open_socket(server, language="en") as socket:
            await socket.say(join("order"))
            await socket.configure()
            server.process.send_signal(signal.SIGTERM)
            assert (await socket.until("session.closed"))["reason"] == "server_shutdown"
            assert await socket.close_code() == 1001
        assert says(socket.text, CLIPS["order"].text)
        assert server.process.wait(30) == 0
