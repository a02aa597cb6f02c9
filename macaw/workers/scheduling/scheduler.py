"""Takes jobs for any model, loading models when they are asked for and unloading idle ones."""

import asyncio
import logging
import time
from dataclasses import dataclass

from macaw.engine import Request
from macaw.errors import ConfigurationError, UnavailableError
from macaw.models.manifest import Manifest
from macaw.workers.pool import Pool
from macaw.workers.scheduling.dispatcher import Dispatcher
from macaw.workers.scheduling.jobs import Job, Observer, Priority

logger = logging.getLogger(__name__)

POLL_S = 0.02
SWEEP_S = 0.5
FORGET_FAILURE_AFTER_S = 5.0


@dataclass(frozen=True)
class Limits:
    worker_deadline_s: float
    model_idle_s: float
    max_loaded_models: int


class Scheduler:
    """Lives on the event loop. The default model starts loading at once, and stays loaded."""

    def __init__(
        self, pool: Pool, default: Manifest, limits: Limits, observer: Observer | None = None
    ) -> None:
        self._pool, self._limits, self._observer = pool, limits, observer or Observer()
        self._default_name = default.name
        self._loaded: dict[str, tuple[Dispatcher, asyncio.Task[None]]] = {}
        self._tasks = {asyncio.create_task(self._sweep())}
        self._closed = False
        self._default = self._load(default).supervisor

    def submit(
        self, manifest: Manifest, request: Request, priority: Priority, *, early: bool = False
    ) -> Job:
        job = Job(request, priority, early)
        try:
            self._dispatcher(manifest).submit(job)
        except UnavailableError as error:
            job.fail(error)
        return job

    def worker_count(self, manifest: Manifest) -> int:
        """How many requests the model can run at once when all its workers are up."""
        return self._pool.capacity(manifest)

    def not_ready_reason(self) -> str | None:
        if self._default.ready:
            return None
        doing = "restarting its workers" if self._default.was_ready else "loading"
        return self._default.failure or f"model {self._default_name} is {doing}"

    async def wait_ready(self) -> None:
        """Returns once a worker has run an inference; raises if the model cannot load."""
        while not self._default.ready:
            if failure := self._default.failure:
                raise ConfigurationError(failure)
            await asyncio.sleep(POLL_S)

    async def close(self) -> None:
        """Ends every worker. Jobs that are left fail."""
        self._closed = True
        await asyncio.sleep(0)  # A task cancelled before its first step would not clean up.
        for task in self._tasks:
            if not task.cancelling():
                task.cancel()
        await asyncio.wait(self._tasks)

    def _dispatcher(self, manifest: Manifest) -> Dispatcher:
        if self._closed:
            raise UnavailableError("the server is shutting down", "shutting_down")
        if manifest.name in self._loaded:
            return self._loaded[manifest.name][0]
        if len(self._loaded) >= self._limits.max_loaded_models:
            if not (idle := self._idle_models()):
                raise UnavailableError(
                    f"cannot load model {manifest.name} now: max_loaded_models is"
                    f" {self._limits.max_loaded_models}; in use: {', '.join(self._loaded)}",
                    "too_many_models",
                )
            self._unload(min(idle, key=lambda name: idle[name].used_s))
        return self._load(manifest)

    def _idle_models(self) -> dict[str, Dispatcher]:
        return {
            name: dispatcher
            for name, (dispatcher, _) in self._loaded.items()
            if dispatcher.idle and name != self._default_name
        }

    def _load(self, manifest: Manifest) -> Dispatcher:
        logger.info("loading a model", extra={"model": manifest.name})
        self._observer.model_loading(manifest.name)
        deadline_s = self._limits.worker_deadline_s
        dispatcher = Dispatcher(manifest, self._pool, deadline_s, self._observer)
        task = asyncio.create_task(dispatcher.serve())
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        self._loaded[manifest.name] = dispatcher, task
        return dispatcher

    def _unload(self, name: str) -> None:
        logger.info("unloading a model", extra={"model": name})
        self._loaded.pop(name)[1].cancel()

    async def _sweep(self) -> None:
        while True:
            await asyncio.sleep(SWEEP_S)
            for name, dispatcher in self._idle_models().items():
                supervisor, idle_s = dispatcher.supervisor, time.monotonic() - dispatcher.used_s
                if supervisor.failure:  # The next request then starts afresh.
                    expired = idle_s > FORGET_FAILURE_AFTER_S
                else:
                    expired = supervisor.was_ready and idle_s > self._limits.model_idle_s
                if expired:
                    self._unload(name)
