"""Workers as child processes of the gateway."""

import asyncio
from collections import defaultdict
from functools import partial
from pathlib import Path

from macaw.engine import EngineSetup, Request, Result
from macaw.errors import MacawError
from macaw.models.cache import ModelCache
from macaw.models.manifest import Manifest
from macaw.workers.host import worker_environment
from macaw.workers.local import child
from macaw.workers.local.process import ChildProcess
from macaw.workers.pool import Pool, Worker
from macaw.workers.sizing import available_cores, may_use_gpu, plan, visible_gpus


async def prepare_in_child(cache: ModelCache, manifest: Manifest) -> Path:
    """Converts in a process of its own, so that the memory it takes goes back afterwards."""
    if not await asyncio.to_thread(cache.is_prepared, manifest):
        process = ChildProcess(worker_environment(available_cores()))
        try:
            await process.ask(partial(child.call, partial(cache.prepare, manifest)))
        finally:
            await process.stop()
    return cache.path(manifest)


class LocalPool(Pool):
    def __init__(self, cache: ModelCache, workers: int | None, threads: int | None) -> None:
        self._cache = cache
        self._workers, self._threads = workers, threads
        self._cores, self._gpus = available_cores(), visible_gpus()
        self.local_cores = self._cores
        self._preparing: defaultdict[Path, asyncio.Lock] = defaultdict(asyncio.Lock)
        self._failures: dict[Path, MacawError] = {}
        self.workers_by_gpu = dict.fromkeys(self._gpus, 0)

    def capacity(self, manifest: Manifest) -> int:
        return self._plan(manifest)[0]

    def create_worker(self, manifest: Manifest) -> Worker:
        gpu = None
        if self._gpus and may_use_gpu(manifest):
            gpu = min(self._gpus, key=self.workers_by_gpu.__getitem__)
            self.workers_by_gpu[gpu] += 1
        return _LocalWorker(self, manifest, self._plan(manifest)[1], gpu)

    async def prepare(self, manifest: Manifest) -> Path:
        """Workers that start together share one attempt, and its failure."""
        folder = self._cache.path(manifest)
        earlier_failure = self._failures.get(folder)
        async with self._preparing[folder]:
            if (failure := self._failures.get(folder)) and failure is not earlier_failure:
                raise failure
            try:
                return await prepare_in_child(self._cache, manifest)
            except MacawError as error:
                self._failures[folder] = error
                raise

    def _plan(self, manifest: Manifest) -> tuple[int, int]:
        gpus = len(self._gpus) if may_use_gpu(manifest) else 0
        return plan(self._cores, gpus, self._workers, self._threads)


class _LocalWorker(Worker):
    _process: ChildProcess

    def __init__(self, pool: LocalPool, manifest: Manifest, threads: int, gpu: str | None) -> None:
        self._pool, self._manifest, self._threads, self._gpu = pool, manifest, threads, gpu
        self.local_threads = threads if gpu is None else 0

    async def start(self) -> None:
        manifest = self._manifest
        folder = await self._pool.prepare(manifest)
        environment = worker_environment(self._threads)
        if self._gpu is not None:
            environment["CUDA_VISIBLE_DEVICES"] = self._gpu
        self._process = ChildProcess(environment)
        setup = EngineSetup(folder, manifest.engine_config, self._threads)
        await self._process.ask(partial(child.serve, manifest.name, manifest.engine, setup))

    async def run(self, request: Request) -> Result:
        result: Result = await self._process.ask(request)
        return result

    def interrupt(self) -> None:
        self._process.interrupt()

    async def wait_lost(self) -> str:
        return await self._process.wait_lost()

    async def stop(self) -> None:
        if self._gpu is not None:
            self._pool.workers_by_gpu[self._gpu] -= 1
        if hasattr(self, "_process"):
            await self._process.stop()
