"""Times the same turns through each wire dialect, against Macaw's own at the same pause length.

    python -m benchmarks.dialects --manifest read.jsonl

Each turn is a session of its own, as Wyoming's always are, and goes through every dialect before
the next does, so that a drift of the machine meets all alike. To add a dialect, write a `Player`
and list it in `PLAYERS`.
"""

import argparse
import asyncio
import base64
import io
import json
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import soundfile
from scipy.signal import resample_poly
from websockets.asyncio.client import ClientConnection, connect
from wyoming.asr import Transcribe, Transcript
from wyoming.audio import AudioChunk, AudioStart, AudioStop
from wyoming.client import AsyncTcpClient

from benchmarks.corpus import Call, Clip, make_call, pcm16, read_clips
from benchmarks.live import FRAME_S
from benchmarks.report import HEADER, Row, describe_machine
from benchmarks.servers import Server, free_port, macaw_server
from macaw.audio import SAMPLE_RATE, Audio

PAUSE_MS = 300
MAX_RATIO = 1.1
LEAD_S, TAIL_S = 0.3, 0.8
MIN_TURN_S = 2


@dataclass
class Turn:
    """One playing of one turn."""

    server: Server
    wyoming_port: int
    call: Call
    started_s: float = 0.0

    @property
    def audio(self) -> Audio:
        start_s, end_s = self._bounds_s
        return self.call.audio[round(start_s * SAMPLE_RATE) : round(end_s * SAMPLE_RATE)]

    @property
    def speech_end_s(self) -> float:
        return self.call.turns[0].end_s - self._bounds_s[0]

    @property
    def _bounds_s(self) -> tuple[float, float]:
        return self.call.turns[0].start_s - LEAD_S, self.call.turns[0].end_s + TAIL_S

    def open(self, path: str) -> connect:
        return connect(f"ws{self.server.url.removeprefix('http')}{path}", compression=None)

    async def paced(self, data: bytes, bytes_per_s: int) -> AsyncIterator[bytes]:
        """Each frame once its last sample has been spoken."""
        size, self.started_s = round(bytes_per_s * FRAME_S), time.monotonic()
        for offset in range(0, len(data), size):
            frame = data[offset : offset + size]
            due_s = self.started_s + (offset + len(frame)) / bytes_per_s
            await asyncio.sleep(due_s - time.monotonic())
            yield frame


Player = Callable[[Turn], Awaitable[float]]
"""Plays the turn, and returns the monotonic time at which its last text arrived."""


async def last_text_s(
    socket: ClientConnection,
    sending: Awaitable[None],
    text_of: Callable[[dict[str, Any]], object],
    is_last: Callable[[dict[str, Any]], bool] = lambda message: False,
) -> float:
    task, arrivals_s = asyncio.ensure_future(sending), []
    async for frame in socket:
        if text_of(message := json.loads(frame)):
            arrivals_s.append(time.monotonic())
        if is_last(message):
            break
    await task
    if not arrivals_s:
        raise RuntimeError("a turn got no text")
    return arrivals_s[-1]


def _final_text(message: dict[str, Any]) -> object:
    return message["type"] == "transcript.final" and message["text"]


async def native(turn: Turn, **settings: object) -> float:
    async def send() -> None:
        settings["min_silence_duration_ms"] = PAUSE_MS
        await socket.send(json.dumps({"type": "session.configure", **settings}))
        async for frame in turn.paced(pcm16(turn.audio), 2 * SAMPLE_RATE):
            await socket.send(frame)
        await socket.send('{"type": "session.close"}')

    async with turn.open(f"/v1/realtime?protocol=native&language={turn.call.language}") as socket:
        return await last_text_s(socket, send(), _final_text)


async def openai_realtime(turn: Turn) -> float:
    settings = {
        "transcription": {"language": turn.call.language},
        "turn_detection": {"type": "server_vad", "silence_duration_ms": PAUSE_MS},
    }
    session = {"type": "transcription", "audio": {"input": settings}}
    data, open_items, is_cleared = pcm16(resample_poly(turn.audio, 3, 2)), set(), False

    async def send() -> None:
        await socket.send(json.dumps({"type": "session.update", "session": session}))
        async for frame in turn.paced(data, 48_000):
            audio = base64.b64encode(frame).decode()
            await socket.send(json.dumps({"type": "input_audio_buffer.append", "audio": audio}))
        await socket.send('{"type": "input_audio_buffer.clear"}')  # It has no close of its own.

    def is_last(message: dict[str, Any]) -> bool:
        nonlocal is_cleared
        is_cleared |= message["type"] == "input_audio_buffer.cleared"
        if message["type"] == "input_audio_buffer.committed":
            open_items.add(message["item_id"])
        elif message["type"].endswith(("transcription.completed", "transcription.failed")):
            open_items.discard(message["item_id"])
        return is_cleared and not open_items

    async with turn.open("/v1/realtime?protocol=openai") as socket:
        return await last_text_s(socket, send(), lambda each: each.get("transcript"), is_last)


async def deepgram(turn: Turn, route: str, text_of: Callable[[dict[str, Any]], object]) -> float:
    async def send() -> None:
        async for frame in turn.paced(pcm16(turn.audio), 2 * SAMPLE_RATE):
            await socket.send(frame)
        await socket.send('{"type": "CloseStream"}')

    query = f"encoding=linear16&sample_rate={SAMPLE_RATE}&language={turn.call.language}"
    async with turn.open(f"{route}&{query}") as socket:
        return await last_text_s(socket, send(), text_of)


