"""What the models' dispatchers know of each other, because their workers share the same cores."""

import math
from typing import Protocol

from macaw.workers.pool import Worker
from macaw.workers.scheduling.requests import ScheduledRequest

LIVE_MEMORY_S = 5.0


class ModelQueue(Protocol):
    waiting: list[ScheduledRequest]
    running: list[ScheduledRequest]

    def free_workers(self) -> list[Worker]: ...

    def dispatch(self) -> None: ...


class Machine:
    def __init__(self, local_cores: int) -> None:
        self.queues: list[ModelQueue] = []
        self.last_live_request_s = -math.inf
        self._local_cores = local_cores

    @property
    def running(self) -> list[ScheduledRequest]:
        return [request for queue in self.queues for request in queue.running]

    def is_live(self, now_s: float) -> bool:
        """Someone was speaking a moment ago, to any model."""
        return now_s - self.last_live_request_s < LIVE_MEMORY_S

    def dispatch(self, first: ModelQueue) -> None:
        """A request that starts or ends on one model changes how much room the others have."""
        first.dispatch()
        for queue in self.queues:
            if queue is not first and (queue.waiting or queue.running):
                queue.dispatch()

    def has_spare_core(self, worker: Worker) -> bool:
        """Whether a second core is idle beside the one that `worker` is about to take."""
        if worker.local_threads != 1 or any(queue.waiting for queue in self.queues):
            return False
        # A partial that was interrupted stops within one layer of the network.
        leaving = [each for each in self.running if each.interrupted and each.droppable]
        staying = (each for each in self.running if each not in leaving)
        busy_cores = sum(each.worker.local_threads + each.borrows_core for each in staying)
        free = [other for queue in self.queues for other in queue.free_workers()]
        return busy_cores + 2 <= self._local_cores and any(
            other is not worker and other.local_threads == 1
            for other in (*free, *(each.worker for each in leaving))
        )
