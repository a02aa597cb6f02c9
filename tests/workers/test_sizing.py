import os
from types import SimpleNamespace

import psutil
import pytest

from macaw.workers.sizing import (
    Plan,
    available_bytes,
    available_cores,
    plan_on_cpu,
    plan_on_gpus,
    widened,
)

GIB = 1 << 30


def write_files(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)


@pytest.mark.parametrize(
    ("groups", "limits", "cores"),
    [
        (None, {}, 16),
        ("0::/", {"cpu.max": "max 100000\n"}, 16),
        ("0::/", {"cpu.max": "200000 100000\n"}, 2),
        ("0::/", {"cpu.max": "150000 100000\n"}, 2),
        ("0::/", {"cpu.max": "10000 100000\n"}, 1),
        ("0::/", {"cpu.max": "6400000 100000\n"}, 16),
        ("0::/pod/app", {"pod/cpu.max": "300000 100000", "pod/app/cpu.max": "max 100000"}, 3),
        ("0::/as/the/host/sees/it", {"cpu.max": "400000 100000"}, 4),
        (
            "5:memory:/a\n4:cpu,cpuacct:/docker/a:b",
            {"cpu/cpu.cfs_quota_us": "250000\n", "cpu/cpu.cfs_period_us": "50000\n"},
            5,
        ),
        ("4:cpu:/", {"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, 16),
    ],
)
def test_a_containers_quota_limits_the_cores(tmp_path, monkeypatch, groups, limits, cores):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16), raising=False)
    write_files(tmp_path / "sys/fs/cgroup", limits)
    write_files(tmp_path, {"proc/self/cgroup": groups} if groups else {})
    assert available_cores(tmp_path) == cores


@pytest.mark.parametrize(
    ("groups", "limits", "free_bytes"),
    [
        ("0::/", {"memory.max": "max\n", "memory.stat": "anon 100\n"}, 9000),
        ("0::/a/b", {"a/memory.max": "4000\n", "a/memory.stat": "anon 100\nfile 3000\n"}, 3900),
        (
            "5:memory:/\n4:cpu:/",
            {
                "memory/memory.limit_in_bytes": "4000\n",
                "memory/memory.stat": "rss 1\ntotal_rss 500",
            },
            3500,
        ),
    ],
)
def test_a_containers_limit_limits_the_memory(tmp_path, monkeypatch, groups, limits, free_bytes):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=9000))
    write_files(tmp_path / "sys/fs/cgroup", limits)
    write_files(tmp_path, {"proc/self/cgroup": groups})
    assert available_bytes(tmp_path) == free_bytes


def on_cpu(cores, workers=None, threads=None, free_gib=1000):
    plan = plan_on_cpu(cores, free_gib * GIB, 3 * GIB, workers, threads)
    return plan.workers, plan.threads


@pytest.mark.parametrize("cores", [1, 2, 3, 8, 15, 16, 30, 64, 192])
def test_the_default_plan_uses_the_cores_without_exceeding_them(cores):
    workers, threads = on_cpu(cores)
    assert cores - threads < workers * threads <= cores


def test_settings_win_over_the_plan():
    assert on_cpu(8, 3, 5) == (3, 5)
    assert on_cpu(8, 2, None) == (2, 4)
    assert on_cpu(8, None, 2) == (4, 2)
    assert on_cpu(2, 6, None, free_gib=1) == (6, 1)
    assert on_cpu(2, None, 6) == (1, 6)


def test_little_memory_gives_fewer_and_wider_workers():
    assert on_cpu(8, free_gib=14) == (4, 2)
    assert on_cpu(8, threads=1, free_gib=14) == (4, 1)
    assert on_cpu(8, free_gib=1) == (1, 4)


@pytest.mark.parametrize(
    ("free_gib", "workers", "gpus", "is_short"),
    [
        ((80, 24), None, "0101", False),
        ((5, 24), None, "101", True),
        ((24, 1), None, "00", True),
        ((1, 2), None, "1", True),
        ((24, 24), 5, "01010", False),
        ((1, 24), 1, "1", False),
    ],
)
def test_a_gpu_gets_the_workers_that_fit_its_free_memory(free_gib, workers, gpus, is_short):
    free_bytes = {str(number): gib * GIB for number, gib in enumerate(free_gib)}
    plan = plan_on_gpus(8, free_bytes, 3 * GIB, workers, None)
    assert ("".join(plan.gpus), plan.workers) == (gpus, len(gpus))
    assert plan.is_short_of_memory == is_short


@pytest.mark.parametrize(
    ("plan", "cores", "turn_s", "wider"),
    [
        (Plan(2, 1), 2, 0.3, Plan(2, 1)),
        (Plan(2, 1), 2, 50, Plan(1, 2)),
        (Plan(1, 1), 1, 50, Plan(1, 1)),
        (Plan(8, 1), 8, 12, Plan(2, 4)),
        (Plan(12, 1), 12, 50, Plan(1, 8)),
        (Plan(16, 4), 64, 9, Plan(8, 8)),
    ],
)
def test_a_slow_model_trades_workers_for_threads(plan, cores, turn_s, wider):
    assert widened(plan, cores, turn_s) == wider
