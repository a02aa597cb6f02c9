"""A request on its way through the scheduler, and who is told about it."""

import asyncio
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum
from itertools import count
from typing import Any

from macaw.engine import SAMPLE_RATE, Result
from macaw.errors import UnavailableError
from macaw.models.side import Answer, Operation, SideRequest
from macaw.workers.pool import Worker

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
    guards: Counter[str] = field(default_factory=Counter)
    """How often each guard has fired in its requests."""


@dataclass(eq=False, repr=False)
class ScheduledRequest:
    operation: Operation
    priority: Priority
    early: bool
    """A speculative final: never dropped, and later cancelled or promoted."""
    first_text: bool
    """A partial of a turn that shows no text yet."""
    owner: Owner
    is_retry: bool = False
    """Its audio has been decoded before, as by a search for a window's languages."""
    lost_workers: int = 0
    waited_s: float = 0.0
    engine_s: float = 0.0
    # These describe its current attempt. One that is interrupted or lost is queued again.
    id: int = 0
    worker: Worker = field(init=False)
    interrupted: bool = False
    protected: bool = False
    borrows_core: bool = False
    attempt_s: float = 0.0
    """Its share of the worker's time."""

    def __post_init__(self) -> None:
        self.result: asyncio.Future[Any] = asyncio.get_running_loop().create_future()
        """A `Result` for a `Request`, and a `SideResult` for a `SideRequest`."""
        self.result.add_done_callback(self._settled)
        self.on_change: Callable[[], None] = lambda: None
        self._queue_last()

    @property
    def audio_s(self) -> float:
        return len(self.operation.audio) / SAMPLE_RATE

    @property
    def side_model(self) -> str | None:
        return self.operation.model.name if isinstance(self.operation, SideRequest) else None

    @property
    def droppable(self) -> bool:
        return self.priority is Priority.PARTIAL and not self.early

    @property
    def is_bulk(self) -> bool:
        return self.priority is Priority.UPLOAD or self.owner.is_ahead

    @property
    def is_paced_final(self) -> bool:
        return self.priority is Priority.FINAL and not self.is_bulk

    @property
    def is_urgent(self) -> bool:
        """Someone waits for it in real time: a final, an early final or a first partial."""
        return not self.is_bulk and (self.first_text or not self.droppable)

    @property
    def can_starve(self) -> bool:
        return self.is_bulk and not self.droppable

    @property
    def takes_company(self) -> bool:
        """One that has lost a worker runs alone, in case it was the cause. So does one that
        cannot be interrupted, since a final would wait for its whole batch."""
        return self.priority is not Priority.PARTIAL and not (self.lost_workers or self.protected)

    def interrupt(self) -> None:
        if not self.interrupted:
            self.interrupted = True
            self.worker.cancel(self.id)

    def cancel(self) -> None:
        """Takes it off the queue, or interrupts the engine."""
        if self.result.cancel():
            self.on_change()

    def promote(self) -> None:
        """Makes an early request a final, whether it waits, runs or is done."""
        if self.early:
            self.early, self.priority = False, Priority.FINAL
            self._queue_last()
            self.on_change()

    def fail(self, error: Exception) -> None:
        if not self.result.done():
            self.result.set_exception(error)

    def _queue_last(self) -> None:
        self.queued_s = time.monotonic()
        self.key_ticket = next_ticket()
        self.session_place = self.queued_s, self.key_ticket

    def _settled(self, result: asyncio.Future[Any]) -> None:
        if result.cancelled():  # Also when a task that awaited the result was cancelled.
            self.on_change()
        # Asking for it also keeps asyncio from logging the failure of a request that nobody awaits.
        elif not result.exception() and isinstance(answer := result.result(), Result):
            self.owner.guards.update(answer.trace)


class Observer:
    """Is told what the scheduler does. The metrics override these methods."""

    def model_loading(self, model: str) -> None: ...

    def queue_changed(self, model: str, priority: Priority, depth: int) -> None: ...

    def request_started(self, priority: Priority, wait_s: float) -> None: ...

    def request_finished(self, model: str, request: ScheduledRequest, answer: Answer) -> None: ...

    def partial_dropped(self) -> None: ...

    def worker_lost(self, model: str) -> None: ...
