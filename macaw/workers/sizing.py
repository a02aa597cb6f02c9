"""How many workers a model gets, from the cores, GPUs and memory that are really there."""

import contextlib
import math
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import cycle, islice
from pathlib import Path

import psutil

WORKERS_PER_GPU = 2  # One computes while the other prepares its input.
CORES_PER_EXTRA_THREAD = 8
MAX_THREADS = 4
# A model that takes longer for the warm-up's turn gets more threads, up to this many.
SLOW_TURN_S, MAX_THREADS_IF_SLOW = 5.0, 8
# What a worker is taken to need besides its model's files.
WORKING_BYTES = 128 << 20
GPU_WORKING_BYTES = 1 << 30


@dataclass(frozen=True)
class Plan:
    workers: int
    threads: int
    gpus: tuple[str, ...] = ()
    """One for each worker, or none on the CPU."""
    is_short_of_memory: bool = False


def plan_on_cpu(
    cores: int, free_bytes: int, model_bytes: int, workers: int | None, threads: int | None
) -> Plan:
    """`workers` and `threads` are settings, which win.

    One-thread workers do the most work per core, but each holds a copy of the model, so a big
    machine gets wider workers before it gets more of them.
    """
    width = threads or _threads_each(cores, workers or CORES_PER_EXTRA_THREAD)
    wanted = workers or max(1, cores // width)
    fitting = max(1, free_bytes // (model_bytes + WORKING_BYTES))
    if workers or wanted <= fitting:
        return Plan(wanted, width)
    return Plan(fitting, threads or _threads_each(cores, fitting), is_short_of_memory=True)


def widened(plan: Plan, cores: int, turn_s: float) -> Plan:
    """Trades workers for threads where a turn takes too long on `plan.threads`."""
    if turn_s <= SLOW_TURN_S:
        return plan
    wanted = min(math.ceil(plan.threads * turn_s / SLOW_TURN_S), MAX_THREADS_IF_SLOW, cores)
    workers = min(plan.workers, cores // wanted)
    return replace(plan, workers=workers, threads=min(cores // workers, MAX_THREADS_IF_SLOW))


def plan_on_gpus(
    cores: int,
    free_bytes: Mapping[str, int],
    model_bytes: int,
    workers: int | None,
    threads: int | None,
) -> Plan:
    """The need is an estimate, so the emptiest GPU gets a try even if it seems too full."""
    emptiest_first = sorted(free_bytes, key=free_bytes.__getitem__, reverse=True)
    places = [
        gpu
        for count in range(1, WORKERS_PER_GPU + 1)
        for gpu in emptiest_first
        if free_bytes[gpu] >= count * (model_bytes + GPU_WORKING_BYTES)
    ]
    is_short = not workers and len(places) < WORKERS_PER_GPU * len(free_bytes)
    places = places or emptiest_first[:1]
    gpus = tuple(islice(cycle(places), workers or len(places)))
    return Plan(len(gpus), threads or _threads_each(cores, len(gpus)), gpus, is_short)


def _threads_each(cores: int, workers: int) -> int:
    return max(1, min(MAX_THREADS, cores // workers))


def folder_bytes(folder: Path) -> int:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


def available_cores(root: Path = Path("/")) -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    quotas = _read_cgroups(root, "cpu", ("cpu.cfs_quota_us", "cpu.cfs_period_us"), ("cpu.max",))
    for text in quotas:
        if quota := re.fullmatch(r"(\d+)\s+(\d+)\s*", text):  # No limit reads "max" or -1.
            cores = min(cores, math.floor(int(quota[1]) / int(quota[2]) + 0.5))
    return max(1, cores)


def available_bytes(root: Path = Path("/")) -> int:
    """A container's cached files count as free, since they give way."""
    free_bytes: int = psutil.virtual_memory().available
    old_names, names = ("memory.limit_in_bytes", "memory.stat"), ("memory.max", "memory.stat")
    for text in _read_cgroups(root, "memory", old_names, names):
        if limit := re.match(r"(\d+)\s.*^(?:anon|total_rss) (\d+)", text, re.DOTALL | re.MULTILINE):
            free_bytes = min(free_bytes, int(limit[1]) - int(limit[2]))
    return free_bytes


def _read_cgroups(
    root: Path, controller: str, v1_names: tuple[str, ...], v2_names: tuple[str, ...]
) -> Iterator[str]:
    """The named files as one text, of this process's group and of each one above it."""
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, group = line.split(":", 2)
        if controllers and controller not in controllers.split(","):
            continue
        mount = root / "sys/fs/cgroup" / (controller if controllers else "")
        path = Path(group.lstrip("/"))
        for folder in (path, *path.parents):
            with contextlib.suppress(OSError):
                names = v1_names if controllers else v2_names
                yield "\n".join((mount / folder / name).read_text() for name in names)
