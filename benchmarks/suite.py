"""The parts of the benchmark. Each yields rows, and keeps one server busy at a time."""

import asyncio
import contextlib
import sys
import tempfile
from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby
from operator import attrgetter
from pathlib import Path
from random import Random
from statistics import fmean

import numpy as np

from benchmarks import openvino
from benchmarks.choices import choice_rows, error_percent_of, hear_by_turns, hear_each
from benchmarks.corpus import Clip, error_rate_percent, make_call, random_call, read_clips, wav
from benchmarks.crowds import Rush, fair_share_rows, rush_rows
from benchmarks.live import LiveFigures, measure_calls, play, transcript_of
from benchmarks.overheads import frame_cost_ms, idle_cost
from benchmarks.report import Row, draw_ladder
from benchmarks.servers import Server, baseline_server, macaw_server, revision_server
from benchmarks.stalls import stall_rows
from benchmarks.throughput import many_files_row, upload_rows
from benchmarks.uploads import long_file, upload

TAIL_LIMIT_MS = 2000
LADDER = (1, 2, 3, 4, 8, 12, 14, 16, 18, 20, 24, 28, 32, 40, 48, 56, 64, 80, 96, 128)
# A server this far under the limit may leave out the next few rungs.
_EASY_TAIL_MS = 700
_IDLE_SOCKETS = 100


