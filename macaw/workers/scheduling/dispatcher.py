"""One model's queue, and the policy that says which job runs next and which one gives way.

- Finals go first, in order, then early jobs. Neither is ever dropped.
- Uploads go ahead of partials for half the workers, and leave one worker free for live work.
- A partial runs at once or not at all.
- Live work that waits interrupts a partial, or else an upload window, which is queued again.
- When no upload window has finished for a while, one goes ahead of everything and is left to run.
"""

import asyncio
import math
import time
from dataclasses import dataclass

from macaw.engine import RequestCancelledError
from macaw.errors import EngineError, MacawError, UnavailableError
from macaw.models.manifest import Manifest
from macaw.workers.pool import Pool, Worker, WorkerLostError
from macaw.workers.scheduling.jobs import DroppedError, Job, Observer, Priority
from macaw.workers.scheduling.supervisor import Supervisor

PARTIAL_MAX_WAIT_S = 0.08
FINAL_PREEMPTS_AFTER_S = (
    0.3  # About one other final: less is not worth an upload window's lost work.
)
UPLOAD_STARVES_AFTER_S = 10.0
LIVE_MEMORY_S = 5.0
MAX_LOST_WORKERS = 3
RETRY_PAUSE_S = 0.05  # Workers often die together: let that show before blaming the request.
TICK_S = 0.02


@dataclass(eq=False)
class _Run:
    job: Job
    worker: Worker
    protected: bool
    interrupted: bool = False


