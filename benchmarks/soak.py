"""Keeps a server busy while its sockets are cut and its workers killed, and checks every reply.

    make soak
    make soak ARGS="--minutes 2 --manifest read.jsonl"
    make soak ARGS="--hot-words terms.txt --semantic --diarize"
    make soak ARGS="--light --model whisper-tiny --minutes 60"

Beside plain calls and uploads there are jobs, and a room with echo, redaction and viewers. Sessions
are captured, and the server reloads its files again and again.

Each call and file is first transcribed in peace. Every later run of it must give the same result.
Then, for a quarter as long again, the gateway itself is stopped and killed under its calls.
"""

import argparse
import asyncio
import contextlib
import io
import json
import random
import signal
import sys
import time
import uuid
from collections import Counter
from collections.abc import Awaitable, Callable
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple
from urllib.parse import urlsplit

import numpy as np
import psutil
from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import WebSocketException

from benchmarks.corpus import Call, make_call, pcm16, random_call, read_clips, wav
from benchmarks.live import FRAME_BYTES, FRAME_S
from benchmarks.report import describe_machine
from benchmarks.restarts import Final, Restarts
from benchmarks.servers import Server, macaw_server
from macaw.audio import SAMPLE_RATE
from macaw.client import (
    Client,
    FinalTranscript,
    LiveSession,
    MacawError,
    SessionResumed,
    Transcript,
)
from macaw.text.files import read_list
from tests.support.relay import Relay

TURNS_PER_CALL, VIEWER_COUNT = 6, 5
CUT_EVERY_S, RELOAD_EVERY_S, READING_EVERY_S, REPORT_EVERY_S = 10, 10, 2, 120
ECHO_GAIN, ECHO_DELAY_S = 0.2, 0.06
REDACT = ["numbers"]
SYNTHETIC_CLIPS = Path(__file__).parents[1] / "tests" / "clips" / "clips.jsonl"
ALLOWED_GROWTH = 1.1
GAUGES = {
    "memory, MB": Server.memory_mb,
    "gateway memory, MB": lambda server: server.gateway.memory_info().rss / 1e6,
    "threads": Server.threads,
    "file descriptors": Server.descriptors,
}


class Load(NamedTuple):
    stream_count: int = 4
    call_count: int = 8
    call_pause_s: int = 0
    file_pause_s: int = 3
    kill_every_s: int = 30
    has_partials: bool = True


LIGHT = Load(1, 3, call_pause_s=40, file_pause_s=90, kill_every_s=300, has_partials=False)


