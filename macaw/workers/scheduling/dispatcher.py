"""One model's queue, and the policy that says which job runs next and which one gives way.

- Finals go first, then each turn's first partial, then early jobs. Only partials are dropped.
- Bulk work is uploads, and audio sent ahead of real time. It goes ahead of later partials for half
  the workers, and leaves one worker free for live work.
- A first partial waits a little. A later one runs at once or not at all, and not on the last free
  worker while callers have lately had to wait for each other.
- Live work that waits interrupts a later partial, or else bulk work, which is queued again.
- Bulk work and later partials also leave room for the live work of other models.
- When no bulk work has finished for a while, one job goes ahead of everything and is left to run.
"""

import asyncio
import math
import time
from dataclasses import replace

from macaw.engine import RequestCancelledError
from macaw.errors import EngineError, MacawError, UnavailableError
from macaw.models.manifest import Manifest
from macaw.workers.pool import Pool, Worker, WorkerLostError
from macaw.workers.scheduling.machine import Machine, Run
from macaw.workers.scheduling.ranking import Rank, rank_of, take_turn
from macaw.workers.scheduling.requests import DroppedError, Observer, Priority, ScheduledRequest
from macaw.workers.scheduling.supervisor import Limits, Supervisor

PARTIAL_MAX_WAIT_S = 0.08
FIRST_PARTIAL_MAX_WAIT_S = 0.6  # Past that, a new pass over more audio is worth more.
FINAL_PREEMPTS_AFTER_S = 0.3  # About one other final: less is not worth a window's lost work.
BULK_STARVES_AFTER_S = 10.0
CROWDED_FOR_S = 1.0
MAX_LOST_WORKERS = 3
RETRY_PAUSE_S = 0.05  # Workers often die together: let that show before blaming the request.
TICK_S = 0.02


