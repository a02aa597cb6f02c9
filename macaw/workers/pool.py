"""What the scheduler needs from a place where workers run: this machine, or a Ray cluster."""

from abc import ABC, abstractmethod
from itertools import count

from macaw.models.manifest import Manifest
from macaw.models.side import Answer, Operation, SideModel

next_request_id = count(1).__next__


class WorkerLostError(Exception):
    """The worker died, froze or overran its deadline. Its request may run elsewhere."""


class Worker(ABC):
    """One copy of a model."""

    batch_size = 1
    """How many requests it takes at once. Known once it has started."""
    local_threads = 0
    """The cores of this machine that it computes on: none on a GPU or in a cluster."""

    @abstractmethod
    async def start(self) -> None:
        """Loads the model. Raises a `MacawError` or `WorkerLostError`."""

    @abstractmethod
    async def run(self, request_id: int, operation: Operation) -> Answer:
        """Raises the error in a `host.Outcome`, or `WorkerLostError`."""

    @abstractmethod
    def cancel(self, request_id: int) -> None:
        """Makes that request's `cancelled()` true, whether it has begun yet or not."""

    @abstractmethod
    async def wait_lost(self) -> str:
        """Returns the cause once a started worker is gone, busy or not."""

    @abstractmethod
    async def stop(self) -> None:
        """Ends it at once, in whatever state it is."""


class Pool(ABC):
    local_cores = 0
    """The cores of this machine that its workers share."""

    @abstractmethod
    def capacity(self, manifest: Manifest) -> int:
        """How many workers this model should have now; at least one."""

    @abstractmethod
    def create_worker(self, manifest: Manifest) -> Worker: ...

    def needs_more_threads(self, worker: Worker, manifest: Manifest, turn_s: float) -> bool:
        """Whether a worker that took `turn_s` for the warm-up's turn should be started anew."""
        return False

    @abstractmethod
    async def fetch(self, model: SideModel) -> None:
        """Brings its file to where the workers are. Raises a `MacawError` or `WorkerLostError`."""
