"""What the models' dispatchers know of each other, because their workers share the same cores."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

from macaw.workers.pool import Worker
from macaw.workers.scheduling.requests import ScheduledRequest

LIVE_MEMORY_S = 5.0


@dataclass(eq=False)
class Run:
    job: ScheduledRequest
    worker: Worker
    protected: bool
    borrows_core: bool
    interrupted: bool = False


class Member(Protocol):
    waiting: list[ScheduledRequest]
    runs: list[Run]

    @property
    def free_workers(self) -> list[Worker]: ...

    def dispatch(self) -> None: ...


class Machine:
    def __init__(self, local_cores: int) -> None:
        self.members: list[Member] = []
        self._local_cores = local_cores
        self._live_s = -math.inf

    @property
    def runs(self) -> Iterator[Run]:
        return (run for member in self.members for run in member.runs)

    def note_live_work(self, now_s: float) -> None:
        self._live_s = now_s

    def is_live(self, now_s: float) -> bool:
        """Someone was speaking a moment ago, to any model."""
        return now_s - self._live_s < LIVE_MEMORY_S

    def dispatch(self, first: Member) -> None:
        """What starts or ends on one model makes room, or takes it, on the others."""
        first.dispatch()
        for member in self.members:
            if member is not first and (member.waiting or member.runs):
                member.dispatch()

    def has_spare_core(self, worker: Worker) -> bool:
        """Whether a second core is idle beside the one that `worker` is about to take."""
        if worker.local_threads != 1 or any(member.waiting for member in self.members):
            return False
        # A partial that was told to stop is gone within one layer.
        leaving = [run for run in self.runs if run.interrupted and run.job.droppable]
        staying = (run for run in self.runs if run not in leaving)
        busy_cores = sum(run.worker.local_threads + run.borrows_core for run in staying)
        free = [other for member in self.members for other in member.free_workers]
        return busy_cores + 2 <= self._local_cores and any(
            other is not worker and other.local_threads == 1
            for other in (*free, *(run.worker for run in leaving))
        )