class Dispatcher:
    def __init__(
        self,
        manifest: Manifest,
        pool: Pool,
        limits: Limits,
        observer: Observer,
        machine: Machine,
    ) -> None:
        self._model, self._observer, self._machine = manifest.name, observer, machine
        self.supervisor = Supervisor(manifest, pool, limits, observer, self._changed)
        self.used_s = time.monotonic()
        self.waiting: list[ScheduledRequest] = []
        self.runs: list[Run] = []
        self._tasks: dict[asyncio.Task[None], ScheduledRequest] = {}
        self._bulk_progress_s = 0.0
        self._crowded_s = -math.inf
        self._timer: asyncio.TimerHandle | None = None

    @property
    def idle(self) -> bool:
        return not self.waiting and not self._tasks

    @property
    def is_crowded(self) -> bool:
        """Callers have lately had to wait for each other."""
        return time.monotonic() - self._crowded_s < CROWDED_FOR_S

    @property
    def free_workers(self) -> list[Worker]:
        busy = {run.worker for run in self.runs}
        return [worker for worker in self.supervisor.ready if worker not in busy]

    async def serve(self) -> None:
        """Runs until it is cancelled, which ends the workers and fails what is left."""
        self._machine.members.append(self)
        try:
            await self.supervisor.supervise()
        finally:
            self._machine.members.remove(self)
            for job in (*self.waiting, *self._tasks.values()):
                job.fail(UnavailableError("the server is shutting down", "shutting_down"))
            self.dispatch()
            for task in self._tasks:
                task.cancel()
            await asyncio.gather(*self._tasks, return_exceptions=True)

    def submit(self, job: ScheduledRequest) -> None:
        if not job.is_bulk:
            self._machine.note_live_work(job.queued_s)
        job.on_change = self._changed
        self._note_absent_bulk(job.queued_s)
        self.waiting.append(job)
        self._changed()

    def dispatch(self) -> None:
        now_s = time.monotonic()
        self._prune(now_s)
        self._note_absent_bulk(now_s)
        for worker in self.free_workers:
            if (job := self._choose(now_s)) is None:
                break
            self._start(job, worker, now_s)
        self._make_room(now_s)
        self._yield_to_other_models()
        for priority in Priority:
            depth = sum(job.priority is priority for job in self.waiting)
            self._observer.queue_changed(self._model, priority, depth)
        # A wait also runs out while nothing happens.
        if self._timer is None and any(j.priority is not Priority.UPLOAD for j in self.waiting):
            self._timer = asyncio.get_running_loop().call_later(TICK_S, self._tick)

    def _changed(self) -> None:
        self._machine.dispatch(self)

    def _tick(self) -> None:
        self._timer = None
        self._changed()

    def _prune(self, now_s: float) -> None:
        failure = self.supervisor.failure
        for job in self.waiting:
            max_wait_s = FIRST_PARTIAL_MAX_WAIT_S if job.first_text else PARTIAL_MAX_WAIT_S
            if failure:
                job.fail(UnavailableError(failure, "model_unavailable"))
            elif job.droppable and now_s - job.queued_s > max_wait_s:
                self._drop(job)
        self.waiting = [job for job in self.waiting if not job.result.done()]
        for run in self.runs:
            if run.job.result.cancelled():
                self._interrupt(run)

    def _choose(self, now_s: float) -> ScheduledRequest | None:
        workers, bulk_rank = len(self.supervisor.ready), self._bulk_rank(now_s)
        free_cores = workers - len(self.runs) - len(self._pressing_elsewhere())
        bulk_may_start = free_cores > 0 and self._spare_bulk_places(now_s) > 0
        # An engine cannot stop at once, so a partial on the last worker delays the next final.
        is_crowded = self.is_crowded

        def may_start(job: ScheduledRequest) -> bool:
            match rank_of(job, bulk_rank):
                case Rank.STARVING_BULK | Rank.FINAL | Rank.EARLY:
                    return True
                case Rank.FIRST_PARTIAL:
                    return free_cores > 0
                case Rank.PARTIAL:
                    return free_cores > (1 if is_crowded else 0)
            return bulk_may_start

        return take_turn(filter(may_start, self.waiting), lambda j: rank_of(j, bulk_rank), now_s)

    def _make_room(self, now_s: float) -> None:
        pressing = sorted(filter(_is_pressing, self.waiting), key=lambda j: rank_of(j, Rank.BULK))
        others = [run for run in self.runs if pressing and run.job.owner is not pressing[0].owner]
        if others and sum(_is_pressing(run.job) for run in others) == len(self.runs):
            self._crowded_s = now_s
        for job in pressing[sum(run.interrupted for run in self.runs) :]:
            own = (run for run in self.runs if run.job.owner is job.owner and not run.interrupted)
            if not job.droppable and (stale := next((r for r in own if r.job.droppable), None)):
                self._interrupt(stale)  # Even a first partial: the final has the same words.
                continue
            overdue = job.is_paced_final and (
                len(self.supervisor.ready) == 1 or now_s - job.queued_s > FINAL_PREEMPTS_AFTER_S
            )
            if not self._interrupt_one(may_stop_bulk=overdue or self._spare_bulk_places(now_s) < 0):
                return

    def _yield_to_other_models(self) -> None:
        """Their work has a worker of its own, but would share a core with ours."""
        elsewhere = self._pressing_elsewhere()
        finals = sum(run.job.is_paced_final for run in elsewhere)
        while elsewhere:
            room = len(self.supervisor.ready) - sum(not run.interrupted for run in self.runs)
            if room >= len(elsewhere) or not self._interrupt_one(may_stop_bulk=room < finals):
                return

    def _interrupt_one(self, may_stop_bulk: bool) -> bool:
        runs = [run for run in self.runs if not run.interrupted and not _is_pressing(run.job)]
        partials = [run for run in runs if run.job.droppable]
        if victims := partials or [run for run in runs if may_stop_bulk and not run.protected]:
            self._interrupt(victims[-1])  # The latest to start has the least to lose.
        return bool(victims)

    def _pressing_elsewhere(self) -> list[Run]:
        return [run for run in self._machine.runs if run not in self.runs and _is_pressing(run.job)]

    def _spare_bulk_places(self, now_s: float) -> int:
        """Negative where bulk work holds the worker that is kept free for live work."""
        workers, is_live = len(self.supervisor.ready), self._machine.is_live(now_s)
        runs = self._machine.runs if is_live else self.runs
        taken = sum(run.job.is_bulk and not run.interrupted for run in runs)
        return (workers - 1 if workers > 1 and is_live else workers) - taken

    def _bulk_rank(self, now_s: float) -> Rank:
        running = sum(_is_kept_bulk(run.job) for run in self.runs)
        if not running and now_s - self._bulk_progress_s > BULK_STARVES_AFTER_S:
            return Rank.STARVING_BULK
        share = max(1, len(self.supervisor.ready) // 2)
        return Rank.BULK_WITHIN_SHARE if running < share else Rank.BULK

    def _note_absent_bulk(self, now_s: float) -> None:
        """Bulk work starves only while there is some."""
        if not any(map(_is_kept_bulk, (*self.waiting, *(run.job for run in self.runs)))):
            self._bulk_progress_s = now_s

    def _interrupt(self, run: Run) -> None:
        if not run.interrupted:
            run.interrupted = True
            run.worker.interrupt()

    def _drop(self, job: ScheduledRequest) -> None:
        if not job.result.done():
            self._observer.partial_dropped()
            job.fail(DroppedError("no worker was free for a partial"))

    def _start(self, job: ScheduledRequest, worker: Worker, now_s: float) -> None:
        self.waiting.remove(job)
        protected = self._bulk_rank(now_s) is Rank.STARVING_BULK
        is_final = (job.priority is Priority.FINAL or job.early) and not job.side_model
        # The core that is kept free for live work is not bulk work's to borrow.
        may_borrow = is_final and not (job.is_bulk and self._machine.is_live(now_s))
        borrows_core = may_borrow and self._machine.has_spare_core(worker)
        self.runs.append(run := Run(job, worker, protected, borrows_core))
        job.waited_s = now_s - job.queued_s
        self._observer.request_started(job.priority, job.waited_s)
        task = asyncio.create_task(self._execute(run))
        self._tasks[task] = job
        task.add_done_callback(self._tasks.pop)

    async def _execute(self, run: Run) -> None:
        job, lost = run.job, False
        try:
            if not run.interrupted:
                await self._transcribe(run)
        except RequestCancelledError:
            if not run.interrupted:
                job.fail(EngineError("the engine gave up on a request that was still wanted"))
        except WorkerLostError as error:
            job.lost_workers, lost = job.lost_workers + 1, True
            if job.lost_workers >= MAX_LOST_WORKERS:
                job.fail(EngineError(f"this audio failed {job.lost_workers} times: {error}"))
        except MacawError as error:
            job.fail(error)
        finally:
            self.runs.remove(run)
            self.used_s = time.monotonic()
        if job.droppable:
            self._drop(job)
        if lost:
            await asyncio.sleep(RETRY_PAUSE_S)
        if not job.result.done():
            self.waiting.append(job)
        self._changed()

    async def _transcribe(self, run: Run) -> None:
        job, started_s = run.job, time.monotonic()
        request = replace(job.request, spare_core=True) if run.borrows_core else job.request
        result = await self.supervisor.run(run.worker, request)
        now_s = time.monotonic()
        job.engine_s = now_s - started_s
        self._observer.request_finished(
            job.side_model or self._model, job, job.engine_s, result.retries
        )
        if _is_kept_bulk(job):
            self._bulk_progress_s = now_s
        if not job.result.done():
            job.result.set_result(result)


def _is_pressing(job: ScheduledRequest) -> bool:
    """Someone waits for it in real time: a final, a first partial or an early job."""
    return rank_of(job, Rank.BULK) <= Rank.EARLY


def _is_kept_bulk(job: ScheduledRequest) -> bool:
    return job.is_bulk and not job.droppable
