"""The inside of a worker on a Ray node."""

import asyncio
import os
import pickle
from dataclasses import replace
from pathlib import Path

import ray

from macaw.engine import EngineSetup
from macaw.errors import MacawError
from macaw.models.cache import ModelCache
from macaw.models.manifest import Manifest
from macaw.models.side import SideModel, SideRequest
from macaw.workers.gpus import GpuSurvey
from macaw.workers.host import EngineHost, Outcome
from macaw.workers.local.errands import fetch_in_child, prepare_in_child, survey_in_child
from macaw.workers.sizing import folder_bytes
from macaw.workers.tracebacks import with_traceback


class MacawWorker:
    """Errors are returned, not raised, because Ray would wrap them in a traceback."""

    def __init__(self) -> None:
        self._interrupted_number = 0
        self._side_files: dict[SideModel, Path] = {}

    def survey(self, manifest: Manifest, cache_dir: Path) -> tuple[GpuSurvey, int] | MacawError:
        """Of the GPU that Ray gave this worker, and the size of the model."""
        try:
            model_bytes = folder_bytes(_prepare(manifest, cache_dir))
            return asyncio.run(survey_in_child(manifest)), model_bytes
        except MacawError as error:
            return error

    def load(self, manifest: Manifest, cache_dir: Path, threads: int) -> MacawError | None:
        self._cache = _open_cache(cache_dir)
        try:
            folder = _prepare(manifest, cache_dir)
            setup = EngineSetup(folder, manifest.engine_config, threads)
            self._host = EngineHost(manifest.name, manifest.engine, setup)
        except MacawError as error:
            return with_traceback(error, error.__cause__)
        return None

    def fetch(self, model: SideModel) -> MacawError | None:
        try:
            if model not in self._side_files:
                self._side_files[model] = asyncio.run(fetch_in_child(self._cache, model))
        except MacawError as error:
            return error
        return None

    def run(self, number: int, *pieces: bytes) -> Outcome:
        request = pickle.loads(b"".join(pieces))
        if isinstance(request, SideRequest):
            if error := self.fetch(request.model):  # This node may have joined since the fetch.
                return request.model.unavailable(error.message)
            request = replace(request, file=self._side_files[request.model])
        return self._host.run(request, lambda: self._interrupted_number == number)

    def interrupt(self, number: int) -> None:
        self._interrupted_number = max(number, self._interrupted_number)

    def ping(self) -> str:
        return str(ray.get_runtime_context().get_node_id())


def _prepare(manifest: Manifest, cache_dir: Path) -> Path:
    return asyncio.run(prepare_in_child(_open_cache(cache_dir), manifest))


def _open_cache(cache_dir: Path) -> ModelCache:
    return ModelCache(Path(os.environ.get("MACAW_CACHE_DIR") or cache_dir))
