"""Checks that upgrades and key reloads cut no call, and that usage equals the audio sent.

    python -m benchmarks.operations upgrades reloads usage
    python -m benchmarks.operations upgrades --model whisper-tiny --calls 2

It needs nginx and Deepgram's SDK, which `make test-all` installs. These check outcomes and not
speed, so the default engine is the tests' scripted one. Its text is the number of samples in a
turn, and so it shows any audio that is lost.
"""

import argparse
import asyncio
import contextlib
import io
import random
import signal
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Awaitable, Callable
from pathlib import Path

from deepgram import AsyncDeepgramClient

from macaw.client import Client, SessionResumed
from tests.support.clips import RATE, join, pcm16, wav
from tests.support.deepgram import RAW, on_loopback
from tests.support.nginx import Pair
from tests.support.operations import get, key_line, reload
from tests.support.relay import Relay
from tests.support.server import running_server, scripted_server

KEY = "the-callers-key"
FRAME_S = 0.1
JOB_EVERY_S, UPLOAD_EVERY_S, JOBS_AT_FIRST = 2, 2, 10
MAX_USAGE_ERROR, MAX_LOST_S = 0.001, 10
CALLS = [pcm16(join(0.3, *turns, 0.6)) for turns in (["order"], ["yes", 0.8, "train"], ["weather"])]
FILE = wav(join("story", 0.8))


class Traffic:
    """Calls, uploads and jobs through the proxy. Each must give what it gave in peace."""

    def __init__(self, pair: Pair) -> None:
        self.counts: Counter[str] = Counter()
        self.faults: list[str] = []
        self.sent_s = 0.0
        self.pair, self._client = pair, Client(pair.proxy.url, KEY)
        self._deepgram = AsyncDeepgramClient(api_key=KEY, environment=on_loopback(pair.proxy))
        self._random = random.Random(0)
        self._job_ids: list[str] = []
        self._is_over = False

    async def around(self, disturbance: Callable[[], Awaitable[None]], call_count: int) -> None:
        self._finals = {call: await self.call(call, pause_s=0) for call in CALLS}
        self._text = await self._upload()
        if not (self._text and all(self._finals.values())):
            sys.exit("There was no text even in peace, so there is nothing to compare.")
        for _ in range(JOBS_AT_FIRST):
            await self._submit_job()
        steps = [(self._check_call, 0)] * call_count
        steps += [(self._check_upload, UPLOAD_EVERY_S), (self._submit_job, JOB_EVERY_S)]
        await self.repeating(steps, disturbance)
        await asyncio.to_thread(self._check_jobs)

    async def repeating(self, steps: list, disturbance: Callable[[], Awaitable[None]]) -> None:
        async def repeat(step: Callable[[], Awaitable[None]], pause_s: float) -> None:
            await asyncio.sleep(2 * self._random.random())
            while not self._is_over:
                try:
                    await step()
                except Exception as error:
                    self.faults.append(f"{step.__name__}: {error!r}"[:300])
                    await asyncio.sleep(1)
                await asyncio.sleep(pause_s)

        self._is_over = False
        running = asyncio.gather(*(repeat(*step) for step in steps))
        await asyncio.sleep(3)
        await disturbance()
        self._is_over = True
        await running

    async def call(self, audio: bytes, pause_s: float) -> list[tuple[str, bool]]:
        """A close with an error raises."""
        async with self._deepgram.listen.v1.connect(model="nova-3", **RAW) as connection:
            await self._pace(connection.send_media, audio, pause_s)
            await connection.send_close_stream()
            results = [each async for each in connection if each.type == "Results"]
        return [(each.channel.alternatives[0].transcript, each.speech_final) for each in results]

    async def own_call(self, url: str, audio: bytes) -> None:
        async with Client(url, KEY).live() as session:
            await self._pace(session.send, audio, FRAME_S)
            await session.close()
            events = [event async for event in session]
        resumes = sum(isinstance(event, SessionResumed) for event in events)
        self.counts.update({"calls": 1, "resumes and moves": resumes})

    async def check_usage(self, calls: int) -> None:
        await asyncio.sleep(3)  # The other gateway's last counts have yet to be saved.
        used = get(self.pair.proxy, "/v1/usage", KEY).json()
        error = abs(used["audio_s"] - self.sent_s) / self.sent_s
        print(f"usage: {used['audio_s']:.2f} s of {self.sent_s:.2f} s sent, {error:.4%} off")
        if error > MAX_USAGE_ERROR or used["calls"] != calls:
            self.faults.append(
                f"usage has {used['audio_s']} s and {used['calls']} of {calls} calls"
            )

    async def _pace(self, send: Callable, audio: bytes, pause_s: float) -> None:
        started_s, size = time.monotonic(), round(2 * RATE * FRAME_S)
        for count, offset in enumerate(range(0, len(audio), size)):
            await asyncio.sleep(started_s + count * pause_s - time.monotonic())
            await send(frame := audio[offset : offset + size])
            self.sent_s += len(frame) / 2 / RATE

    async def _check_call(self) -> None:
        audio = self._random.choice(CALLS)
        finals = await self.call(audio, FRAME_S)
        self.counts.update(calls=1, turns=len(finals))
        if finals != self._finals[audio]:
            self.faults.append(f"a call gave {finals} for {self._finals[audio]}")

    async def _upload(self) -> str:
        transcript = await asyncio.to_thread(self._client.transcribe, io.BytesIO(FILE))
        self.sent_s += (len(FILE) - 44) / 2 / RATE
        return transcript.text

    async def _check_upload(self) -> None:
        if (text := await self._upload()) != self._text:
            self.faults.append(f"an upload gave {text!r} for {self._text!r}")
        self.counts["uploads"] += 1

    async def _submit_job(self) -> None:
        job = await asyncio.to_thread(self._client.jobs.submit, io.BytesIO(FILE))
        self._job_ids.append(job.id)
        self.sent_s += (len(FILE) - 44) / 2 / RATE

    def _check_jobs(self) -> None:
        for job_id in self._job_ids:
            job = self._client.jobs.wait(job_id)
            if job.status != "done" or self._client.jobs.result(job_id).text != self._text:
                self.faults.append(f"a job ended as {job}")
            self.counts["jobs"] += 1


