"""How many workers a machine should run, from the cores and GPUs that it really has."""

import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path

from macaw.models.manifest import Manifest

WORKERS_PER_GPU = 2  # One computes while the other prepares its input.
CORES_PER_EXTRA_THREAD = 8
MAX_THREADS = 4


def plan(cores: int, gpus: int, workers: int | None, threads: int | None) -> tuple[int, int]:
    """Fills in (workers, threads).

    One-thread workers do the most work per core, but each holds a copy of the model, so a big
    machine gets wider workers before it gets more of them.
    """
    if workers is None and gpus:
        workers = gpus * WORKERS_PER_GPU
    if threads is None:
        threads = max(1, min(MAX_THREADS, cores // (workers or CORES_PER_EXTRA_THREAD)))
    return workers or max(1, cores // threads), threads


def may_use_gpu(manifest: Manifest) -> bool:
    return str(manifest.engine_config.get("device", "auto")).strip().lower() != "cpu"


def visible_gpus(root: Path = Path("/")) -> list[str]:
    """Values for CUDA_VISIBLE_DEVICES, found without loading CUDA into the gateway."""
    present = [str(index) for index, _ in enumerate(root.glob("dev/nvidia[0-9]*"))]
    chosen = os.environ.get("CUDA_VISIBLE_DEVICES")
    if chosen is None or not present:
        return present
    return [name for name in map(str.strip, chosen.split(",")) if name not in ("", "-1")]


def available_cores(root: Path = Path("/")) -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    return max(1, min([cores, *(math.floor(quota + 0.5) for quota in _cgroup_quotas(root))]))


def _cgroup_quotas(root: Path) -> Iterator[float]:
    """In cores, of this process's group and of each one above it."""
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, group = line.split(":", 2)
        if controllers and "cpu" not in controllers.split(","):
            continue
        mount = root / "sys/fs/cgroup" / ("cpu" if controllers else "")
        names = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)
        path = Path(group.lstrip("/"))
        for folder in (path, *path.parents):
            with contextlib.suppress(OSError, ValueError):  # No limit reads "max" or -1.
                text = " ".join((mount / folder / name).read_text() for name in names)
                quota_us, period_us = map(int, text.split())
                if quota_us > 0:
                    yield quota_us / period_us
