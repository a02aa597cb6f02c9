"""Submits one upload's requests under one owner, and keeps its model loaded meanwhile."""

from macaw.models.manifest import Manifest
from macaw.models.side import Operation
from macaw.workers.scheduling.requests import Owner, Priority, ScheduledRequest
from macaw.workers.scheduling.scheduler import Scheduler


class Account:
    def __init__(self, scheduler: Scheduler, key_id: str) -> None:
        self._scheduler = scheduler
        self._owner = Owner(key_id)

    def reserve(self, manifest: Manifest) -> None:
        """Without this, another model could replace it between two windows."""
        self._scheduler.reserve(self._owner, [manifest.name])

    def submit(self, manifest: Manifest, work: Operation, priority: Priority) -> ScheduledRequest:
        return self._scheduler.submit(manifest, work, priority, owner=self._owner)

    def worker_count(self, manifest: Manifest) -> int:
        return self._scheduler.worker_count(manifest)

    def close(self) -> None:
        self._scheduler.reserve(self._owner, ())