async def wyoming(turn: Turn) -> float:
    """Its client ends the turn, here when the pause has lasted."""
    data = pcm16(turn.audio[: round((turn.speech_end_s + PAUSE_MS / 1000) * SAMPLE_RATE)])
    async with AsyncTcpClient("127.0.0.1", turn.wyoming_port) as client:
        await client.write_event(Transcribe(language=turn.call.language).event())
        await client.write_event(AudioStart(SAMPLE_RATE, 2, 1).event())
        async for frame in turn.paced(data, 2 * SAMPLE_RATE):
            await client.write_event(AudioChunk(SAMPLE_RATE, 2, 1, frame).event())
        await client.write_event(AudioStop().event())
        if not Transcript.from_event(await client.read_event()).text:
            raise RuntimeError("a turn got no text")
        return time.monotonic()


async def twilio(turn: Turn) -> float:
    """Both tracks, one of them silent. The text is timed at a listener."""
    soundfile.write(
        file := io.BytesIO(), resample_poly(turn.audio, 1, 2), 8000, "ULAW", format="RAW"
    )
    parameters = {"language": turn.call.language, "min_silence_duration_ms": str(PAUSE_MS)}
    start = {"callSid": "call", "tracks": ["inbound", "outbound"], "customParameters": parameters}

    def media(at_ms: int, frame: bytes) -> Iterable[str]:
        for track, data in (("inbound", frame), ("outbound", b"\xff" * len(frame))):
            payload = base64.b64encode(data).decode()
            body = {"track": track, "timestamp": str(at_ms), "payload": payload}
            yield json.dumps({"event": "media", "media": body})

    async def send() -> None:
        async with turn.open("/v1/twilio") as stream:
            await stream.send(json.dumps({"event": "start", "start": start}))
            sent_bytes = 0
            async for frame in turn.paced(file.getvalue(), 8000):
                for message in media(sent_bytes // 8, frame):
                    await stream.send(message)
                sent_bytes += len(frame)
            await stream.send('{"event": "stop"}')

    async with turn.open("/v1/realtime?room=call&listen_only=true") as listener:
        return await last_text_s(listener, send(), _final_text)


PLAYERS: dict[str, Player] = {
    "native": native,
    "openai": openai_realtime,
    "wyoming": wyoming,
    "twilio": twilio,
    "deepgram": partial(
        deepgram,
        route=f"/v1/listen?interim_results=true&endpointing={PAUSE_MS}",
        text_of=lambda each: each.get("is_final") and each["channel"]["alternatives"][0]["words"],
    ),
    "flux": partial(
        deepgram,
        route="/v2/listen?eot_threshold=0.7&eot_timeout_ms=2000",
        text_of=lambda each: each.get("event") == "EndOfTurn" and each["transcript"],
    ),
    "native semantic": partial(
        native, commit_strategy="semantic", turn_end_threshold=0.7, max_turn_silence_ms=2000
    ),
}
REFERENCES = {"flux": "native semantic"}
"""Where it is not `native`."""


async def measure(
    server: Server, wyoming_port: int, clips: list[Clip], names: list[str]
) -> dict[str, float]:
    """Each dialect's median, in ms from the end of speech to the final."""
    delays_ms: dict[str, list[float]] = {name: [] for name in names}
    await native(Turn(server, wyoming_port, make_call(clips[:1])))  # Warms Silero and the worker.
    for index, clip in enumerate(clips):
        first = index % len(names)
        for name in names[first:] + names[:first]:
            turn = Turn(server, wyoming_port, make_call([clip]))
            arrived_s = await PLAYERS[name](turn)
            delays_ms[name].append(1000 * (arrived_s - turn.started_s - turn.speech_end_s))
    return {name: median(values) for name, values in delays_ms.items()}


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.dialects", description=__doc__)
    others = [name for name in PLAYERS if not name.startswith("native")]
    parser.add_argument("--manifest", type=Path, required=True, help=read_clips.__doc__)
    parser.add_argument("--model", default="whisper-base")
    parser.add_argument("--turns", type=int, default=9, help=f"the shortest from {MIN_TURN_S} s up")
    parser.add_argument("--dialects", nargs="+", choices=others, default=others)
    options = parser.parse_args()
    clips = [clip for clip in read_clips(options.manifest) if clip.duration_s >= MIN_TURN_S]
    clips = sorted(clips, key=lambda clip: clip.duration_s)[: options.turns]
    if not clips:
        parser.error(f"{options.manifest} lists no clip of {MIN_TURN_S} s or more")
    port = free_port()
    references = {name: REFERENCES.get(name, "native") for name in options.dialects}
    names = list(dict.fromkeys([*references.values(), *references]))
    with macaw_server(options.model, MACAW_WYOMING_PORT=str(port)) as server:
        p50_ms = asyncio.run(measure(server, port, clips, names))
    print(f"{options.model} on {describe_machine()}\n\n{HEADER}")
    for name, reference in references.items():
        what = f"Final p50 through {name}, against {reference}, ms"
        print(Row(what, p50_ms[name], p50_ms[reference], at_most=MAX_RATIO))


if __name__ == "__main__":
    main()