class Dispatcher:
    def __init__(
        self, manifest: Manifest, pool: Pool, deadline_s: float, observer: Observer
    ) -> None:
        self._model, self._observer = manifest.name, observer
        self.supervisor = Supervisor(manifest, pool, deadline_s, observer, self._dispatch)
        self.used_s = time.monotonic()
        self._waiting: list[Job] = []
        self._runs: list[_Run] = []
        self._tasks: dict[asyncio.Task[None], Job] = {}
        self._live_s = -math.inf
        self._upload_progress_s = 0.0
        self._timer: asyncio.TimerHandle | None = None

    @property
    def idle(self) -> bool:
        return not self._waiting and not self._tasks

    async def serve(self) -> None:
        """Runs until it is cancelled, which ends the workers and fails what is left."""
        try:
            await self.supervisor.supervise()
        finally:
            for job in (*self._waiting, *self._tasks.values()):
                job.fail(UnavailableError("the server is shutting down", "shutting_down"))
            self._dispatch()
            for task in self._tasks:
                task.cancel()
            await asyncio.gather(*self._tasks, return_exceptions=True)

    def submit(self, job: Job) -> None:
        if job.priority is not Priority.UPLOAD:
            self._live_s = job.queued_s
        elif not self._uploads_running() and not self._queued(Priority.UPLOAD):
            self._upload_progress_s = job.queued_s
        job.on_change = self._dispatch
        self._waiting.append(job)
        self._dispatch()

    def _dispatch(self) -> None:
        now_s = time.monotonic()
        self._prune(now_s)
        busy = {run.worker for run in self._runs}
        for worker in [worker for worker in self.supervisor.ready if worker not in busy]:
            if (job := self._choose(now_s)) is None:
                break
            self._start(job, worker, now_s)
        self._make_room(now_s)
        for priority in Priority:
            self._observer.queue_changed(self._model, priority, len(self._queued(priority)))
        # A wait also runs out while nothing happens.
        if self._timer is None and any(j.priority is not Priority.UPLOAD for j in self._waiting):
            self._timer = asyncio.get_running_loop().call_later(TICK_S, self._tick)

    def _tick(self) -> None:
        self._timer = None
        self._dispatch()

    def _prune(self, now_s: float) -> None:
        failure = self.supervisor.failure
        for job in self._waiting:
            if failure:
                job.fail(UnavailableError(failure, "model_unavailable"))
            elif job.droppable and now_s - job.queued_s > PARTIAL_MAX_WAIT_S:
                self._drop(job)
        self._waiting = [job for job in self._waiting if not job.result.done()]
        for run in self._runs:
            if run.job.result.cancelled():
                self._interrupt(run)

    def _choose(self, now_s: float) -> Job | None:
        uploads_running = len(self._uploads_running())

        def rank(job: Job) -> tuple[int, float]:
            if job.priority is not Priority.UPLOAD:
                return 1 if job.priority is Priority.FINAL else 2 if job.early else 4, job.queued_s
            # Short windows overtake long ones, but only those that have not waited long.
            due_s = job.queued_s + job.audio_s
            if self._uploads_starve(now_s) and not uploads_running:
                return 0, due_s
            return 3 if uploads_running < max(1, len(self.supervisor.ready) // 2) else 5, due_s

        jobs = self._waiting
        if uploads_running >= self._upload_limit(now_s):
            jobs = [job for job in jobs if job.priority is not Priority.UPLOAD]
        return min(jobs, key=rank, default=None)

    def _make_room(self, now_s: float) -> None:
        urgent = self._queued(Priority.FINAL) + [job for job in self._waiting if job.early]
        for job in urgent[sum(run.interrupted for run in self._runs) :]:
            partials = [run for run in self._runs if run.job.droppable and not run.interrupted]
            uploads = [run for run in self._uploads_running() if not run.interrupted]
            overdue = job.priority is Priority.FINAL and (
                len(self.supervisor.ready) == 1 or now_s - job.queued_s > FINAL_PREEMPTS_AFTER_S
            )
            may_stop_upload = overdue or len(uploads) > self._upload_limit(now_s)
            victims = partials or [run for run in uploads if may_stop_upload and not run.protected]
            if not victims:
                return
            self._interrupt(victims[-1])  # The latest to start has the least to lose.

    def _upload_limit(self, now_s: float) -> int:
        workers = len(self.supervisor.ready)
        return workers - 1 if workers > 1 and now_s - self._live_s < LIVE_MEMORY_S else workers

    def _uploads_starve(self, now_s: float) -> bool:
        return now_s - self._upload_progress_s > UPLOAD_STARVES_AFTER_S

    def _uploads_running(self) -> list[_Run]:
        return [run for run in self._runs if run.job.priority is Priority.UPLOAD]

    def _queued(self, priority: Priority) -> list[Job]:
        return [job for job in self._waiting if job.priority is priority]

    def _interrupt(self, run: _Run) -> None:
        if not run.interrupted:
            run.interrupted = True
            run.worker.interrupt()

    def _drop(self, job: Job) -> None:
        if not job.result.done():
            self._observer.partial_dropped()
            job.fail(DroppedError("no worker was free for a partial"))

    def _start(self, job: Job, worker: Worker, now_s: float) -> None:
        self._waiting.remove(job)
        protected = self._uploads_starve(now_s) and not self._uploads_running()
        self._runs.append(run := _Run(job, worker, protected))
        self._observer.job_started(job.priority, now_s - job.queued_s)
        task = asyncio.create_task(self._execute(run))
        self._tasks[task] = job
        task.add_done_callback(self._tasks.pop)

    async def _execute(self, run: _Run) -> None:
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
            self._runs.remove(run)
            self.used_s = time.monotonic()
        if job.droppable:
            self._drop(job)
        if lost:
            await asyncio.sleep(RETRY_PAUSE_S)
        if not job.result.done():
            self._waiting.append(job)
        self._dispatch()

    async def _transcribe(self, run: _Run) -> None:
        job, started_s = run.job, time.monotonic()
        result = await self.supervisor.run(run.worker, job.request)
        now_s = time.monotonic()
        self._observer.job_finished(self._model, job, now_s - started_s, result.retries)
        if job.priority is Priority.UPLOAD:
            self._upload_progress_s = now_s
        if not job.result.done():
            job.result.set_result(result)
