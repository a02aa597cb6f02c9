import signal

import pytest

from macaw.client import Client, MacawError, live
from tests.support.clips import join, pcm16
from tests.support.live import open_socket
from tests.support.restarts import SLOW, TURNS, check_calls_go_on, finals_of, plain
from tests.support.server import scripted_server


async def test_a_call_goes_on_over_a_restart_with_the_same_turns_and_settings(tmp_path):
    await check_calls_go_on(tmp_path, signal.SIGTERM, [plain])


async def test_a_shutdown_says_how_far_it_got_and_a_client_left_alone_fails(tmp_path, monkeypatch):
    monkeypatch.setattr(live, "RESUME_WINDOW_S", 0.2)
    data, unfinished = pcm16(TURNS), pcm16(join("order"))
    with scripted_server(tmp_path, SLOW) as server:
        async with (
            open_socket(server) as bare,
            Client(server.url).live() as session,
        ):
            await session.send(unfinished)
            await session.configure()
            events = aiter(session)
            while (await anext(events)).type != "session.configured":
                pass
            await bare.say(data, chunk_bytes=3201)
            await bare.until("transcript.final")
            server.process.terminate()
            closed = await bare.until("session.closed")
            heard = []
            with pytest.raises(MacawError, match="lost in a shutdown"):  # noqa: PT012
                async for event in events:
                    heard.append(event)
    assert [final.reason for final in finals_of(heard)] == ["close"]
    assert heard[-1].received_bytes == len(unfinished)
    assert closed["received_bytes"] < len(data)
    assert closed["received_bytes"] % 2 == 0
    assert closed["received_bytes"] / 32 == pytest.approx(closed["total_duration_ms"], abs=1)
    assert closed["total_duration_ms"] - bare.finals[-1]["end_ms"] < 1200
