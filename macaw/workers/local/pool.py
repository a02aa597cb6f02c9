"""Workers as child processes of the gateway."""

import asyncio
import logging
from collections import Counter, defaultdict
from dataclasses import replace
from pathlib import Path

from macaw.engine import EngineSetup
from macaw.errors import MacawError
from macaw.models.cache import ModelCache
from macaw.models.manifest import Manifest
from macaw.models.side import Answer, Operation, SideModel, SideRequest
from macaw.settings import Settings
from macaw.workers import sizing
from macaw.workers.gpus import load_driver
from macaw.workers.host import worker_environment
from macaw.workers.local import preparation
from macaw.workers.local.messages import Cancel, Load, Submit
from macaw.workers.local.process import ChildProcess
from macaw.workers.pool import Pool, Worker

logger = logging.getLogger(__name__)


class LocalPool(Pool):
    def __init__(self, settings: Settings) -> None:
        self._settings, self._cache = settings, ModelCache(settings.cache_dir)
        self.local_cores = sizing.available_cores()
        self.has_driver = load_driver() is not None
        self._preparing: defaultdict[Path, asyncio.Lock] = defaultdict(asyncio.Lock)
        self._failures: dict[Path, MacawError] = {}
        self._planning = asyncio.Lock()
        self._plans: dict[str, sizing.Plan] = {}
        self._first_turn_s: dict[str, float] = {}
        """By model, the warm-up's time on the threads that the cores alone would give it."""
        self._placed: defaultdict[str, dict[Worker, str | None]] = defaultdict(dict)
        """By model, each of its workers and its GPU."""
        self.side_files: dict[SideModel, Path] = {}

    def capacity(self, manifest: Manifest) -> int:
        """Until the model's size and device are known, one worker starts alone to find them."""
        if manifest.name not in self._plans:
            if self._may_use_gpu(manifest) or not self._cache.is_prepared(manifest):
                return self._settings.workers or 1
            self._plans[manifest.name] = self._plan(manifest, {})
        return self._plans[manifest.name].workers

    def create_worker(self, manifest: Manifest) -> Worker:
        return _LocalWorker(self, manifest)

    def needs_more_threads(self, worker: Worker, manifest: Manifest, turn_s: float) -> bool:
        name, plan = manifest.name, self._plans[manifest.name]
        if plan.gpus or self._settings.workers or self._settings.worker_threads:
            return False
        if name not in self._first_turn_s:
            self._first_turn_s[name] = turn_s
            self._plans[name] = wider = sizing.widened(plan, self.local_cores, turn_s)
            if wider != plan:
                fields = {"model": name, "workers": wider.workers, "threads": wider.threads}
                logger.info("a turn took %.0f s, so workers get more threads", turn_s, extra=fields)
        return worker.local_threads < self._plans[name].threads

    async def fetch(self, model: SideModel) -> None:
        self.side_files[model] = await preparation.fetch_in_child(self._cache, model)

    async def prepare(self, manifest: Manifest) -> Path:
        """Workers that start together share one attempt, and its failure."""
        folder = self._cache.path(manifest)
        earlier_failure = self._failures.get(folder)
        async with self._preparing[folder]:
            if (failure := self._failures.get(folder)) and failure is not earlier_failure:
                raise failure
            try:
                return await preparation.prepare_in_child(self._cache, manifest)
            except MacawError as error:
                self._failures[folder] = error
                raise

    async def place(self, worker: Worker, manifest: Manifest) -> tuple[int, str | None]:
        """Returns the worker's threads and GPU. A model is planned when its first one starts."""
        placed = self._placed[manifest.name]
        async with self._planning:
            if not placed:
                self._plans[manifest.name] = await self._survey_and_plan(manifest)
            plan = self._plans[manifest.name]
            vacancies = Counter[str | None](plan.gpus)
            vacancies.subtract(placed.values())
            placed[worker] = max(plan.gpus, key=vacancies.__getitem__, default=None)
        return plan.threads, placed[worker]

    def release(self, worker: Worker, manifest: Manifest) -> None:
        self._placed[manifest.name].pop(worker, None)

    def _may_use_gpu(self, manifest: Manifest) -> bool:
        return self.has_driver and "cpu" not in (self._settings.device, manifest.device)

    async def _survey_and_plan(self, manifest: Manifest) -> sizing.Plan:
        free_gpu_bytes = {}
        if self._may_use_gpu(manifest):
            survey = await preparation.survey_in_child(manifest)
            preparation.warn_of_obstacle(manifest, survey)
            free_gpu_bytes = survey.free_bytes
        plan = self._plan(manifest, free_gpu_bytes)
        if plan.is_short_of_memory:
            logger.warning(
                "free memory limits the workers; MACAW_WORKERS overrides this",
                extra={"model": manifest.name, "workers": plan.workers},
            )
        return plan

    def _plan(self, manifest: Manifest, free_gpu_bytes: dict[str, int]) -> sizing.Plan:
        model_bytes = sizing.folder_bytes(self._cache.path(manifest))
        given = self._settings.workers, self._settings.worker_threads
        if free_gpu_bytes:
            return sizing.plan_on_gpus(self.local_cores, free_gpu_bytes, model_bytes, *given)
        plan = sizing.plan_on_cpu(self.local_cores, sizing.available_bytes(), model_bytes, *given)
        return sizing.widened(plan, self.local_cores, self._first_turn_s.get(manifest.name, 0))


class _LocalWorker(Worker):
    _process: ChildProcess

    def __init__(self, pool: LocalPool, manifest: Manifest) -> None:
        self._pool, self._manifest = pool, manifest

    async def start(self) -> None:
        manifest = self._manifest
        folder = await self._pool.prepare(manifest)
        threads, gpu = await self._pool.place(self, manifest)
        self.local_threads = threads if gpu is None else 0
        environment = worker_environment(threads)
        if self._pool.has_driver:  # A worker that is planned for the CPU must see no GPU.
            environment["CUDA_VISIBLE_DEVICES"] = gpu or ""
        self._process = ChildProcess(environment)
        setup = EngineSetup(folder, manifest.engine_config, threads)
        load = Load(manifest.name, manifest.engine, setup)
        self.batch_size = await self._process.ask(Submit(0, load))

    async def run(self, request_id: int, operation: Operation) -> Answer:
        if isinstance(operation, SideRequest):
            operation = replace(operation, file=self._pool.side_files[operation.model])
        answer: Answer = await self._process.ask(Submit(request_id, operation))
        return answer

    def cancel(self, request_id: int) -> None:
        self._process.send(Cancel(request_id))

    async def wait_lost(self) -> str:
        return await self._process.wait_lost()

    async def stop(self) -> None:
        try:
            if hasattr(self, "_process"):
                await self._process.stop()
        finally:
            self._pool.release(self, self._manifest)
