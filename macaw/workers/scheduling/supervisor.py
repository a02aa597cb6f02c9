"""Keeps one model's workers alive: starts them, warms them up, and replaces those that are lost."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable
from dataclasses import dataclass

from macaw.engine import Request, RequestCancelledError
from macaw.errors import EngineError, MacawError
from macaw.models.engines import cause_of
from macaw.models.manifest import Manifest
from macaw.models.side import Answer, Operation
from macaw.settings import Settings
from macaw.workers.host import InvalidResultError
from macaw.workers.lists import UnknownListError, by_reference
from macaw.workers.pool import Pool, Worker, WorkerLostError, next_request_id
from macaw.workers.scheduling import warm_up
from macaw.workers.scheduling.requests import Observer
from macaw.workers.tracebacks import log_traceback

logger = logging.getLogger(__name__)

FIRST_BACKOFF_S = 0.25
MAX_BACKOFF_S = 15.0
STABLE_AFTER_S = 10.0
# Caps the back-off: a worker that did start was most likely killed by one request, and others wait.
MAX_RESTARTS_IF_IT_STARTED = 3
FAILED_STARTS_TO_GIVE_UP = 3
FIRST_INFERENCE_DEADLINE_S = 600.0  # A GPU may compile kernels first, and a large model is slow.
TIMED_AGAIN_UNDER_S = 0.5
# A full window is 11 warm-up turns long. Guards may triple that, and a busy machine double it.
DEADLINE_TURNS = 60
CAPACITY_POLL_S = 1.0


@dataclass(eq=False)
class _Slot:
    """One of a model's places for a worker, with what its back-off needs to know."""

    restarts: int = 0
    failed_starts: int = 0
    failure: str | None = None


