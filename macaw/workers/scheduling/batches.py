"""The requests that each worker has under way, and which waiting ones may join them.

A batch does more work a second, but each of its requests takes longer. So it grows only while the
queue holds as much again for every worker: a lone request runs alone, and the last windows of a
file are shared out evenly. A batch is all finals or all bulk work, so one of its requests can
stand for it in the dispatcher's policy.
"""

from collections.abc import Collection, Iterator

from macaw.workers.pool import Worker
from macaw.workers.scheduling.requests import ScheduledRequest


class Batches:
    def __init__(self) -> None:
        self._by_worker: dict[Worker, list[ScheduledRequest]] = {}
        self._charged_s: dict[Worker, float] = {}

    def __iter__(self) -> Iterator[ScheduledRequest]:
        return (request for batch in self._by_worker.values() for request in batch)

    def one_of_each(self) -> list[ScheduledRequest]:
        """For each busy worker, a request that is interrupted only if all of them are."""
        return [min(batch, key=lambda each: each.interrupted) for batch in self._by_worker.values()]

    def add(self, request: ScheduledRequest, now_s: float) -> None:
        self._charge(request.worker, now_s)
        self._by_worker.setdefault(request.worker, []).append(request)

    def remove(self, request: ScheduledRequest, now_s: float) -> None:
        worker = request.worker
        self._charge(worker, now_s)
        self._by_worker[worker].remove(request)
        if not self._by_worker[worker]:
            del self._by_worker[worker], self._charged_s[worker]

    def interrupt(self, worker: Worker) -> None:
        for request in self._by_worker[worker]:
            request.interrupt()

    def with_room(
        self, waiting: Collection[ScheduledRequest], ready: Collection[Worker]
    ) -> Worker | None:
        """The worker with the smallest batch that one of these, which are of one kind, may join."""
        is_bulk = any(request.is_bulk for request in waiting)
        sizes = {
            worker: len(batch)
            for worker, batch in self._by_worker.items()
            if worker in ready
            and len(batch) < min(worker.batch_size, len(waiting) / len(ready))
            and all(each.takes_company and each.is_bulk == is_bulk for each in batch)
            and not all(each.interrupted for each in batch)
        }
        return min(sizes, key=sizes.__getitem__, default=None)

    def _charge(self, worker: Worker, now_s: float) -> None:
        """Shares out the worker's time since its batch last changed."""
        for request in (batch := self._by_worker.get(worker, [])):
            request.attempt_s += (now_s - self._charged_s[worker]) / len(batch)
        self._charged_s[worker] = now_s
