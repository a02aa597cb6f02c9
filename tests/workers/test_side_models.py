"""Side models run inside a speech model's workers, once their file is there."""

import asyncio

import huggingface_hub
import numpy as np
import pytest

from macaw.errors import ConfigurationError, UnavailableError
from macaw.models.cache import ModelCache
from macaw.models.catalog import Catalog
from macaw.models.side import SideRequest
from macaw.models.side_files import FILE_NAME, download_of
from macaw.settings import Settings
from macaw.workers.launch import running_scheduler
from macaw.workers.scheduling import scheduler as scheduler_module
from macaw.workers.scheduling.requests import Priority
from tests.support.engine import write_manifest
from tests.support.scheduler import running
from tests.support.side import peak_model, write_peak_model
from tests.support.workers import manifest_of, request_of, settle, until

AUDIO = np.array([1, 2, 4, 3], np.float32)


def submit_side(pool, prompt, priority=Priority.FINAL):
    request = SideRequest(AUDIO, spans=prompt, model=peak_model("a/b"))
    return pool.scheduler.submit(manifest_of("default"), request, priority)


async def test_it_runs_in_the_speech_models_worker_and_a_bad_file_harms_nothing(tmp_path):
    write_manifest(tmp_path)
    catalog, model = Catalog("scripted", tmp_path), write_peak_model(tmp_path / "peak.onnx")
    (tmp_path / "text.onnx").write_text("no network")
    async with running_scheduler(Settings(cache_dir=tmp_path, workers=1), catalog) as scheduler:

        def run(request):
            return scheduler.submit(catalog.default, request, Priority.FINAL).result

        process_id = int((await run(request_of("eval os.getpid()"))).text)
        for name, cause in [("absent", "no file"), ("text", "cannot run")]:
            with pytest.raises(UnavailableError, match=f"{cause} .*{name}.onnx.*MACAW_PEAK_MODEL"):
                await scheduler.check(catalog.default, peak_model(tmp_path / f"{name}.onnx"))
        result = await run(SideRequest(AUDIO, model=model, spans=((0, 2), (2, 4))))
    assert result.numbers.tolist() == [[2, process_id], [4, process_id]]
    assert "array" not in repr(result)


async def test_a_fetch_holds_no_worker_and_its_requests_then_run_by_priority():
    async with running() as (pool, submit):
        fetched = asyncio.Event()
        pool.on_fetch = lambda model: fetched.wait()
        submit_side(pool, "side upload", Priority.UPLOAD)
        submit_side(pool, "cancelled").cancel()
        submit_side(pool, "side final")
        await submit("speech", Priority.FINAL)
        fetched.set()
        await settle()
        for prompt in ("speech", "side final", "side upload"):
            await pool.finish(prompt)
        assert pool.started == ["speech", "side final", "side upload"]


async def test_a_failed_fetch_is_shared_and_later_tried_again(monkeypatch):
    monkeypatch.setattr(scheduler_module, "FORGET_FAILURE_AFTER_S", 0.05)
    attempts = []

    async def fail_once(model):
        attempts.append(model)
        if len(attempts) == 1:
            raise ConfigurationError("the hub is down")

    async with running() as (pool, _):
        pool.on_fetch = fail_once
        for scheduled in [submit_side(pool, "one"), submit_side(pool, "two")]:
            with pytest.raises(UnavailableError, match="the hub is down; MACAW_PEAK_MODEL"):
                await scheduled.result
        await until(lambda: not submit_side(pool, "three").result.done())
        await pool.finish("three")
    assert len(attempts) == 2


@pytest.mark.parametrize(
    ("source", "asked"),
    [
        ("owner/name", ("owner/name", "only.onnx", None)),
        ("owner/name/onnx/small.onnx@v2", ("owner/name", "onnx/small.onnx", "v2")),
    ],
)
def test_a_hub_name_is_fetched_into_the_cache(source, asked, tmp_path, monkeypatch):
    def download(repository, file, revision):
        (tmp_path / "download").write_text(repr((repository, file, revision)))
        return tmp_path / "download"

    monkeypatch.setattr(huggingface_hub, "hf_hub_download", download)
    monkeypatch.setattr(huggingface_hub, "list_repo_files", lambda *_, **__: ["a.md", "only.onnx"])
    model = peak_model(Settings(speaker_model=source).speaker_model)
    folder = ModelCache(tmp_path / "cache").prepare(download_of(model))
    assert (folder / FILE_NAME).read_text() == repr(asked)


@pytest.mark.parametrize("source", ["a.onnx", "models/a.onnx", "./a/b/c.onnx", "is/here/a.onnx"])
def test_other_names_are_files(source, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "is/here").mkdir(parents=True)
    (tmp_path / "is/here/a.onnx").touch()
    assert Settings(speaker_model=source).speaker_model == str(tmp_path / source)
