"""What a request costs on Ray, over what it costs on the local pool.

    python -m benchmarks.ray_overhead

The engine does nothing, so a request's time is the scheduler's and the transport's. It starts its
own cluster, a head and one node, in a network namespace that has only loopback. Both are on this
machine: between two machines, add the network's round trip and the time to send the audio.
"""

import asyncio
import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from macaw.engine import SAMPLE_RATE, Request
from macaw.models.catalog import Catalog
from macaw.settings import Settings
from macaw.workers.launch import running_scheduler
from macaw.workers.scheduling.requests import Priority
from tests.support.engine import write_manifest
from tests.support.ray_cluster import HEAD_ADDRESS, is_isolated, isolated, running_cluster

AUDIO_LENGTHS_S = (1, 5, 15, 28)
WARM_UP_REQUESTS = 20
REQUESTS = 200


async def time_requests_ms(folder: Path, ray_address: str | None) -> dict[int, list[float]]:
    settings = Settings(cache_dir=folder / "cache", workers=1, ray_address=ray_address)
    catalog = Catalog("scripted", folder)
    times_ms: dict[int, list[float]] = {}
    async with running_scheduler(settings, catalog) as scheduler:
        await scheduler.wait_ready()
        for length_s in AUDIO_LENGTHS_S:
            audio = np.random.default_rng(0).random(length_s * SAMPLE_RATE, dtype=np.float32)
            times_ms[length_s] = []
            for _ in range(WARM_UP_REQUESTS + REQUESTS):
                started_s = time.perf_counter()
                scheduled = scheduler.submit(catalog.default, Request(audio), Priority.FINAL)
                result = await scheduled.result
                times_ms[length_s].append(1000 * (time.perf_counter() - started_s))
                assert result.text == str(len(audio))
            del times_ms[length_s][:WARM_UP_REQUESTS]
    return times_ms


def main() -> None:
    if not is_isolated():
        command = isolated(sys.executable, "-m", "benchmarks.ray_overhead")
        os.execvp(command[0], command)
    with tempfile.TemporaryDirectory() as name:
        folder = write_manifest(name).parent
        local_ms = asyncio.run(time_requests_ms(folder, None))
        with running_cluster() as cluster:
            cluster.add_node()
            ray_ms = asyncio.run(time_requests_ms(folder, HEAD_ADDRESS))
    print(f"Milliseconds a request: the median (95th percentile) of {REQUESTS}, one at a time.\n")
    print("| Audio | Local pool | Ray | Ray's cost |\n|---|---|---|---|")
    for length_s in AUDIO_LENGTHS_S:
        local, ray = (np.percentile(times[length_s], [50, 95]) for times in (local_ms, ray_ms))
        cells = [f"{median:.1f} ({p95:.1f})" for median, p95 in (local, ray)]
        print(f"| {length_s} s | {cells[0]} | {cells[1]} | {ray[0] - local[0]:.1f} |")


if __name__ == "__main__":
    main()
