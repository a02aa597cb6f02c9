"""More callers than a server holds, and callers beside a client that takes all it can."""

import asyncio
import contextlib
import json
import time
from collections.abc import AsyncIterator, Coroutine, Sequence
from dataclasses import dataclass

import numpy as np
from websockets.asyncio.client import connect
from websockets.exceptions import ConnectionClosed

from benchmarks.corpus import GAP_S, Call, Clip, pcm16, random_call, wav
from benchmarks.live import Arrival, _delays_s, _send, measure_calls, open_socket, play
from benchmarks.report import Row
from benchmarks.servers import Server, macaw_server
from benchmarks.uploads import upload
from macaw.audio import SAMPLE_RATE

LAST_CALL_S = 40
CALLER_COUNT, CHANNEL_COUNT, UPLOAD_COUNT = 3, 8, 20
SETTLING_S = 5


@dataclass(frozen=True)
class Rush:
    per_s: float
    is_warm: bool
    """The gateway has just served a call."""
    times_held: float = 4


async def rush_rows(
    clips: Sequence[Clip], model: str, rush: Rush, held_count: int, lone_p95_ms: float
) -> AsyncIterator[Row]:
    """More callers arrive than the machine holds, and all who get in talk to the end."""
    count = round(rush.times_held * held_count)
    turn_s = np.mean([t.end_s - t.start_s + GAP_S for t in random_call(clips, 30, 0).turns])

    async def arrive(index: int) -> tuple[Call, list[Arrival]] | None:
        await asyncio.sleep(index / rush.per_s)
        turn_count = round(((count - index) / rush.per_s + LAST_CALL_S) / turn_s)
        return await _call_if_admitted(server, clips, max(1, turn_count), index)

    with macaw_server(model, admits_all=False) as server:
        if rush.is_warm:
            await play(server, random_call(clips, 2, count))
        served = [each for each in await asyncio.gather(*map(arrive, range(count))) if each]
    cut_count = sum(not heard or heard[-1][1]["type"] != "session.closed" for _, heard in served)
    finals_s = [final_s for each in served for _, final_s in _delays_s(*each)]
    p95_ms = 1000 * float(np.percentile(finals_s, 95))
    what = f"{count} callers at {rush.per_s:g} a second, {'warm' if rush.is_warm else 'cold'}"
    yield Row(f"{what}, sockets cut", cut_count, at_most=0)
    yield Row(f"{what}, final p95 over a lone caller's, ms", p95_ms - lone_p95_ms, at_most=4000)
    yield Row(
        f"{what}, the ladder's streams against those served", held_count, len(served), 1 / 0.7
    )


async def fair_share_rows(clips: Sequence[Clip], model: str, turn_count: int) -> AsyncIterator[Row]:
    calls = [random_call(clips, turn_count, seed) for seed in range(CALLER_COUNT)]
    rivals = {f"{CHANNEL_COUNT} unpaced channels": _flood, f"{UPLOAD_COUNT} uploads": _upload_many}
    with macaw_server(model, admits_all=False) as server:
        await play(server, random_call(clips, 1, 0), paced=False)
        alone = await measure_calls(server, calls)
        for name, rival in rivals.items():
            async with _beside(rival(server, random_call(clips, 12, CALLER_COUNT))):
                busy = await measure_calls(server, calls)
            what = f"{CALLER_COUNT} streams beside {name} against alone, final p50, ms"
            yield Row(what, busy.final_p50_ms, alone.final_p50_ms, 1.3)


async def _call_if_admitted(
    server: Server, clips: Sequence[Clip], turn_count: int, seed: int
) -> tuple[Call, list[Arrival]] | None:
    """With the library's default keepalive, which hangs up when a ping waits 20 s."""
    url = f"{server.socket_url}?language={clips[0].language}"
    async with connect(url, compression=None, max_queue=None) as socket:
        if json.loads(await socket.recv()).get("code") == "too_many_sessions":
            return None
        call, heard = await asyncio.to_thread(random_call, clips, turn_count, seed), []
        data, started_s = pcm16(call.audio), time.monotonic()
        sending = asyncio.create_task(_send(socket, data, started_s, paced=True))
        with contextlib.suppress(ConnectionClosed):
            async for text in socket:
                heard.append((time.monotonic() - started_s, json.loads(text)))
        await asyncio.gather(sending, return_exceptions=True)
    return call, heard


@contextlib.asynccontextmanager
async def _beside(rival: Coroutine[None, None, None]) -> AsyncIterator[None]:
    task = asyncio.create_task(rival)
    await asyncio.sleep(SETTLING_S)
    yield
    if not task.cancel():
        raise RuntimeError(f"the rival stopped before the calls did: {task}")
    await asyncio.wait([task])


async def _flood(server: Server, call: Call) -> None:
    shifted = [np.roll(call.audio, n * SAMPLE_RATE) for n in range(CHANNEL_COUNT)]
    data, size = pcm16(np.stack(shifted, axis=1)), 2 * CHANNEL_COUNT * SAMPLE_RATE
    settings = {
        "type": "session.configure",
        "input_channels": CHANNEL_COUNT,
        "channel_participants": [f"channel-{n}" for n in range(CHANNEL_COUNT)],
        "multi_speaker_filter": {"name": "pass_through"},
    }
    async with open_socket(server, call.language) as socket:
        await socket.send(json.dumps(settings))
        try:
            while True:
                for offset in range(0, len(data), size):
                    await socket.send(data[offset : offset + size])
                    await asyncio.sleep(0)
        finally:
            socket.transport.abort()  # A close would wait behind all that audio.


async def _upload_many(server: Server, call: Call) -> None:
    file = wav(call.audio)

    async def keep_uploading() -> None:
        while True:
            await upload(server, file, call.language)

    await asyncio.gather(*(keep_uploading() for _ in range(UPLOAD_COUNT)))
