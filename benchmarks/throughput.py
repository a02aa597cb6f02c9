"""The speed of files: one long, one short, and many short, beside another server and OpenVINO."""

import asyncio
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from itertools import accumulate, cycle, islice, takewhile
from statistics import fmean, median
from typing import TypeVar

import httpx
import numpy as np

from benchmarks import openvino
from benchmarks.corpus import Clip, error_rate_percent, wav
from benchmarks.report import Row
from benchmarks.servers import Server
from benchmarks.uploads import Reply, upload

_SHORT_S, _SHORT_COUNT = 5, 12
_FILES_AT_ONCE = 6  # Enough to keep the workers busy.
_Result = TypeVar("_Result")


async def upload_rows(
    ours: Server,
    theirs: Server,
    model: str,
    clips: Sequence[Clip],
    long_s: float,
    is_revision: bool,
) -> AsyncIterator[Row]:
    """The three take turns twice, the second time in reverse, so that drift favours none."""
    language = clips[0].language
    clips = [clip for clip in clips if clip.language == language]
    short = sorted(clips, key=lambda clip: abs(clip.duration_s - _SHORT_S))[:_SHORT_COUNT]
    heard = [*short, _joined(clips, long_s)]
    replies: dict[Server | None, list[list[Reply]]] = defaultdict(list)
    peaks_mb: dict[Server, float] = {}
    for server in (ours, theirs, None, None, theirs, ours):
        if server is None:
            audio = [clip.audio for clip in heard]
            replies[None].append(openvino.transcribe(model, audio, language))
            continue
        await upload(server, wav(short[0].audio), language)  # Warms it up.
        with server.watching_memory() as readings_mb:
            replies[server].append([await upload(server, wav(c.audio), language) for c in heard])
        peaks_mb[server] = max(readings_mb)

    def figures(runs: list[list[Reply]]) -> tuple[float, float, float]:
        return (
            1000 * median(reply.elapsed_s for run in runs for reply in run[:-1]),
            fmean(heard[-1].duration_s / run[-1].elapsed_s for run in runs),
            error_rate_percent([(heard[-1].text, runs[0][-1].text, language)]),
        )

    short_ms, speed, error_percent = figures(replies[ours])
    long = f"Upload of {heard[-1].duration_s / 60:.0f} min"
    for rival, name, most_time, least_speed in (
        (theirs, "", *((None, 1.4) if is_revision else (0.4, 1.3))),
        (None, " against OpenVINO", 0.85, 1.4),
    ):
        their_ms, their_speed, their_percent = figures(replies[rival])
        yield Row(f"Upload of {_SHORT_S} s{name}, p50, ms", short_ms, their_ms, most_time)
        yield Row(f"{long}{name}, times real time", speed, their_speed, at_least=least_speed)
        yield Row(f"{long}{name}, WER %", error_percent, their_percent)
    most_memory = 1.3 if is_revision else None
    yield Row(f"{long}, peak memory, MB", peaks_mb[ours], peaks_mb[theirs], most_memory)


async def many_files_row(ours: Server, theirs: Server, clips: Sequence[Clip], count: int) -> Row:
    """Each server gets one half of the files, and then the other half in the reverse order."""
    shortest = sorted(clips, key=lambda clip: clip.duration_s)[: max(1, len(clips) * 2 // 3)]
    files = list(islice(cycle(shortest), count))
    first, second = files[::2], files[1::2]
    await _as_jobs(ours, files[:2])  # Warms each up.
    await _as_uploads(theirs, files[:2])
    jobs_s = await _as_jobs(ours, first)
    uploads_s = await _as_uploads(theirs, first) + await _as_uploads(theirs, second)
    jobs_s += await _as_jobs(ours, second)
    audio_s = sum(clip.duration_s for clip in files)
    what = f"{count} files of {audio_s / count:.0f} s, as jobs against uploads, times real time"
    return Row(what, audio_s / jobs_s, audio_s / uploads_s, at_least=1.25)


async def _as_uploads(server: Server, clips: Sequence[Clip]) -> float:
    async with httpx.AsyncClient(base_url=server.url, timeout=3600) as client:
        started_s = time.time()
        await _for_each(clips, lambda clip: _post(client, "/v1/audio/transcriptions", clip))
        return time.time() - started_s


async def _as_jobs(server: Server, clips: Sequence[Clip]) -> float:
    """From the first submission to the end of the last job."""
    async with httpx.AsyncClient(base_url=server.url, timeout=3600) as client:
        started_s, ends_s = time.time(), []
        for job in reversed(await _for_each(clips, lambda clip: _post(client, "/v1/jobs", clip))):
            path = f"/v1/jobs/{job['id']}"
            while not (ended := (await client.get(path)).json())["finished_at"]:
                await asyncio.sleep(0.5)
            if ended["status"] != "done":
                raise RuntimeError(f"a job did not succeed: {ended}")
            ends_s.append(ended["finished_at"])
        return max(ends_s, default=started_s) - started_s


async def _post(client: httpx.AsyncClient, path: str, clip: Clip) -> dict:
    reply = await client.post(
        path, files={"file": wav(clip.audio)}, data={"language": clip.language}
    )
    return reply.raise_for_status().json()


async def _for_each(
    clips: Sequence[Clip], send: Callable[[Clip], Awaitable[_Result]]
) -> list[_Result]:
    room = asyncio.Semaphore(_FILES_AT_ONCE)

    async def in_turn(clip: Clip) -> _Result:
        async with room:
            return await send(clip)

    return await asyncio.gather(*map(in_turn, clips))


def _joined(clips: Sequence[Clip], duration_s: float) -> Clip:
    """Whole clips, over and over, until they last that long."""
    starts_s = accumulate((clip.duration_s for clip in cycle(clips)), initial=0)
    count = len(list(takewhile(lambda start_s: start_s < duration_s, starts_s)))
    chosen = list(islice(cycle(clips), count))
    audio = np.concatenate([clip.audio for clip in chosen])
    return Clip(audio, " ".join(clip.text for clip in chosen), clips[0].language)
