import os

import pytest

from macaw.models.cache import ModelCache
from macaw.workers.local import pool as local_pool
from macaw.workers.sizing import available_cores, plan, visible_gpus
from tests.support.workers import manifest_of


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


@pytest.mark.parametrize("cores", [1, 2, 3, 8, 15, 16, 30, 64, 192])
def test_the_default_plan_uses_the_cores_without_exceeding_them(cores):
    workers, threads = plan(cores, 0, None, None)
    assert cores - threads < workers * threads <= cores


def test_settings_win_over_the_plan():
    assert plan(8, 0, 3, 5) == (3, 5)
    assert plan(8, 0, 2, None) == (2, 4)
    assert plan(8, 0, None, 2) == (4, 2)
    assert plan(2, 0, 6, None) == (6, 1)
    assert plan(2, 0, None, 6) == (1, 6)


@pytest.mark.parametrize(
    ("chosen", "gpus"), [(None, ["0", "1"]), ("1", ["1"]), ("", []), ("-1", [])]
)
def test_gpus_are_found_by_their_device_files(tmp_path, monkeypatch, chosen, gpus):
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    if chosen is not None:
        monkeypatch.setenv("CUDA_VISIBLE_DEVICES", chosen)
    assert visible_gpus(tmp_path) == []
    write_files(tmp_path / "dev", dict.fromkeys(["nvidia2", "nvidia5", "nvidiactl"], ""))
    assert visible_gpus(tmp_path) == gpus


async def test_workers_spread_over_the_gpus_unless_the_manifest_says_cpu(tmp_path, monkeypatch):
    monkeypatch.setattr(local_pool, "visible_gpus", lambda: ["0", "1"])
    pool = local_pool.LocalPool(ModelCache(tmp_path), None, None)
    model = manifest_of("model")
    workers = [pool.create_worker(model) for _ in range(pool.capacity(model))]
    pool.create_worker(manifest_of("model", engine_config={"device": "CPU"}))
    assert pool.workers_by_gpu == {"0": 2, "1": 2}
    await workers[0].stop()
    assert pool.workers_by_gpu == {"0": 1, "1": 2}
