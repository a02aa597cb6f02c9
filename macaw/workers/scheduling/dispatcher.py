"""One model's queue, and the policy that says which request runs next and which one gives way.

- Finals go first, then each turn's first partial, then early requests. Only partials are dropped.
- Bulk work is uploads, and audio sent ahead of real time. It goes ahead of later partials for half
  the workers, and leaves one worker free for live work.
- A first partial waits a little. A later one runs at once or not at all, and not on the last free
  worker while callers have lately had to wait for each other.
- Live work that waits interrupts a later partial, or else bulk work, which is queued again.
- Bulk work and later partials also leave room for the live work of other models.
- When no bulk work has finished for a while, one request goes first and is not interrupted.
- Where many finals wait, they join the batches of busy workers. So does bulk work, but only while
  nobody calls: a batch gives way whole, and all its work is then lost.
"""

import asyncio
import logging
import math
import time
from dataclasses import replace

from macaw.engine import Request, RequestCancelledError, Result
from macaw.errors import EngineError, MacawError, UnavailableError
from macaw.models.manifest import Manifest
from macaw.models.side import Answer
from macaw.settings import Settings
from macaw.workers.pool import Pool, Worker, WorkerLostError, next_request_id
from macaw.workers.scheduling.batches import Batches
from macaw.workers.scheduling.crowding import Crowding, RecentCrowding
from macaw.workers.scheduling.ranking import Rank, choose_next, rank_of
from macaw.workers.scheduling.requests import DroppedError, Observer, Priority, ScheduledRequest
from macaw.workers.scheduling.supervisor import Supervisor

logger = logging.getLogger(__name__)

PARTIAL_MAX_WAIT_S = 0.08
FIRST_PARTIAL_MAX_WAIT_S = 0.6  # Past that, a new pass over more audio is worth more.
FINAL_PREEMPTS_AFTER_S = 0.3  # Until then, another final may end, and no work need be lost.
BULK_STARVES_AFTER_S = 10.0
BEHIND_FINALS_PER_WORKER = 3
LIVE_MEMORY_S = 5.0
BULK_BATCHES_AFTER_S = 30.0
MAX_LOST_WORKERS = 3
RETRY_PAUSE_S = 0.05  # Workers often die together: let that show before blaming the request.
TICK_S = 0.02


