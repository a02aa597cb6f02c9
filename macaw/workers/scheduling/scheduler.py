"""Takes requests for any model, loading models when they are asked for and unloading idle ones."""

import asyncio
import logging
import time
from collections.abc import Collection
from functools import partial

import numpy as np

from macaw.engine import SAMPLE_RATE, Request
from macaw.errors import ConfigurationError, UnavailableError
from macaw.models.manifest import Manifest
from macaw.models.side import Operation, SideModel, SideRequest
from macaw.settings import Settings
from macaw.workers.pool import Pool
from macaw.workers.scheduling.crowding import Crowding
from macaw.workers.scheduling.dispatcher import Dispatcher, Machine
from macaw.workers.scheduling.requests import Observer, Owner, Priority, ScheduledRequest
from macaw.workers.scheduling.side_fetcher import SideFetcher
from macaw.workers.server_lists import ServerLists

logger = logging.getLogger(__name__)

POLL_S = 0.02
SWEEP_S = 0.5
FORGET_FAILURE_AFTER_S = 5.0


class Scheduler:
    """Lives on the event loop. The default model starts loading at once, and stays loaded."""

    def __init__(
        self,
        pool: Pool,
        default: Manifest,
        settings: Settings,
        observer: Observer | None = None,
        lists: ServerLists | None = None,
    ) -> None:
        self.lists = lists or ServerLists()
        self._pool, self._settings, self._observer = pool, settings, observer or Observer()
        self._default_name = default.name
        self._loaded: dict[str, tuple[Dispatcher, asyncio.Task[None]]] = {}
        self.local_cores = pool.local_cores
        self._machine = Machine(pool.local_cores)
        self._reserved: dict[Owner, set[str]] = {}
        self._tasks = {asyncio.create_task(self._sweep())}
        self._closed = False
        self._side_fetcher = SideFetcher(pool, FORGET_FAILURE_AFTER_S)
        self._default = self._load(default).supervisor

    def submit(
        self,
        manifest: Manifest,
        operation: Operation,
        priority: Priority,
        *,
        early: bool = False,
        first_text: bool = False,
        owner: Owner | None = None,
    ) -> ScheduledRequest:
        if isinstance(operation, Request):
            operation = self.lists.add_to(operation, manifest.capabilities)
        early = early and priority is Priority.PARTIAL
        request = ScheduledRequest(operation, priority, early, first_text, owner or Owner())
        enqueue = partial(self._enqueue, manifest, request)
        if isinstance(operation, SideRequest) and not self._closed:
            self._side_fetcher.when_fetched(operation.model, request, enqueue)
        else:
            enqueue()
        return request

    async def check(self, manifest: Manifest, model: SideModel) -> None:
        """Fetches a side model and runs it once beside `manifest`, or raises `UnavailableError`."""
        silence = np.zeros(SAMPLE_RATE, np.float32)
        request = SideRequest(silence, model=model, spans=((0, SAMPLE_RATE),))
        await self.submit(manifest, request, Priority.UPLOAD).result

    def reserve(self, owner: Owner, models: Collection[str]) -> None:
        """Keeps a place in memory for exactly these models, or raises and changes nothing."""
        if not self._reserved.get(owner, set()).issuperset(models):
            self._check_places(models, but_for=owner)
        self._reserved[owner] = set(models)
        if not models:
            del self._reserved[owner]

    def worker_count(self, manifest: Manifest) -> int:
        """How many workers the model has when all are up."""
        return self._pool.capacity(manifest)

    def batch_size(self, manifest: Manifest) -> int:
        """How many bulk requests one of the model's workers would now take at once."""
        loaded = self._loaded.get(manifest.name)
        return loaded[0].bulk_batch_size if loaded else 1

    def places_per_owner(self, manifest: Manifest) -> int:
        """A file's share of the places in the workers' batches, and at least one on each worker."""
        return self.worker_count(manifest) * max(
            1, self.batch_size(manifest) // max(1, len(self._reserved))
        )

    def turn_s(self, manifest: Manifest) -> float | None:
        """A worker's time for the warm-up's turn; the default model's until this one has loaded."""
        loaded = self._loaded.get(manifest.name)
        return (loaded and loaded[0].supervisor.turn_s) or self._default.turn_s

    @property
    def crowding(self) -> Crowding:
        return max((each.crowding for each, _ in self._loaded.values()), default=Crowding.NONE)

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
        """Ends every worker. Requests that are left fail."""
        self._closed = True
        await asyncio.sleep(0)  # A task cancelled before its first step would not clean up.
        for task in self._tasks:
            if not task.cancelling():
                task.cancel()
        await asyncio.wait(self._tasks)
        await self._side_fetcher.close()

    def _enqueue(self, manifest: Manifest, request: ScheduledRequest) -> None:
        try:
            self._dispatcher(manifest).submit(request)
        except UnavailableError as error:
            request.fail(error)

    def _dispatcher(self, manifest: Manifest) -> Dispatcher:
        if self._closed:
            raise UnavailableError("the server is shutting down", "shutting_down")
        if manifest.name in self._loaded:
            return self._loaded[manifest.name][0]
        self._check_places([manifest.name])
        if len(self._loaded) >= self._settings.max_loaded_models:
            unused = self._loaded.keys() - self._models_in_use()
            self._unload(min(unused, key=lambda name: self._loaded[name][0].used_s))
        return self._load(manifest)

    def _check_places(self, models: Collection[str], but_for: Owner | None = None) -> None:
        in_use, limit = self._models_in_use(but_for), self._settings.max_loaded_models
        if len(in_use.union(models)) > limit:
            raise UnavailableError(
                f"cannot load model {', '.join(sorted(set(models) - in_use))} now:"
                f" max_loaded_models is {limit}; in use: {', '.join(sorted(in_use))}",
                "too_many_models",
            )

    def _models_in_use(self, but_for: Owner | None = None) -> set[str]:
        reserved = (names for owner, names in self._reserved.items() if owner is not but_for)
        return (self._loaded.keys() - self._idle_models().keys()).union(*reserved)

    def _idle_models(self) -> dict[str, Dispatcher]:
        return {
            name: dispatcher
            for name, (dispatcher, _) in self._loaded.items()
            if dispatcher.idle and name != self._default_name
        }

    def _load(self, manifest: Manifest) -> Dispatcher:
        logger.info("loading a model", extra={"model": manifest.name})
        self._observer.model_loading(manifest.name)
        dispatcher = Dispatcher(manifest, self._pool, self._settings, self._observer, self._machine)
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
                    expired = supervisor.was_ready and idle_s > self._settings.model_idle_s
                if expired:
                    self._unload(name)
