"""With a made-up driver: no test runs on a GPU."""

import asyncio
import contextlib
import os
import re

import pytest

from macaw.errors import ConfigurationError
from macaw.settings import Settings
from macaw.workers import gpus, sizing
from macaw.workers.local import pool as local_pool
from macaw.workers.local import preparation
from tests.support.engine import ScriptedEngine
from tests.support.server import running_server
from tests.support.workers import manifest_of

GIB = 1 << 30
CORES = 3
OUT_OF_MEMORY, NO_DEVICE = 2, 100


class Driver:
    """Of libcuda, what a survey calls. Each function returns 0 or an error's number."""

    def __init__(self, *free_bytes):
        self._free_bytes = free_bytes

    def cuInit(self, flags):
        return 0 if self._free_bytes else NO_DEVICE

    def cuDeviceGetCount(self, count):
        count[0] = len(self._free_bytes)

    def cuDeviceGet(self, device, number):
        device[0] = number

    def cuDevicePrimaryCtxRetain(self, context, device):
        context[0] = device.value + 1
        return 0 if self._free_bytes[device.value] else OUT_OF_MEMORY

    def cuCtxSetCurrent(self, context):
        self._current = context.value - 1

    def cuMemGetInfo_v2(self, free, total):
        free[0] = self._free_bytes[self._current]


class CpuEngine(ScriptedEngine):
    @classmethod
    def uses_gpu(cls, config):
        return False


class EngineWithoutItsLibrary(ScriptedEngine):
    @classmethod
    def uses_gpu(cls, config):
        raise ValueError("install the library")


def survey_two_gpus(engine, config):
    """Runs in the survey's own process."""
    gpus.load_driver = lambda: Driver(80 * GIB, 3 * GIB // 2)
    os.environ.pop("CUDA_VISIBLE_DEVICES", None)
    return gpus.survey_gpus(engine, config)


def survey_that_crashes(engine, config):
    os._exit(1)


@pytest.mark.parametrize(
    ("driver", "chosen", "free_bytes"),
    [
        (None, "0", {}),
        (Driver(), "", {}),
        (Driver(5 * GIB, 0, 7), None, {"0": 5 * GIB, "1": 0, "2": 7}),
        (Driver(5, 7), "3, GPU-ab12,-1,0", {"3": 5, "GPU-ab12": 7}),
    ],
)
def test_the_driver_tells_the_gpus_and_their_free_memory(monkeypatch, driver, chosen, free_bytes):
    monkeypatch.setattr(gpus, "load_driver", lambda: driver)
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    if chosen is not None:
        monkeypatch.setenv("CUDA_VISIBLE_DEVICES", chosen)
    assert gpus.survey_gpus(manifest_of("model").engine, {}) == gpus.GpuSurvey(free_bytes)


@pytest.fixture
def gpus_of_workers(tmp_path, monkeypatch):
    """Loads a model on a machine with two GPUs, and gives what each of its workers may see."""
    monkeypatch.setattr(local_pool, "load_driver", Driver)
    monkeypatch.setattr(sizing, "available_cores", lambda: CORES)
    monkeypatch.setattr(preparation, "survey_gpus", survey_two_gpus)

    async def load(engine="ScriptedEngine", engine_config=None, **settings):
        seen = tmp_path / "seen"
        note = f"open('{seen}', 'a').write(os.environ['CUDA_VISIBLE_DEVICES'] + ',')"
        config = {"on_load": f"eval {note}", **(engine_config or {})}
        manifest = manifest_of("model", engine=f"{__name__}:{engine}", engine_config=config)
        pool = local_pool.LocalPool(Settings(cache_dir=tmp_path, **{"workers": None, **settings}))
        async with contextlib.AsyncExitStack() as running:

            async def start():
                worker = pool.create_worker(manifest)
                running.push_async_callback(worker.stop)
                await worker.start()

            await start()
            await asyncio.gather(*(start() for _ in range(pool.capacity(manifest) - 1)))
        return sorted(seen.read_text().split(",")[:-1])

    return load


@pytest.mark.full
async def test_workers_spread_over_the_gpus_by_their_free_memory(gpus_of_workers, caplog):
    assert await gpus_of_workers() == ["0", "0", "1"]
    assert "free memory limits the workers" in caplog.text


@pytest.mark.parametrize(
    "reason", [{"engine": "CpuEngine"}, {"engine_config": {"device": "CPU"}}, {"device": "cpu"}]
)
@pytest.mark.full
async def test_a_model_on_the_cpu_is_sized_by_the_cores(gpus_of_workers, caplog, reason):
    assert await gpus_of_workers(**reason) == [""] * CORES
    assert not caplog.text


@pytest.mark.full
async def test_a_missing_library_means_the_cpu_and_a_warning(gpus_of_workers, caplog):
    assert await gpus_of_workers("EngineWithoutItsLibrary") == [""] * CORES
    assert caplog.messages == ["using the CPU though there is a GPU: install the library"]


@pytest.mark.full
async def test_a_missing_library_is_an_error_if_cuda_was_asked_for(gpus_of_workers):
    with pytest.raises(ConfigurationError, match="cannot load model model: install the library"):
        await gpus_of_workers("EngineWithoutItsLibrary", {"device": "cuda"})


@pytest.mark.full
async def test_a_driver_that_crashes_means_the_cpu(gpus_of_workers, caplog, monkeypatch):
    monkeypatch.setattr(preparation, "survey_gpus", survey_that_crashes)
    assert await gpus_of_workers(workers=1) == [""]
    assert "nvidia-smi" in caplog.text


@pytest.mark.full
def test_the_device_flag_reaches_the_engine():
    with running_server("--device", "CUDA", env={"CUDA_VISIBLE_DEVICES": ""}, wait=False) as server:
        assert server.process.wait(280) == 1
        assert re.search("cannot load model whisper-base: .*CUDA", server.log)
