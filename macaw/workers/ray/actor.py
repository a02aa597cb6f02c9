"""The inside of a worker on a Ray node."""

import asyncio
import os
import pickle
import threading
from collections import deque
from concurrent.futures import Future
from dataclasses import replace
from pathlib import Path

import ray

from macaw.engine import EngineSetup
from macaw.errors import MacawError
from macaw.models.cache import ModelCache
from macaw.models.manifest import Manifest
from macaw.models.side import SideModel, SideRequest
from macaw.recognition.batching import Batcher
from macaw.workers.gpus import GpuSurvey
from macaw.workers.host import EngineHost, Outcome
from macaw.workers.local.preparation import fetch_in_child, prepare_in_child, survey_in_child
from macaw.workers.sizing import folder_bytes
from macaw.workers.tracebacks import with_traceback


class MacawWorker:
    """Errors are returned, not raised, because Ray would wrap them in a traceback."""

    def __init__(self, manifest: Manifest, cache_dir: Path, threads: int) -> None:
        self._manifest, self._threads = manifest, threads
        self._cache = ModelCache(Path(os.environ.get("MACAW_CACHE_DIR") or cache_dir))
        self._cancelled_ids: deque[int] = deque(maxlen=256)
        self._side_files: dict[SideModel, Path] = {}
        self._batcher = Batcher()
        threading.Thread(target=self._batcher.run_forever, daemon=True).start()

    def survey(self) -> tuple[GpuSurvey, int] | MacawError:
        """Returns what is free on the GPU that Ray gave this worker, and the model's size."""
        try:
            model_bytes = folder_bytes(asyncio.run(prepare_in_child(self._cache, self._manifest)))
            return asyncio.run(survey_in_child(self._manifest)), model_bytes
        except MacawError as error:
            return error

    def load(self) -> int | MacawError:
        """Returns how many requests it takes at once."""
        try:
            folder = asyncio.run(prepare_in_child(self._cache, self._manifest))
            setup = EngineSetup(folder, self._manifest.engine_config, self._threads)
            self._host = EngineHost(self._manifest.name, self._manifest.engine, setup)
        except MacawError as error:
            return with_traceback(error, error.__cause__)
        return self._host.batch_size

    def fetch(self, model: SideModel) -> MacawError | None:
        try:
            if model not in self._side_files:
                self._side_files[model] = asyncio.run(fetch_in_child(self._cache, model))
        except MacawError as error:
            return error
        return None

    def run(self, request_id: int, *pieces: bytes) -> Outcome:
        operation = pickle.loads(b"".join(pieces))
        if isinstance(operation, SideRequest):
            if error := self.fetch(operation.model):  # This node may have joined since the fetch.
                return operation.model.unavailable(error.message)
            operation = replace(operation, file=self._side_files[operation.model])
        outcome = Future[Outcome]()

        def answer() -> None:
            try:
                cancelled_ids = self._cancelled_ids
                outcome.set_result(self._host.run(operation, lambda: request_id in cancelled_ids))
            except BaseException as error:  # An engine's own exit must reach Ray.
                outcome.set_exception(error)

        self._batcher.submit(answer)
        return outcome.result()

    def cancel(self, request_id: int) -> None:
        self._cancelled_ids.append(request_id)

    def ping(self) -> str:
        return str(ray.get_runtime_context().get_node_id())
