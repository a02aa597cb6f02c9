"""Callers at the speed of speech, on a server whose engine sleeps."""

import asyncio
import contextlib

import httpx
import pytest
from websockets.asyncio.client import connect

from tests.support.clips import join, pcm16
from tests.support.live import Socket, open_socket
from tests.support.server import scripted_server

pytestmark = pytest.mark.full

SPEECH = pcm16(join(*["okay", 0.9] * 60))
PACED = {"chunk_bytes": 3200, "pause_s": 0.1}


async def is_admitted(socket):
    return (await socket.until("session.created", "error"))["type"] == "session.created"


@contextlib.asynccontextmanager
async def talking(server, data=SPEECH, pace=PACED, **query):
    async with open_socket(server, **query) as socket:
        socket.is_admitted = await is_admitted(socket)
        speech = asyncio.create_task(socket.say(data if socket.is_admitted else b"", **pace))
        yield socket
        speech.cancel()
        socket.cut()


async def test_only_calls_fill_a_server_and_a_resume_or_a_guest_still_gets_in(tmp_path):
    with scripted_server(tmp_path, always="sleep 0.25") as server:
        async with contextlib.AsyncExitStack() as stack:
            enter = stack.enter_async_context
            first = await enter(talking(server, room="meeting"))
            for _ in range(3):
                await first.until("transcript.final")
            others = [await enter(talking(server, pace={})) for _ in range(6)]
            others += await asyncio.gather(*(enter(talking(server, b"")) for _ in range(40)))
            assert all(socket.is_admitted for socket in others)
            callers = []
            while len(callers) < 20 and (caller := await enter(talking(server))).is_admitted:
                callers.append(caller)
                await caller.until("vad.speech_start")
            assert 3 <= len(callers) <= 9
            assert await caller.close_code() == 1013
            assert (await enter(talking(server, room="meeting"))).is_admitted
            token = callers[0].messages[0]["resume_token"]
            resumed = await enter(open_socket(server, resume_token=token, last_seq=1))
            assert (await resumed.until("session.resumed", "error"))["type"] == "session.resumed"
            metrics = httpx.get(f"{server.url}/metrics").text
        assert 'macaw_refused_sessions_total{reason="load"} 1.0' in metrics
        assert "MACAW_MAX_FINAL_WAIT_S" in server.log


async def test_a_callers_pings_are_answered_while_its_finals_wait(tmp_path):
    script = f"once {tmp_path / 'stalled'}; sleep 22"
    with scripted_server(tmp_path) as server:
        async with connect(server.socket_url, ping_interval=1, ping_timeout=5) as connection:
            socket = Socket(connection)
            reading = asyncio.create_task(socket.until("session.closed"))
            await socket.command(
                "session.configure", prompt=script, enable_partial_transcripts=False
            )
            await socket.say(pcm16(join(*["okay", 0.6] * 18)), chunk_bytes=640, pause_s=0.02)
            await socket.command("session.close")
            await reading
    assert len(socket.of("transcript.final")) == 18