class Dispatcher:
    def __init__(
        self,
        manifest: Manifest,
        pool: Pool,
        settings: Settings,
        observer: Observer,
        machine: "Machine",
    ) -> None:
        self._model, self._observer, self._machine = manifest.name, observer, machine
        self.supervisor = Supervisor(manifest, pool, settings, observer, self._changed)
        self.used_s = time.monotonic()
        self.waiting: list[ScheduledRequest] = []
        self._batches = Batches()
        self._tasks: dict[asyncio.Task[None], ScheduledRequest] = {}
        self._bulk_progress_s = 0.0
        self._crowding = RecentCrowding()
        self._timer: asyncio.TimerHandle | None = None

    @property
    def running(self) -> list[ScheduledRequest]:
        """One request for each busy worker."""
        return self._batches.one_of_each()

    @property
    def idle(self) -> bool:
        return not self.waiting and not self._tasks

    @property
    def crowding(self) -> Crowding:
        return self._crowding.highest(time.monotonic())

    @property
    def bulk_batch_size(self) -> int:
        if time.monotonic() - self._machine.last_live_request_s < BULK_BATCHES_AFTER_S:
            return 1
        return max((worker.batch_size for worker in self.supervisor.ready), default=1)

    def free_workers(self) -> list[Worker]:
        busy = {request.worker for request in self.running}
        return [worker for worker in self.supervisor.ready if worker not in busy]

    async def serve(self) -> None:
        """Runs until it is cancelled, which ends the workers and fails what is left."""
        self._machine.dispatchers.append(self)
        try:
            await self.supervisor.supervise()
        finally:
            self._machine.dispatchers.remove(self)
            for request in (*self.waiting, *self._tasks.values()):
                request.fail(UnavailableError("the server is shutting down", "shutting_down"))
            self.dispatch()
            for task in self._tasks:
                task.cancel()
            await asyncio.gather(*self._tasks, return_exceptions=True)

    def submit(self, request: ScheduledRequest) -> None:
        if not request.is_bulk:
            self._machine.last_live_request_s = request.queued_s
        request.on_change = self._changed
        self._note_absent_bulk(request.queued_s)
        self.waiting.append(request)
        self._changed()

    def dispatch(self) -> None:
        now_s = time.monotonic()
        self._prune(now_s)
        self._note_absent_bulk(now_s)
        for worker in self.free_workers():
            if (request := self._choose(now_s)) is None:
                break
            self._start(request, worker, now_s)
        self._note_crowding(now_s)
        self._fill_batches(now_s)
        self._make_room(now_s)
        self._yield_to_other_models()
        for priority in Priority:
            depth = sum(request.priority is priority for request in self.waiting)
            self._observer.queue_changed(self._model, priority, depth)
        # A request can wait too long while nothing else happens, so look again soon.
        if self._timer is None and any(r.priority is not Priority.UPLOAD for r in self.waiting):
            self._timer = asyncio.get_running_loop().call_later(TICK_S, self._tick)

    def _changed(self) -> None:
        self._machine.dispatch(self)

    def _tick(self) -> None:
        self._timer = None
        self._changed()

    def _prune(self, now_s: float) -> None:
        failure = self.supervisor.failure
        for request in self.waiting:
            max_wait_s = FIRST_PARTIAL_MAX_WAIT_S if request.first_text else PARTIAL_MAX_WAIT_S
            if failure:
                request.fail(UnavailableError(failure, "model_unavailable"))
            elif request.droppable and now_s - request.queued_s > max_wait_s:
                self._drop(request)
        self.waiting = [request for request in self.waiting if not request.result.done()]
        for request in self._batches:
            if request.result.cancelled():
                request.interrupt()

    def _choose(self, now_s: float) -> ScheduledRequest | None:
        workers, bulk_rank = len(self.supervisor.ready), self._bulk_rank(now_s)
        free_cores = workers - len(self.running) - len(self._urgent_elsewhere())
        bulk_may_start = free_cores > 0 and self._spare_bulk_places(now_s) > 0

        def may_start(request: ScheduledRequest) -> bool:
            match rank_of(request, bulk_rank):
                case Rank.STARVING_BULK | Rank.FINAL | Rank.EARLY:
                    return True
                case Rank.FIRST_PARTIAL:
                    return free_cores > 0
                case Rank.PARTIAL:  # It is slow to stop, so on the last worker it delays finals.
                    return free_cores > (1 if self.crowding else 0)
            return bulk_may_start

        return choose_next(filter(may_start, self.waiting), bulk_rank, now_s)

    def _fill_batches(self, now_s: float) -> None:
        bulk_rank, is_quiet = self._bulk_rank(now_s), self.bulk_batch_size > 1
        while self.waiting:
            ranks = [rank_of(request, bulk_rank) for request in self.waiting]
            best = min(ranks)
            line = [each for each, rank in zip(self.waiting, ranks, strict=True) if rank is best]
            # A batch that is always refilled would keep its worker from one that must run alone.
            if not all(each.takes_company and (is_quiet or not each.is_bulk) for each in line):
                return
            worker = self._batches.with_room(line, self.supervisor.ready)
            if not (worker and (request := choose_next(line, bulk_rank, now_s))):
                return
            self._start(request, worker, now_s)

    def _note_crowding(self, now_s: float) -> None:
        first = min((each for each in self.waiting if each.is_urgent), key=rank_of, default=None)
        if not (first and (running := self.running)):
            return
        if all(each.is_urgent and each.owner is not first.owner for each in running):
            finals = sum(each.is_paced_final for each in self.waiting)
            is_behind = finals > BEHIND_FINALS_PER_WORKER * len(running)
            self._crowding.note(Crowding.BEHIND if is_behind else Crowding.BUSY, now_s)

    def _make_room(self, now_s: float) -> None:
        urgent = sorted((each for each in self.waiting if each.is_urgent), key=rank_of)
        for request in urgent[sum(each.interrupted for each in self.running) :]:
            own = (each for each in self._uninterrupted() if each.owner is request.owner)
            if not request.droppable and (stale := next((r for r in own if r.droppable), None)):
                stale.interrupt()  # Even a first partial: the final has the same words.
                continue
            overdue = request.is_paced_final and (
                len(self.supervisor.ready) == 1 or now_s - request.queued_s > FINAL_PREEMPTS_AFTER_S
            )
            if not self._interrupt_one(may_stop_bulk=overdue or self._spare_bulk_places(now_s) < 0):
                return

    def _yield_to_other_models(self) -> None:
        """Their work has a worker of its own, but would share a core with ours."""
        elsewhere = self._urgent_elsewhere()
        finals = sum(request.is_paced_final for request in elsewhere)
        while elsewhere:
            room = len(self.supervisor.ready) - len(self._uninterrupted())
            if room >= len(elsewhere) or not self._interrupt_one(may_stop_bulk=room < finals):
                return

    def _interrupt_one(self, may_stop_bulk: bool) -> bool:
        others = [each for each in self._uninterrupted() if not each.is_urgent]
        partials = [each for each in others if each.droppable]
        if victims := partials or [each for each in others if may_stop_bulk and not each.protected]:
            self._batches.interrupt(victims[-1].worker)  # The latest has the least to lose.
        return bool(victims)

    def _uninterrupted(self) -> list[ScheduledRequest]:
        return [request for request in self.running if not request.interrupted]

    def _urgent_elsewhere(self) -> list[ScheduledRequest]:
        return [r for r in self._machine.running if r.is_urgent and r not in self.running]

    def _spare_bulk_places(self, now_s: float) -> int:
        """Negative where bulk work occupies the worker that is kept free for live work."""
        workers, is_live = len(self.supervisor.ready), self._machine.is_live(now_s)
        running = self._machine.running if is_live else self.running
        taken = sum(request.is_bulk and not request.interrupted for request in running)
        return (workers - 1 if workers > 1 and is_live else workers) - taken

    def _bulk_rank(self, now_s: float) -> Rank:
        running = sum(request.can_starve for request in self.running)
        if not running and now_s - self._bulk_progress_s > BULK_STARVES_AFTER_S:
            return Rank.STARVING_BULK
        share = max(1, len(self.supervisor.ready) // 2)
        return Rank.BULK_WITHIN_SHARE if running < share else Rank.BULK

    def _note_absent_bulk(self, now_s: float) -> None:
        """Bulk work starves only while there is some."""
        if not any(request.can_starve for request in (*self.waiting, *self.running)):
            self._bulk_progress_s = now_s

    def _drop(self, request: ScheduledRequest) -> None:
        if not request.result.done():
            self._observer.partial_dropped()
            request.fail(DroppedError("no worker was free for a partial"))

    def _start(self, request: ScheduledRequest, worker: Worker, now_s: float) -> None:
        self.waiting.remove(request)
        request.worker, request.id, request.interrupted = worker, next_request_id(), False
        request.protected = self._bulk_rank(now_s) is Rank.STARVING_BULK
        is_awaited = (request.is_urgent or request.can_starve) and not request.side_model
        # Bulk work may not borrow the core that is kept free for live work.
        may_borrow = is_awaited and not (request.is_bulk and self._machine.is_live(now_s))
        request.borrows_core = may_borrow and self._machine.has_spare_core(worker)
        request.attempt_s = 0.0
        self._batches.add(request, now_s)
        request.waited_s = now_s - request.queued_s
        self._observer.request_started(request.priority, request.waited_s)
        task = asyncio.create_task(self._execute(request))
        self._tasks[task] = request
        task.add_done_callback(self._tasks.pop)

    async def _execute(self, request: ScheduledRequest) -> None:
        lost, answer = False, None
        try:
            if not request.interrupted:
                answer = await self._run(request)
        except RequestCancelledError:
            if not request.interrupted:
                request.fail(EngineError("the engine gave up on a request that was still wanted"))
        except WorkerLostError as error:
            request.lost_workers, lost = request.lost_workers + 1, True
            if request.lost_workers >= MAX_LOST_WORKERS:
                request.fail(EngineError(f"this audio failed {MAX_LOST_WORKERS} times: {error}"))
        except MacawError as error:
            request.fail(error)
        finally:
            self.used_s = time.monotonic()
            self._batches.remove(request, self.used_s)
        if answer is not None:
            self._finish(request, answer)
        if request.droppable:
            self._drop(request)
        if lost:
            await asyncio.sleep(RETRY_PAUSE_S)
        if not request.result.done():
            self.waiting.append(request)
        self._changed()

    async def _run(self, request: ScheduledRequest) -> Answer:
        operation = request.operation
        if request.borrows_core and isinstance(operation, Request):
            operation = replace(operation, spare_core=True)
        in_company = request.takes_company and request.is_bulk  # Finals are short, even together.
        return await self.supervisor.run(request.worker, request.id, operation, in_company)

    def _finish(self, request: ScheduledRequest, answer: Answer) -> None:
        request.engine_s = request.attempt_s
        self._observer.request_finished(request.side_model or self._model, request, answer)
        if isinstance(answer, Result) and answer.trace:
            logger.debug("guards fired", extra={"model": self._model, "guards": answer.trace})
        if request.can_starve:
            self._bulk_progress_s = time.monotonic()
        if not request.result.done():
            request.result.set_result(answer)


class Machine:
    """What the dispatchers know of each other, because their workers share the same cores."""

    def __init__(self, local_cores: int) -> None:
        self.dispatchers: list[Dispatcher] = []
        self.last_live_request_s = -math.inf
        self._local_cores = local_cores

    @property
    def running(self) -> list[ScheduledRequest]:
        return [request for each in self.dispatchers for request in each.running]

    def is_live(self, now_s: float) -> bool:
        """Someone was speaking a moment ago, to any model."""
        return now_s - self.last_live_request_s < LIVE_MEMORY_S

    def dispatch(self, first: Dispatcher) -> None:
        """A request that starts or ends on one model changes how much room the others have."""
        first.dispatch()
        for other in self.dispatchers:
            if other is not first and (other.waiting or other.running):
                other.dispatch()

    def has_spare_core(self, worker: Worker) -> bool:
        """Whether a second core is idle beside the one that `worker` is about to take."""
        if worker.local_threads != 1 or any(each.waiting for each in self.dispatchers):
            return False
        # A partial that was interrupted stops within one layer of the network.
        leaving = [each for each in self.running if each.interrupted and each.droppable]
        staying = (each for each in self.running if each not in leaving)
        busy_cores = sum(each.worker.local_threads + each.borrows_core for each in staying)
        free = [other for each in self.dispatchers for other in each.free_workers()]
        return busy_cores + 2 <= self._local_cores and any(
            other is not worker and other.local_threads == 1
            for other in (*free, *(each.worker for each in leaving))
        )
