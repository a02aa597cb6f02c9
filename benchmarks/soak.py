"""Keeps a server busy while its sockets are cut and its workers killed, and checks every reply.

    make soak
    make soak ARGS="--minutes 2 --manifest read.jsonl"
    make soak ARGS="--hot-words terms.txt --semantic --diarize"

Each call and file is first transcribed in peace. Every later run of it must give the same result.
Then, for a quarter as long again, the gateway itself is stopped and killed under its calls.
"""

import argparse
import asyncio
import contextlib
import io
import random
import sys
import time
from collections import Counter
from collections.abc import Awaitable, Callable
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any
from urllib.parse import urlsplit

import psutil

from benchmarks.corpus import Call, pcm16, random_call, read_clips, wav
from benchmarks.live import FRAME_BYTES, FRAME_S
from benchmarks.report import describe_machine
from benchmarks.restarts import Final, Restarts
from benchmarks.servers import Server, macaw_server
from macaw.client import Client, FinalTranscript, MacawError, SessionResumed, Transcript
from macaw.text.files import read_list
from tests.support.relay import Relay

STREAM_COUNT, CALL_COUNT, TURNS_PER_CALL = 4, 8, 6
KILL_EVERY_S, CUT_EVERY_S, UPLOAD_PAUSE_S, READING_EVERY_S = 30, 10, 3, 2
ALLOWED_GROWTH = 1.1
GAUGES = {
    "memory, MB": Server.memory_mb,
    "gateway memory, MB": lambda server: server.gateway.memory_info().rss / 1e6,
    "threads": Server.threads,
    "file descriptors": Server.descriptors,
}


class Soak:
    def __init__(self, server: Server, calls: list[Call], settings: dict[str, Any]) -> None:
        """Uploads get the `settings` that they have too."""
        self.counts: Counter[str] = Counter()
        self.faults: list[str] = []
        self.readings: dict[str, list[float]] = {name: [] for name in GAUGES}
        self._server = server
        self._calls = calls
        self._random = random.Random(0)
        self._settings = settings
        self._finals: dict[Call, list[Final]] = {}
        self._files: dict[Call, Transcript] = {}

    async def run(self, duration_s: float) -> None:
        for call in self._calls:
            self._finals[call] = await self._play(self._server.url, call, pause_s=0)
            self._files[call] = await self._upload(call)
            if not (self._finals[call] and self._files[call].text):
                sys.exit("A call gave no text even in peace, so there is nothing to compare.")
        async with Relay(urlsplit(self._server.url).port) as relay:

            async def cut() -> None:
                relay.cut()

            steps = [
                *[(partial(self._check_call, relay.url), 0)] * (STREAM_COUNT - 1),
                (partial(self._check_call, self._server.url), 0),
                (self._check_upload, UPLOAD_PAUSE_S),
                (cut, CUT_EVERY_S),
                (self._kill_worker, KILL_EVERY_S),
                (self._read_gauges, READING_EVERY_S),
            ]
            end_s = time.monotonic() + duration_s
            async with asyncio.timeout(duration_s + 300):
                await asyncio.gather(*(self._repeat(*step, end_s) for step in steps))

    async def run_restarts(self, model: str, duration_s: float) -> None:
        restarts = Restarts(model, self._finals)
        async with asyncio.timeout(duration_s + 300):
            await restarts.run(partial(self._play, pause_s=FRAME_S), STREAM_COUNT, duration_s)
        self.counts.update({f"{name} in restarts": n for name, n in restarts.counts.items()})
        self.faults += restarts.faults

    async def _repeat(
        self, step: Callable[[], Awaitable[None]], pause_s: int, end_s: float
    ) -> None:
        while time.monotonic() + pause_s < end_s:
            await asyncio.sleep(pause_s)
            try:
                await step()
            except MacawError as error:
                self.faults.append(repr(error))
                await asyncio.sleep(1)

    async def _play(self, url: str, call: Call, pause_s: float) -> list[Final]:
        data, started_s = pcm16(call.audio), time.monotonic()
        async with Client(url).live(language=call.language, **self._settings) as session:
            for count, offset in enumerate(range(0, len(data), FRAME_BYTES)):
                await asyncio.sleep(started_s + count * pause_s - time.monotonic())
                await session.send(data[offset : offset + FRAME_BYTES])
            await session.close()
            events = [event async for event in session]
        self.counts["resumes"] += sum(isinstance(event, SessionResumed) for event in events)
        finals = [event for event in events if isinstance(event, FinalTranscript)]
        return [Final(each.start_ms, each.end_ms, each.text, each.speaker) for each in finals]

    async def _upload(self, call: Call) -> Transcript:
        fields = {name: self._settings.get(name) for name in ("hot_words", "diarize")}
        transcribe, file = Client(self._server.url).transcribe, io.BytesIO(wav(call.audio))
        return await asyncio.to_thread(transcribe, file, language=call.language, **fields)

    async def _check_call(self, url: str) -> None:
        call = self._random.choice(self._calls)
        finals = await self._play(url, call, FRAME_S)
        self.counts.update(calls=1, turns=len(finals))
        if finals != self._finals[call]:
            self.faults.append(f"a call's finals differ: {set(finals) ^ set(self._finals[call])}")

    async def _check_upload(self) -> None:
        call = self._random.choice(self._calls)
        transcript = await self._upload(call)
        self.counts["uploads"] += 1
        if transcript != self._files[call]:
            self.faults.append(f"an upload gave {transcript} for {self._files[call]}")

    async def _kill_worker(self) -> None:
        with contextlib.suppress(IndexError, psutil.NoSuchProcess):
            self._random.choice(self._server.gateway.children()).kill()
            self.counts["workers killed"] += 1

    async def _read_gauges(self) -> None:
        for name, read in GAUGES.items():
            self.readings[name].append(read(self._server))


