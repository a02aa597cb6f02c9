"""A request on its way through the scheduler, and who is told about it."""

import asyncio
import time
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from itertools import count

from macaw.engine import SAMPLE_RATE, Request, Result
from macaw.errors import UnavailableError
from macaw.models.side import SideRequest

next_ticket = count().__next__


class Priority(Enum):
    FINAL = "final"
    PARTIAL = "partial"
    UPLOAD = "upload"


class DroppedError(UnavailableError):
    """A partial was shed, because no worker was free or something more urgent needed it."""

    default_code = "dropped"


@dataclass(eq=False)
class Owner:
    """One live session or one upload."""

    key_id: str = ""
    is_ahead: bool = False
    """Its audio comes faster than it is spoken, so nobody waits for it in real time."""


class ScheduledRequest:
    def __init__(
        self,
        request: Request,
        priority: Priority,
        early: bool,
        first_text: bool = False,
        owner: Owner | None = None,
    ) -> None:
        self.request = request
        self.priority = priority
        self.early = early and priority is Priority.PARTIAL
        """A speculative final: never dropped, and later cancelled or promoted."""
        self.first_text = first_text
        """A partial of a turn that shows no text yet."""
        self.owner = owner or Owner()
        self.result: asyncio.Future[Result] = asyncio.get_running_loop().create_future()
        self.result.add_done_callback(self._settled)
        self._join_line()
        self.lost_workers = 0
        self.waited_s = self.engine_s = 0.0
        """For a worker, and for the engine's answer."""
        self.on_change: Callable[[], None] = lambda: None

    @property
    def audio_s(self) -> float:
        return len(self.request.audio) / SAMPLE_RATE

    @property
    def side_model(self) -> str | None:
        return self.request.model.name if isinstance(self.request, SideRequest) else None

    @property
    def droppable(self) -> bool:
        return self.priority is Priority.PARTIAL and not self.early

    @property
    def is_bulk(self) -> bool:
        return self.priority is Priority.UPLOAD or self.owner.is_ahead

    @property
    def is_paced_final(self) -> bool:
        return self.priority is Priority.FINAL and not self.is_bulk

    def cancel(self) -> None:
        """Takes it off the queue, or interrupts the engine."""
        if self.result.cancel():
            self.on_change()

    def promote(self) -> None:
        """Makes an early job a final, whether it waits, runs or is done."""
        if self.early:
            self.early, self.priority = False, Priority.FINAL
            self._join_line()
            self.on_change()

    def fail(self, error: Exception) -> None:
        if not self.result.done():
            self.result.set_exception(error)

    def _join_line(self) -> None:
        self.queued_s = time.monotonic()
        self.key_ticket = next_ticket()
        self.session_turn = self.queued_s, self.key_ticket

    def _settled(self, result: "asyncio.Future[Result]") -> None:
        if result.cancelled():  # Also when a task that awaited the result was cancelled.
            self.on_change()
        else:
            result.exception()  # Nobody need look at why a job that they gave up on failed.


class Observer:
    """Override what you want to hear of."""

    def model_loading(self, model: str) -> None: ...

    def queue_changed(self, model: str, priority: Priority, depth: int) -> None: ...

    def request_started(self, priority: Priority, wait_s: float) -> None: ...

    def request_finished(
        self, model: str, job: ScheduledRequest, engine_s: float, retries: int
    ) -> None: ...

    def partial_dropped(self) -> None: ...

    def worker_lost(self, model: str) -> None: ...
