import signal
from functools import partial

import pytest

from macaw.client import Client, MacawError, live
from tests.support.clips import join, pcm16
from tests.support.live import open_socket
from tests.support.restarts import SLOW, TURNS, check_calls_go_on, finals_of, plain
from tests.support.server import restartable_server, scripted_server


@pytest.mark.full
async def test_a_call_goes_on_over_a_restart_with_the_same_turns_and_settings(tmp_path):
    await check_calls_go_on(tmp_path, signal.SIGTERM, [plain])


@pytest.mark.full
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


@pytest.mark.full
async def test_each_speaker_in_a_room_keeps_their_own_language_over_a_restart(tmp_path):
    async def languages(*sessions):
        found = []
        for session in sessions:
            await session.send(pcm16(join("order", 0.8)))
            async for event in session:
                if finals_of([event]) and event.participant_id == session.created.participant_id:
                    found.append(event.language)
                    break
        return found

    with restartable_server(tmp_path) as (server, restart):
        enter = partial(
            Client(server.url).live, room="r", multi_speaker_filter={"name": "pass_through"}
        )
        async with (
            enter(participant_id="ana", language="de") as ana,
            enter(participant_id="bo", language="fr") as bo,
        ):
            assert await languages(ana, bo) == ["de", "fr"]
            await restart(signal.SIGKILL)
            for session in (ana, bo):
                await anext(event async for event in session if event.type == "session.resumed")
            assert await languages(ana, bo) == ["de", "fr"]