@dataclass
class Suite:
    clips: list[Clip]
    model: str
    turn_count: int
    accuracy_manifests: list[Path]
    plot_path: Path | None
    held_count: int | None = None
    against: Path | None = None
    """Where another commit is installed, to take the baseline's place."""
    rungs: Sequence[int] = LADDER
    order_count: int = 1
    rushes: Sequence[Rush] = ()
    upload_s: float = 600
    longest_upload_s: int = 3 * 3600
    file_count: int = 200
    _ladders: dict[str, dict[int, LiveFigures]] = field(default_factory=dict)

    @property
    def _servers(self) -> dict[str, Callable[[str], AbstractContextManager[Server]]]:
        if self.against:
            return {
                "Macaw": macaw_server,
                self.against.name: partial(revision_server, self.against),
            }
        return {"Macaw": macaw_server, "Baseline": baseline_server}

    @contextlib.contextmanager
    def _both_servers(self) -> Iterator[tuple[Server, Server]]:
        """The one that is not being measured is idle. Jobs go to a store of their own."""
        _, start_theirs = self._servers.values()
        with (
            tempfile.TemporaryDirectory() as folder,
            macaw_server(self.model, MACAW_DATA_DIR=folder) as ours,
            start_theirs(self.model) as theirs,
        ):
            yield ours, theirs

    async def latency(self) -> AsyncIterator[Row]:
        ours, theirs = [await self._streams(name, 1) for name in self._servers]
        p50, p95, first = (1.0, 0.9, 1.0) if self.against else (1 / 3, 0.45, 1 / 4)
        yield Row("One stream, final p50, ms", ours.final_p50_ms, theirs.final_p50_ms, p50)
        yield Row("One stream, final p95, ms", ours.final_p95_ms, theirs.final_p95_ms, p95)
        first_ms = ours.first_text_p50_ms, theirs.first_text_p50_ms
        yield Row("One stream, first text p50, ms", *first_ms, first)
        yield Row("One stream, WER %", ours.error_percent, theirs.error_percent)
        yield Row("One stream, turns with no text", ours.unanswered_turns, theirs.unanswered_turns)
        cpu_ms = 1000 * ours.cpu_per_audio_s, 1000 * theirs.cpu_per_audio_s
        yield Row("One stream, CPU ms per audio s", *cpu_ms)

    async def load(self) -> AsyncIterator[Row]:
        _, rival = self._servers
        ours = await self._streams("Macaw", 8)
        theirs = await self._streams(rival, 8 if self.against else 1)
        what = "Eight streams" if self.against else "Eight streams against the baseline's one"
        p50, memory = (None, 1.3) if self.against else (1, 2)
        yield Row(f"{what}, final p50, ms", ours.final_p50_ms, theirs.final_p50_ms, p50)
        yield Row(f"{what}, peak memory, MB", ours.peak_memory_mb, theirs.peak_memory_mb, memory)
        yield Row("Eight streams, first text p50, ms", ours.first_text_p50_ms)

    async def beside(self) -> AsyncIterator[Row]:
        alone = await self._streams("Macaw", 1)
        with macaw_server(self.model) as server, long_file(self.clips, 3 * 3600) as file:
            uploading = asyncio.create_task(upload(server, file, self.clips[0].language))
            await asyncio.sleep(8)
            busy = await measure_calls(server, [random_call(self.clips, self.turn_count, 0)])
            if not uploading.cancel():
                raise RuntimeError(f"the upload ended before the call did: {uploading}")
            with contextlib.suppress(asyncio.CancelledError):
                await uploading
        what = "One stream beside a long upload against alone, final p95, ms"
        yield Row(what, busy.final_p95_ms, alone.final_p95_ms, 2)

    async def ladder(self) -> AsyncIterator[Row]:
        _, rival = self._servers
        theirs = await self._most_streams(rival)
        ours = await self._most_streams("Macaw", theirs)
        least = 1.33 if self.against else None
        yield Row("Most streams with final p95 under 2 s", ours, theirs, at_least=least)
        if ours:
            full = self._ladders["Macaw"][ours]
            yield Row("At that many streams, CPU s per audio s", full.cpu_per_audio_s)
        if self.against and theirs:
            peaks_mb = [self._ladders[name][theirs].peak_memory_mb for name in self._servers]
            yield Row(f"{theirs} streams, peak memory, MB", *peaks_mb, 1.3)
        if self.plot_path:
            ladders = {name: self._ladders[name] for name in self._servers}
            draw_ladder(self.plot_path, ladders, TAIL_LIMIT_MS)

    async def overload(self) -> AsyncIterator[Row]:
        lone_ms = (await self._streams("Macaw", 1)).final_p95_ms
        held_count = self.held_count or max(1, await self._most_streams("Macaw"))
        for rush in self.rushes:
            async for row in rush_rows(self.clips, self.model, rush, held_count, lone_ms):
                yield row

    def shares(self) -> AsyncIterator[Row]:
        return fair_share_rows(self.clips, self.model, max(1, self.turn_count // 3))

    def stalls(self) -> AsyncIterator[Row]:
        return stall_rows(self.model)

    async def uploads(self) -> AsyncIterator[Row]:
        openvino.export(self.model)
        with self._both_servers() as servers:
            sizes = self.model, self.clips, self.upload_s
            async for row in upload_rows(*servers, *sizes, is_revision=bool(self.against)):
                yield row

    async def files(self) -> AsyncIterator[Row]:
        with self._both_servers() as servers:
            yield await many_files_row(*servers, self.clips, self.file_count)

    async def hours(self) -> AsyncIterator[Row]:
        times_s, peaks_mb = [], []
        for duration_s in (self.longest_upload_s, self.longest_upload_s // 10):
            with (
                long_file(self.clips, duration_s) as file,
                macaw_server(self.model) as server,
                server.watching_memory() as readings_mb,
            ):
                times_s.append((await upload(server, file, self.clips[0].language)).elapsed_s)
            peaks_mb.append(max(readings_mb))
        what = f"Upload of {self.longest_upload_s / 60:g} min against a tenth of it"
        yield Row(f"{what}, s", *times_s, 11)
        yield Row(f"{what}, peak memory, MB", *peaks_mb, 1.2)

    async def overheads(self) -> AsyncIterator[Row]:
        with macaw_server(self.model) as server:
            cores, each_mb = await idle_cost(server, _IDLE_SOCKETS)
        yield Row(f"{_IDLE_SOCKETS} idle sockets, cores", cores, at_most=0.6)
        yield Row(f"{_IDLE_SOCKETS} idle sockets, MB each", each_mb, at_most=1)
        cost_ms = frame_cost_ms(self.clips)
        yield Row("Preprocessing and VAD for 32 ms at 48 kHz, ms", cost_ms, at_most=0.4)

    async def accuracy(self) -> AsyncIterator[Row]:
        with self._both_servers() as (ours, theirs):
            for manifest in self.accuracy_manifests:
                clips = read_clips(manifest)
                if not any(clip.text for clip in clips):
                    heard = [(await hear_each(server, clips))[0] for server in (ours, theirs)]
                    counts = (sum(bool(text.strip()) for text in texts) for texts in heard)
                    yield Row(f"Clips with text, {manifest.stem}", *counts, points_over=1)
                    continue
                # An upload's errors move with where its windows happen to be cut.
                seeds = range(1, self.order_count)
                shuffled = [Random(seed).sample(clips, len(clips)) for seed in seeds]
                for route, orders in (("live", [clips]), ("upload", [clips, *shuffled])):
                    rates = [
                        fmean([await error_rate(server, order, route) for order in orders])
                        for server in (ours, theirs)
                    ]
                    yield Row(
                        f"WER %, {manifest.stem}, {route}",
                        *rates,
                        points_over=0.3 if self.against else 0.5,
                    )

    async def calls(self) -> AsyncIterator[Row]:
        most = 0.8 if self.against and self.model == "whisper-small" else None
        with self._both_servers() as servers:
            for manifest in self.accuracy_manifests:
                clips = read_clips(manifest)
                texts, cpu_s = zip(*await hear_by_turns(servers, clips), strict=True)
                what = f"{manifest.stem}, a session each"
                yield Row(f"CPU ms per audio s, {what}", *(1000 * each for each in cpu_s), most)
                rates = (error_percent_of(clips, each) for each in texts)
                yield Row(f"WER %, {what}", *rates, points_over=0.3 if self.against else 0.5)

    def choices(self) -> AsyncIterator[Row]:
        calls = [clip for manifest in self.accuracy_manifests for clip in read_clips(manifest)]
        return choice_rows(self.clips, calls, max(1, self.turn_count // 3))

    async def _most_streams(self, name: str, first_count: int = 0) -> int:
        """Climbs from that rung, or goes down from it if it is already too many."""
        most, tail_ms = 0, 0.0
        for count in self.rungs:
            if count < first_count or (
                tail_ms < _EASY_TAIL_MS and count in (2, 3) and count != first_count
            ):
                continue
            tail_ms = (await self._streams(name, count)).final_p95_ms
            print(f"{name}, {count} streams: final p95 {tail_ms:.0f} ms", file=sys.stderr)
            if tail_ms >= TAIL_LIMIT_MS:
                break
            most = count
        lower = [count for count in self.rungs if count < first_count]
        return await self._most_streams(name, lower[-1]) if lower and not most else most

    async def _streams(self, name: str, count: int) -> LiveFigures:
        ladder = self._ladders.setdefault(name, {})
        if count not in ladder:
            turn_count = self.turn_count if count == 1 else max(1, self.turn_count // 3)
            calls = [random_call(self.clips, turn_count, seed) for seed in range(count)]
            with self._servers[name](self.model) as server:
                await play(server, random_call(self.clips, 1, count), paced=False)  # Warms it up.
                ladder[count] = await measure_calls(server, calls)
        return ladder[count]


async def error_rate(server: Server, clips: list[Clip], route: str) -> float:
    """Each language's clips go as one unpaced call, or as one file."""
    results = []
    language_of = attrgetter("language")
    for language, group in groupby(sorted(clips, key=language_of), language_of):
        call = make_call(same := list(group))
        if route == "live":
            text = transcript_of(await play(server, call, paced=False))
        else:
            audio = np.concatenate([clip.audio for clip in same])
            text = (await upload(server, wav(audio), language)).text
        results.append((call.text, text, language))
    return error_rate_percent(results)


PARTS = (
    "latency",
    "load",
    "beside",
    "ladder",
    "overload",
    "shares",
    "stalls",
    "uploads",
    "files",
    "hours",
    "overheads",
    "accuracy",
)
FURTHER_PARTS = ("calls", "choices")