class Soak:
    def __init__(
        self, server: Server, calls: list[Call], settings: dict[str, Any], load: Load
    ) -> None:
        """Uploads get the `settings` that they have too."""
        self.counts: Counter[str] = Counter()
        self.faults: list[str] = []
        self.readings: dict[str, list[float]] = {name: [] for name in GAUGES}
        self._server = server
        self._calls, self._load = calls, load
        self._line = _line_with_echo(calls[0])
        self._line_finals: list[tuple[str, str]] = []
        self._random = random.Random(0)
        self._settings = settings
        self._finals: dict[Call, list[Final]] = {}
        self._files: dict[Call, Transcript] = {}
        self._jobs: dict[Call, Transcript] = {}
        self._killed_cpu_s = 0.0

    async def run(self, duration_s: float) -> None:
        for call in self._calls:
            self._finals[call] = await self._play(self._server.url, call, pause_s=0)
            self._files[call] = await self._upload(call)
            if not (self._finals[call] and self._files[call].text):
                sys.exit("A call gave no text even in peace, so there is nothing to compare.")
            self._jobs[call] = await self._run_job(call)
        self._line_finals, _ = await self._play_room(pause_s=0)
        if not any("[" in text for _, text in self._line_finals):
            sys.exit(f"Nothing was redacted even in peace: {self._line_finals}")
        load, self._began = self._load, (time.monotonic(), self._cpu_s())
        async with Relay(urlsplit(self._server.url).port) as relay:

            async def cut() -> None:
                relay.cut()

            urls = [self._server.url if n % 4 == 3 else relay.url for n in range(load.stream_count)]
            steps = [
                *[(partial(self._check_call, url), load.call_pause_s) for url in urls],
                (self._check_room, load.call_pause_s),
                (self._check_upload, load.file_pause_s),
                (self._check_job, load.file_pause_s),
                (cut, CUT_EVERY_S),
                (self._kill_worker, load.kill_every_s),
                (self._reload, RELOAD_EVERY_S),
                (self._report, REPORT_EVERY_S),
                (self._read_gauges, READING_EVERY_S),
            ]
            end_s = time.monotonic() + duration_s
            async with asyncio.timeout(duration_s + 300):
                await asyncio.gather(*(self._repeat(*step, end_s) for step in steps))
        await self._report()

    async def run_restarts(self, model: str, duration_s: float) -> None:
        restarts = Restarts(model, self._finals)
        async with asyncio.timeout(duration_s + 300):
            play = partial(self._play, pause_s=FRAME_S)
            await restarts.run(play, self._load.stream_count, duration_s)
        self.counts.update({f"{name} in restarts": n for name, n in restarts.counts.items()})
        self.faults += restarts.faults

    async def _repeat(
        self, step: Callable[[], Awaitable[None]], pause_s: int, end_s: float
    ) -> None:
        while time.monotonic() + pause_s < end_s:
            await asyncio.sleep(pause_s)
            try:
                await step()
            except (MacawError, WebSocketException, TimeoutError) as error:
                self.faults.append(repr(error))
                await asyncio.sleep(1)

    async def _play(self, url: str, call: Call, pause_s: float) -> list[Final]:
        live = Client(url).live(language=call.language, **self._settings)
        finals = await self._send(live, pcm16(call.audio), FRAME_BYTES, pause_s)
        return [Final(each.start_ms, each.end_ms, each.text, each.speaker) for each in finals]

    async def _send(
        self, live: LiveSession, data: bytes, frame_bytes: int, pause_s: float
    ) -> list[FinalTranscript]:
        started_s = time.monotonic()
        async with live as session:
            for count, offset in enumerate(range(0, len(data), frame_bytes)):
                await asyncio.sleep(started_s + count * pause_s - time.monotonic())
                await session.send(data[offset : offset + frame_bytes])
            await session.close()
            events = [event async for event in session]
        self.counts["resumes"] += sum(isinstance(event, SessionResumed) for event in events)
        return [event for event in events if isinstance(event, FinalTranscript)]

    async def _play_room(self, pause_s: float) -> tuple[list[tuple[str, str]], int]:
        """Returns the finals by participant, and how many viewers saw exactly those."""
        room = uuid.uuid4().hex
        async with contextlib.AsyncExitStack() as stack:
            url = f"{self._server.socket_url}?view_only=true&room={room}"
            viewers = [
                await stack.enter_async_context(connect(url, max_queue=None, proxy=None))
                for _ in range(VIEWER_COUNT)
            ]
            settings = {"input_channels": 2, "channel_participants": ["agent", "caller"]}
            settings |= {"multi_speaker_filter": {"name": "pass_through"}, "redact": REDACT}
            settings |= {"enable_partial_transcripts": self._load.has_partials}
            live = Client(self._server.url).live(room=room, language="en", **settings)
            finals = await self._send(live, self._line, 2 * FRAME_BYTES, pause_s)
            heard = [(final.participant_id, final.text) for final in finals if final.text]
            seen = [await _finals_seen_by(viewer) for viewer in viewers]
        return sorted(heard), seen.count(heard)

    async def _check_room(self) -> None:
        finals, agreeing = await self._play_room(FRAME_S)
        self.counts.update({"rooms with echo": 1, "turns": len(finals), "viewers": agreeing})
        if finals != self._line_finals:
            self.faults.append(f"a room's finals differ: {set(finals) ^ set(self._line_finals)}")
        if agreeing != VIEWER_COUNT:
            self.faults.append(f"{VIEWER_COUNT - agreeing} viewers saw other finals than the room")

    async def _run_job(self, call: Call) -> Transcript:
        def run() -> Transcript:
            jobs, file = Client(self._server.url).jobs, io.BytesIO(wav(call.audio))
            return jobs.result(jobs.wait(jobs.submit(file, language=call.language).id).id)

        return await asyncio.to_thread(run)

    async def _check_job(self) -> None:
        call = self._random.choice(self._calls)
        transcript = await self._run_job(call)
        self.counts["jobs"] += 1
        if transcript != self._jobs[call]:
            self.faults.append(f"a job gave {transcript} for {self._jobs[call]}")

    async def _reload(self) -> None:
        self._server.gateway.send_signal(signal.SIGHUP)
        self.counts["reloads"] += 1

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
            worker = self._random.choice(self._server.gateway.children())
            self._killed_cpu_s += sum(worker.cpu_times()[:2])
            worker.kill()
            self.counts["workers killed"] += 1

    def _cpu_s(self) -> float:
        return self._server.cpu_s() + self._killed_cpu_s + time.process_time()

    async def _report(self) -> None:
        elapsed_s = time.monotonic() - self._began[0]
        cores = (self._cpu_s() - self._began[1]) / elapsed_s
        so_far = f"{self.counts['turns']} turns, {len(self.faults)} faults, {cores:.2f} cores"
        print(f"{elapsed_s / 60:.0f} min: {so_far}", *self.faults[-1:], flush=True)

    async def _read_gauges(self) -> None:
        for name, read in GAUGES.items():
            self.readings[name].append(read(self._server))