async def upgrades(traffic: Traffic, keys_file: Path, options: argparse.Namespace) -> None:
    async def upgrade() -> None:
        for _ in range(options.upgrades):
            for name in "ab":
                if code := await traffic.pair.restart(name):
                    traffic.faults.append(f"a gateway exited with {code}")
            traffic.counts["upgrades of both gateways"] += 1

    await traffic.around(upgrade, options.calls)
    await traffic.check_usage(traffic.counts["calls"] + len(CALLS))


async def reloads(traffic: Traffic, keys_file: Path, options: argparse.Namespace) -> None:
    """Each replaces another name's value, and every tenth file is broken."""

    async def rotate() -> None:
        working = "none"
        for number in range(1, options.reloads + 1):
            value, is_broken = f"value-{number}", number % 10 == 0
            text = key_line("callers", KEY) + key_line("other", value)
            keys_file.write_text(text + "broken" * is_broken)
            for server in traffic.pair.gateways.values():
                await asyncio.to_thread(reload, server)
                replies = [
                    await asyncio.to_thread(get, server, "/v1/models", key)
                    for key in (working, value)
                ]
                if [reply.is_success for reply in replies] != [is_broken, not is_broken]:
                    traffic.faults.append(f"reload {number} left the wrong keys in force")
            working = working if is_broken else value
            traffic.counts["reloads of both gateways"] += 1

    await traffic.around(rotate, options.calls)
    await traffic.check_usage(traffic.counts["calls"] + len(CALLS))


async def usage(traffic: Traffic, keys_file: Path, options: argparse.Namespace) -> None:
    """Without a drain, so that calls are closed in mid-turn and send that audio again."""
    pair, audio = traffic.pair, b"".join(CALLS * 2)

    async def restart() -> None:
        for name in "abab":
            await asyncio.sleep(3)
            await pair.restart(name)
            traffic.counts["restarts"] += 1

    async with Relay(pair.proxy.port) as relay:

        async def call() -> None:
            await traffic.own_call(relay.url, audio)

        async def cut() -> None:
            relay.cut()

        await traffic.repeating([*[(call, 0)] * options.calls, (cut, 5)], restart)
    await traffic.check_usage(traffic.counts["calls"])

    earlier_s, traffic.sent_s = get(pair.proxy, "/v1/usage", KEY).json()["audio_s"], 0
    doomed = asyncio.create_task(traffic.call(2 * audio, FRAME_S))
    await asyncio.sleep(2 * MAX_LOST_S + 0.9)
    for server in pair.gateways.values():
        server.process.send_signal(signal.SIGKILL)
    with contextlib.suppress(Exception):
        await doomed
    await pair.start_again("a")
    lost_s = traffic.sent_s - get(pair.proxy, "/v1/usage", KEY).json()["audio_s"] + earlier_s
    print(f"SIGKILL: {lost_s:.1f} s of a call's {traffic.sent_s:.1f} s were not counted")
    if not 0 <= lost_s <= MAX_LOST_S:
        traffic.faults.append("a kill lost too much counting")


def main() -> None:
    parts = {part.__name__: part for part in (upgrades, reloads, usage)}
    parser = argparse.ArgumentParser(
        "python -m benchmarks.operations",
        None,
        __doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--model", help="a real model in place of the scripted engine")
    parser.add_argument("--calls", type=int, default=8, help="at the same time")
    parser.add_argument("--upgrades", type=int, default=10)
    parser.add_argument("--reloads", type=int, default=100)
    options, fault_count = parser.parse_args(), 0

    def serve(folder: Path, **settings: object) -> contextlib.AbstractContextManager:
        if options.model:
            return running_server(model=options.model, workers=1, **settings)
        return scripted_server(folder, "sleep 0.05", **settings)

    for name in options.parts:
        with tempfile.TemporaryDirectory() as folder:
            (keys_file := Path(folder, "keys")).write_text(key_line("callers", KEY))
            settings = {"keys_file": keys_file, "drain_s": 0 if name == "usage" else 60}
            with Pair(Path(folder), serve, **settings) as pair:
                asyncio.run(parts[name](traffic := Traffic(pair), keys_file, options))
                logs = "".join(server.log for server in pair.all_servers).splitlines()
                traffic.faults += [line[:2000] for line in logs if "Traceback" in line]
        counts = ", ".join(f"{count} {what}" for what, count in traffic.counts.items())
        print(
            f"{name}: {counts}; {len(traffic.faults)} faults", *traffic.faults, sep="\n", flush=True
        )
        fault_count += len(traffic.faults)
    sys.exit(bool(fault_count))


if __name__ == "__main__":
    main()
