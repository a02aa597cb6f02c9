"""The scheduler as one upload sees it: its jobs have one owner, and its model keeps its place."""

from macaw.engine import Request
from macaw.models.manifest import Manifest
from macaw.workers.scheduling.requests import Owner, Priority, ScheduledRequest
from macaw.workers.scheduling.scheduler import Scheduler


class Account:
    def __init__(self, scheduler: Scheduler, key_id: str) -> None:
        self._scheduler = scheduler
        self._owner = Owner(key_id)

    def reserve(self, manifest: Manifest) -> None:
        """Or another model could take its place between two windows."""
        self._scheduler.reserve(self._owner, [manifest.name])

    def submit(self, manifest: Manifest, request: Request, priority: Priority) -> ScheduledRequest:
        return self._scheduler.submit(manifest, request, priority, owner=self._owner)

    def worker_count(self, manifest: Manifest) -> int:
        return self._scheduler.worker_count(manifest)

    def close(self) -> None:
        self._scheduler.reserve(self._owner, ())