def main() -> None:
    parser = argparse.ArgumentParser(
        "make soak", None, __doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    synthetic_clips = Path(__file__).parents[1] / "tests" / "clips" / "clips.jsonl"
    parser.add_argument("--manifest", type=Path, default=synthetic_clips)
    parser.add_argument("--model", default="whisper-base")
    parser.add_argument("--minutes", type=int, choices=range(1, 241), default=20, metavar="1..240")
    parser.add_argument("--hot-words", type=Path, metavar="FILE")
    parser.add_argument("--semantic", action="store_true", help="end turns by their meaning")
    parser.add_argument("--diarize", action="store_true", help="tell speakers apart by voice")
    options = parser.parse_args()
    settings = {
        "hot_words": read_list(options.hot_words) if options.hot_words else [],
        "commit_strategy": "semantic" if options.semantic else "vad",
        "diarize": options.diarize,
    }
    clips = read_clips(options.manifest)
    with macaw_server(options.model, admits_all=False) as server:
        calls = [random_call(clips, TURNS_PER_CALL, seed) for seed in range(CALL_COUNT)]
        soak = Soak(server, calls, settings)
        asyncio.run(soak.run(60 * options.minutes))
        if "Traceback" in (log := server.log_path.read_text()):
            soak.faults.append(log[log.index("Traceback") :][:2000])
    asyncio.run(soak.run_restarts(options.model, max(45, 15 * options.minutes)))

    print(f"{options.minutes} min of {options.model} on {describe_machine()}")
    print(", ".join(f"{count} {name}" for name, count in soak.counts.items()))
    for name, readings in soak.readings.items():
        quarter = len(readings) // 4
        warm, last = median(readings[quarter : 2 * quarter]), median(readings[-quarter:])
        print(f"{name}: {warm:.0f} in the second quarter, {last:.0f} in the last")
        if last > warm * ALLOWED_GROWTH:
            soak.faults.append(f"{name} grew")
    print(f"{len(soak.faults)} faults", *soak.faults, sep="\n")
    sys.exit(bool(soak.faults))


if __name__ == "__main__":
    main()