def _line_with_echo(call: Call) -> bytes:
    """Two channels. The caller's holds an echo of the agent, and then the caller reads a code."""
    code = next(clip for clip in read_clips(SYNTHETIC_CLIPS) if "code" in clip.text)
    answer = make_call([code]).audio
    agent = call.audio[: round(SAMPLE_RATE * (call.turns[2].end_s + 1))]
    echo = ECHO_GAIN * np.roll(agent, round(ECHO_DELAY_S * SAMPLE_RATE))
    sides = np.concatenate([agent, np.zeros_like(answer)]), np.concatenate([echo, answer])
    return pcm16(np.stack(sides, axis=1))


async def _finals_seen_by(viewer: ClientConnection) -> list[tuple[str, str]]:
    await viewer.send('{"type": "session.close"}')
    async with asyncio.timeout(30):
        messages = [json.loads(text) async for text in viewer]
    finals = (each for each in messages if each["type"] == "transcript.final")
    return [(each["participant_id"], each["text"]) for each in finals if each["text"]]


def main() -> None:
    parser = argparse.ArgumentParser(
        "make soak", None, __doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--manifest", type=Path, default=SYNTHETIC_CLIPS)
    parser.add_argument("--model", default="whisper-base")
    parser.add_argument("--minutes", type=float, default=20)
    parser.add_argument("--hot-words", type=Path, metavar="FILE")
    parser.add_argument("--semantic", action="store_true", help="end turns by their meaning")
    parser.add_argument("--diarize", action="store_true", help="tell speakers apart by voice")
    parser.add_argument(
        "--light", action="store_true", help="one worker, little work, and no second part"
    )
    options = parser.parse_args()
    load = LIGHT if options.light else Load()
    settings = {
        "hot_words": read_list(options.hot_words) if options.hot_words else [],
        "commit_strategy": "semantic" if options.semantic else "vad",
        "diarize": options.diarize,
        "enable_partial_transcripts": load.has_partials,
    }
    own = {"MACAW_CAPTURE_DIR": "captures", "MACAW_MAX_CAPTURE_BYTES": "20MB"}
    own |= {"MACAW_WORKERS": "1", "MACAW_WORKER_THREADS": "1"} if options.light else {}
    clips = read_clips(options.manifest)
    with macaw_server(options.model, admits_all=options.light, **own) as server:
        calls = [random_call(clips, TURNS_PER_CALL, seed) for seed in range(load.call_count)]
        soak = Soak(server, calls, settings, load)
        asyncio.run(soak.run(60 * options.minutes))
        if "Traceback" in (log := server.log_path.read_text()):
            soak.faults.append(log[log.index("Traceback") :][:2000])
    if not options.light:
        asyncio.run(soak.run_restarts(options.model, max(45, 15 * options.minutes)))

    print(f"{options.minutes:g} min of {options.model} on {describe_machine()}")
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
