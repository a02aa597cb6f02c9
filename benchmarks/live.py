"""Plays calls to a server at the speed of speech, and times the text that comes back."""

import asyncio
import json
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from websockets.asyncio.client import ClientConnection, connect

from benchmarks.corpus import Call, error_rate_percent, pcm16
from benchmarks.servers import Server

FRAME_S = 0.02
FRAME_BYTES = 640
_STAGGER_S = 6

Arrival = tuple[float, dict[str, Any]]
"""An event, after the seconds from the call's first sample to its arrival."""


@dataclass(frozen=True)
class LiveFigures:
    final_p50_ms: float
    final_p95_ms: float
    first_text_p50_ms: float
    error_percent: float
    unanswered_turns: int
    cpu_per_audio_s: float
    peak_memory_mb: float


def open_socket(server: Server, language: str = "en", room: str = "") -> connect:
    url = f"{server.socket_url}?language={language}&room={room}"
    return connect(url, compression=None, ping_interval=None, max_queue=None)


async def play(
    server: Server, call: Call, paced: bool = True, partials: bool = True, **settings: Any
) -> list[Arrival]:
    async with open_socket(server, call.language, call.room) as socket:
        await socket.recv()
        if settings := settings | ({} if partials else {"enable_partial_transcripts": False}):
            await socket.send(json.dumps({"type": "session.configure", **settings}))
        started_s = time.monotonic()
        sending = asyncio.create_task(_send(socket, pcm16(call.audio), started_s, paced))
        arrivals = [(time.monotonic() - started_s, json.loads(text)) async for text in socket]
        await sending
    if errors := [event for _, event in arrivals if event["type"] == "error"]:
        raise RuntimeError(f"the server reported {errors[0]}")
    return arrivals


def transcript_of(arrivals: Sequence[Arrival]) -> str:
    return " ".join(event["text"] for _, event in arrivals if event["type"] == "transcript.final")


async def measure_calls(server: Server, calls: Sequence[Call], **settings: Any) -> LiveFigures:
    """All at once, but for starts that are spread over about one turn."""

    async def staggered(index: int) -> list[Arrival]:
        await asyncio.sleep(_STAGGER_S * index / len(calls))
        return await play(server, calls[index], **settings)

    cpu_before_s = server.cpu_s()
    with server.watching_memory() as readings_mb:
        heard = await asyncio.gather(*map(staggered, range(len(calls))))
    pairs = list(zip(calls, heard, strict=True))
    delays_s = [each for call, arrivals in pairs for each in _delays_s(call, arrivals)]
    first_s, final_s = zip(*delays_s, strict=True)
    audio_s = sum(len(pcm16(call.audio)) for call in calls) / FRAME_BYTES * FRAME_S
    return LiveFigures(
        final_p50_ms=1000 * float(np.percentile(final_s, 50)),
        final_p95_ms=1000 * float(np.percentile(final_s, 95)),
        first_text_p50_ms=1000 * float(np.percentile(first_s, 50)),
        error_percent=error_rate_percent(
            (call.text, transcript_of(arrivals), call.language) for call, arrivals in pairs
        ),
        unanswered_turns=sum(len(call.turns) for call in calls) - len(delays_s),
        cpu_per_audio_s=(server.cpu_s() - cpu_before_s) / audio_s,
        peak_memory_mb=max(readings_mb),
    )


async def _send(socket: ClientConnection, data: bytes, started_s: float, paced: bool) -> None:
    size = FRAME_BYTES if paced else 50 * FRAME_BYTES
    for count, offset in enumerate(range(0, len(data), size), 1):
        if paced:  # A frame can leave only once its last sample has been spoken.
            await asyncio.sleep(started_s + count * FRAME_S - time.monotonic())
        await socket.send(data[offset : offset + size])
    await socket.send('{"type": "session.close"}')


def _delays_s(call: Call, arrivals: Sequence[Arrival]) -> list[tuple[float, float]]:
    """For each turn that got text: onset to its first text, and end to its last final."""
    texts = [(at_s, event) for at_s, event in arrivals if event.get("text")]
    delays_s = []
    for turn in call.turns:
        finals = {
            event["segment_id"]: at_s
            for at_s, event in texts
            if event["type"] == "transcript.final"
            and event["start_ms"] / 1000 < turn.end_s
            and event["end_ms"] / 1000 > turn.start_s
        }
        if finals:
            first_s = min(at_s for at_s, event in texts if event["segment_id"] in finals)
            delays_s.append((first_s - turn.start_s, max(finals.values()) - turn.end_s))
    return delays_s