class Supervisor:
    def __init__(
        self,
        manifest: Manifest,
        pool: Pool,
        settings: Settings,
        observer: Observer,
        on_change: Callable[[], None],
    ) -> None:
        self._manifest, self._pool, self._settings = manifest, pool, settings
        self._observer, self._on_change = observer, on_change
        self._slots: list[_Slot] = []
        self.ready: dict[Worker, asyncio.Future[str]] = {}
        """Each working worker, and the future that retires it with a cause."""
        self.was_ready = False
        self.turn_s: float | None = None
        """The time that the first worker took for the warm-up's turn."""

    @property
    def deadline_s(self) -> float:
        """A slow model gets longer, unless the operator chose the deadline."""
        is_chosen = "worker_deadline_s" in self._settings.model_fields_set
        needed_s = 0 if is_chosen else DEADLINE_TURNS * (self.turn_s or 0)
        return max(self._settings.worker_deadline_s, needed_s)

    @property
    def failure(self) -> str | None:
        """Why the model cannot load at all. Attempts go on, so this may clear again."""
        failures = [slot.failure for slot in self._slots]
        return failures[0] if failures and all(failures) else None

    async def supervise(self) -> None:
        """Runs until it is cancelled, which ends the workers."""
        async with asyncio.TaskGroup() as tasks:
            while True:
                while len(self._slots) < self._pool.capacity(self._manifest):
                    self._slots.append(slot := _Slot())
                    tasks.create_task(self._keep_filled(slot))
                await asyncio.sleep(CAPACITY_POLL_S)

    async def run(
        self, worker: Worker, request_id: int, operation: Operation, in_company: bool
    ) -> Answer:
        deadline_s = self.deadline_s * (worker.batch_size if in_company else 1)
        try:
            try:
                return await self._run_within(deadline_s, worker, request_id, operation)
            except EngineError:  # The fault may lie with the worker, and not with the request.
                await self._check_health(worker, deadline_s)
                raise
        except WorkerLostError as error:
            self._retire(worker, str(error))
            raise

    def _retire(self, worker: Worker, cause: str) -> None:
        retirement = self.ready.pop(worker, None)
        if retirement is not None and not retirement.done():
            retirement.set_result(cause)

    async def _keep_filled(self, slot: _Slot) -> None:
        while len(self._slots) <= self._pool.capacity(self._manifest):
            worker = self._pool.create_worker(self._manifest)
            try:
                if await self._start(slot, worker):
                    await self._serve(slot, worker)
            finally:
                await worker.stop()
            await asyncio.sleep(backoff_s(slot.restarts))
            slot.restarts += 1
        self._slots.remove(slot)

    async def _start(self, slot: _Slot, worker: Worker) -> bool:
        name = self._manifest.name
        try:
            await worker.start()
            turn_s = await self._warm_up(slot, worker)
            if self._pool.needs_more_threads(worker, self._manifest, turn_s):
                return False
            if self.turn_s is None:
                self.turn_s = turn_s
        except MacawError as error:
            if error.message != slot.failure:
                log_traceback(error, name)
            slot.failure, slot.restarts = error.message, max(slot.restarts, 3)
        except Exception as error:
            cause = str(error) if isinstance(error, WorkerLostError) else cause_of(error)
            logger.warning("a worker failed to start", extra={"model": name, "cause": cause})
            slot.failed_starts += 1
            if slot.failed_starts >= FAILED_STARTS_TO_GIVE_UP:
                slot.failure = f"cannot load model {name}: {cause}"
        else:
            slot.failure, slot.failed_starts = None, 0
            return True
        if slot.failure and self.was_ready:  # Before that, whoever waits for the model is told.
            logger.error("a worker cannot load", extra={"model": name, "cause": slot.failure})
        self._on_change()
        return False

    async def _serve(self, slot: _Slot, worker: Worker) -> None:
        started_s = time.monotonic()
        retirement = self.ready[worker] = asyncio.get_running_loop().create_future()
        self.was_ready = True
        watch = asyncio.create_task(self._watch(worker))
        try:
            self._on_change()
            cause = await retirement
        finally:
            self.ready.pop(worker, None)
            watch.cancel()
        logger.warning("replacing a worker", extra={"model": self._manifest.name, "cause": cause})
        self._observer.worker_lost(self._manifest.name)
        if time.monotonic() - started_s > STABLE_AFTER_S:
            slot.restarts = 0
        slot.restarts = min(slot.restarts, MAX_RESTARTS_IF_IT_STARTED)

    async def _watch(self, worker: Worker) -> None:
        self._retire(worker, await worker.wait_lost())

    async def _run_within(
        self, deadline_s: float, worker: Worker, request_id: int, operation: Operation
    ) -> Answer:
        try:
            async with asyncio.timeout(deadline_s):
                if isinstance(operation, Request):
                    with contextlib.suppress(UnknownListError):
                        return await worker.run(request_id, by_reference(operation))
                return await worker.run(request_id, operation)
        except TimeoutError:
            raise WorkerLostError(f"the worker gave no answer within {deadline_s:g} s") from None
        except InvalidResultError as error:
            logger.error("%s", error.message, extra={"model": self._manifest.name})
            raise
        except EngineError as error:
            log_traceback(error, self._manifest.name)
            raise

    async def _check_health(self, worker: Worker, deadline_s: float) -> None:
        try:
            await self._run_within(deadline_s, worker, next_request_id(), warm_up.hum())
        except (RequestCancelledError, InvalidResultError):
            pass  # The worker did answer.
        except EngineError as error:
            raise WorkerLostError(error.message) from None

    async def _warm_up(self, slot: _Slot, worker: Worker) -> float:
        """Returns the time of a turn, or of the hum where the turn is of no use."""
        started_s = time.monotonic()
        await self._check_health(worker, FIRST_INFERENCE_DEADLINE_S)
        hum_s = time.monotonic() - started_s
        if self.was_ready or slot.failed_starts:  # The turn may be what killed the last worker.
            return hum_s
        times_s: list[float] = []
        deadline_s = max(self.deadline_s, DEADLINE_TURNS * hum_s)
        with contextlib.suppress(EngineError, RequestCancelledError):
            # A quick model is timed twice, because other processes are starting too.
            while len(times_s) < 2 and sum(times_s) < TIMED_AGAIN_UNDER_S:
                request, started_s = warm_up.turn(), time.monotonic()
                await self._run_within(deadline_s, worker, next_request_id(), request)
                times_s.append(time.monotonic() - started_s)
        return min(times_s, default=hum_s)


def backoff_s(restarts: int) -> float:
    return min(MAX_BACKOFF_S, FIRST_BACKOFF_S * (2.0 ** min(restarts, 10) - 1))
