"""Every way of sending audio, over a stop and over a kill of the server."""

import asyncio
import signal
import sys

import pytest

from macaw.client import Client, FinalTranscript, SpeechStarted
from tests.support.clips import join, pcm16, wav
from tests.support.live import encode, side_by_side
from tests.support.relay import Relay
from tests.support.restarts import TURNS, check_calls_go_on, finals_of, plain
from tests.support.server import restartable_server

pytestmark = pytest.mark.full

REPLIES = join(2.1, *["weather", 1.3, "order", 0.6] * 4)
BOTH = {"multi_speaker_filter": {"name": "pass_through"}}


async def wav_file(session):
    await session.send(wav(TURNS[::2], 8000))


async def changing_format_with_commits(session):
    await session.configure(commit_strategy="manual", input_encoding="mulaw")
    for encoding, rate in [("mulaw", 16_000), ("pcm_f32le", 44_100)] * 5:
        await session.configure(input_encoding=encoding, input_sample_rate=rate)
        await session.send(encode(join(0.4, "order", 0.4), encoding, rate))
        await session.commit()


async def channels(session):
    await session.configure(input_channels=2, channel_participants=["agent", "caller"], **BOTH)
    await session.send(encode(side_by_side(TURNS, REPLIES)))


async def names(session):
    await session.configure(**BOTH)
    streams = {"ana": pcm16(TURNS), "bo": pcm16(REPLIES)}
    for start in range(0, len(streams["ana"]), 3201):
        for name, data in streams.items():
            await session.send(data[start : start + 3201], name)


@pytest.mark.parametrize("blow", [signal.SIGTERM, signal.SIGKILL], ids=["stop", "kill"])
@pytest.mark.parametrize(
    "senders",
    [[plain, wav_file, changing_format_with_commits], [channels, names]],
    ids=["one", "two"],
)
async def test_calls_go_on_with_the_same_turns_and_settings(tmp_path, blow, senders):
    await check_calls_go_on(tmp_path, blow, senders)


@pytest.mark.parametrize("comes_back", [True, False])
async def test_listen_prints_every_turn_or_fails_loudly(tmp_path, comes_back):
    (path := tmp_path / "call.raw").write_bytes(pcm16(TURNS))
    with restartable_server(tmp_path, "sleep 0.3") as (server, restart), path.open() as stdin:
        pipes = {"stdout": asyncio.subprocess.PIPE, "stderr": asyncio.subprocess.PIPE}
        command = [sys.executable, "-m", "macaw", "listen", "-", "--url", server.url]
        listen = await asyncio.create_subprocess_exec(*command, stdin=stdin, **pipes)
        first_line = await listen.stdout.readline()
        await restart(signal.SIGTERM) if comes_back else server.process.terminate()
        rest, errors = await listen.communicate()
    assert (len((first_line + rest).splitlines()) == 12) is comes_back
    assert listen.returncode == (0 if comes_back else 1)
    assert (b"lost in a shutdown" in errors) is not comes_back


@pytest.mark.parametrize("blow", [signal.SIGTERM, signal.SIGKILL], ids=["stop", "kill"])
async def test_all_of_a_room_hear_every_turn_once_though_one_comes_back_late(tmp_path, blow):
    speech = pcm16(join("order", 1))
    with restartable_server(tmp_path) as (server, restart):
        async with (
            Relay(server.port) as relay,
            Client(server.url).live(room="r", participant_id="ana", **BOTH) as ana,
            Client(relay.url).live(room="r", participant_id="bo") as bo,
        ):
            await ana.send(speech[:50_000])
            await anext(event async for event in bo if isinstance(event, SpeechStarted))
            relay.refusing = True
            await restart(blow)
            await ana.send(speech[50_000:])
            own = await anext(event async for event in ana if isinstance(event, FinalTranscript))
            relay.refusing = False
            await bo.send(speech)
            await bo.close()
            first, second = finals_of([event async for event in bo])
    assert first == own
    assert first.end_ms - first.start_ms == pytest.approx(second.end_ms - second.start_ms, abs=130)
    assert second.start_ms >= first.end_ms
