"""What telling voices apart costs: each figure against the same work without it, or with less.

Set MACAW_SPEAKER_MODEL to an absolute path if the hub's copy is not to be had. On two cores
`upload` and `live` take about a minute each, and `length` takes 12.
"""

import argparse
import asyncio
from collections.abc import AsyncIterator
from pathlib import Path
from statistics import median

from benchmarks.corpus import Clip, random_call, read_clips
from benchmarks.live import measure_calls
from benchmarks.report import HEADER, Row, describe_machine
from benchmarks.servers import Server, macaw_server
from benchmarks.uploads import long_file, upload

BY_VOICE = {"response_format": "diarized_json"}
_WARM_UP_S = 60


async def _timed(
    server: Server, clips: list[Clip], seconds: int, **fields: str
) -> tuple[float, ...]:
    """An upload's time, the CPU time for it, and the peak of memory in MB."""
    with long_file(clips, seconds) as file, server.watching_memory() as readings_mb:
        before_s = server.cpu_s()
        reply = await upload(server, file, clips[0].language, **fields)
        return reply.elapsed_s, server.cpu_s() - before_s, max(readings_mb)


async def upload_rows(server: Server, clips: list[Clip], seconds: int) -> AsyncIterator[Row]:
    pairs = [
        (await _timed(server, clips, seconds, **BY_VOICE), await _timed(server, clips, seconds))
        for _ in range(2)
    ]
    voiced, plain = (
        list(map(median, zip(*runs, strict=True))) for runs in zip(*pairs, strict=True)
    )
    yield Row(f"Upload of {seconds} s with speakers, s", voiced[0], plain[0], at_most=1.5)
    yield Row("The same, CPU s", voiced[1], plain[1])


async def live_rows(server: Server, clips: list[Clip], turn_count: int) -> AsyncIterator[Row]:
    calls = [random_call(clips, turn_count, 0)]
    voiced = await measure_calls(server, calls, diarize=True)
    plain = await measure_calls(server, calls)
    yield Row("Final p50 with speakers, ms", voiced.final_p50_ms, plain.final_p50_ms, at_most=1.15)
    yield Row("CPU s for a second of the call", voiced.cpu_per_audio_s, plain.cpu_per_audio_s)


async def length_rows(server: Server, clips: list[Clip], seconds: int) -> AsyncIterator[Row]:
    short_s, _, short_mb = await _timed(server, clips, seconds // 10, **BY_VOICE)
    long_s, _, long_mb = await _timed(server, clips, seconds, **BY_VOICE)
    yield Row(f"Upload of {seconds} s against a tenth of it, s", long_s, short_s, at_most=11)
    yield Row("Its further peak memory, MB", long_mb - short_mb, at_most=300)


async def run(server: Server, clips: list[Clip], options: argparse.Namespace) -> None:
    await _timed(server, clips, _WARM_UP_S, **BY_VOICE)  # Each worker loads the model.
    parts = {
        "upload": (upload_rows, options.upload_seconds),
        "live": (live_rows, options.turns),
        "length": (length_rows, options.long_seconds),
    }
    for rows, size in map(parts.get, options.parts):
        async for row in rows(server, clips, size):
            print(row, flush=True)


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.speakers", description=__doc__)
    add = parser.add_argument
    add("--manifest", type=Path, required=True, help=read_clips.__doc__)
    add("--model", default="whisper-base")
    add("--parts", nargs="+", choices=["upload", "live", "length"], default=["upload", "live"])
    add("--upload-seconds", type=int, default=240)
    add("--turns", type=int, default=7)
    add("--long-seconds", type=int, default=3 * 3600)
    options = parser.parse_args()
    clips = read_clips(options.manifest)
    with macaw_server(options.model) as server:
        print(f"{options.model} on {describe_machine()}\n\n{HEADER}", flush=True)
        asyncio.run(run(server, clips, options))


if __name__ == "__main__":
    main()
