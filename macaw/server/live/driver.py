"""Does a session's I/O: its events go to its clients, its decodes to the scheduler."""

import asyncio
import contextlib
import logging
import secrets
import time
from collections.abc import Iterator, Mapping
from itertools import count
from typing import Any

from macaw.engine import Result
from macaw.errors import EngineError, MacawError
from macaw.protocol.commands import Command
from macaw.protocol.events import Error, Event, SessionClosed
from macaw.server.common.runtime import Runtime
from macaw.server.live.latency import LatencyMeter
from macaw.server.live.outbox import Outbox
from macaw.session.client_input import ClientInput
from macaw.session.core import Session
from macaw.session.effects import Abandon, Decode, Promote, Purpose, Send
from macaw.session.environment import Environment
from macaw.workers.scheduling.jobs import Job, Owner, Priority

logger = logging.getLogger(__name__)


class SessionDriver:
    def __init__(
        self, runtime: Runtime, environment: Environment, changes: Mapping[str, Any]
    ) -> None:
        self.id = f"sess_{secrets.token_hex(12)}"
        self.session = Session(environment, changes, time.monotonic())
        self.outboxes: dict[int, Outbox] = {}
        """By client id."""
        self.owner = Owner()
        self._runtime = runtime
        self._jobs: dict[Decode, Job] = {}
        self._seqs = count(1)
        self._latency = LatencyMeter(runtime.metrics)
        self._progress = asyncio.Event()

    def send(self, outbox: Outbox, event: Event) -> None:
        outbox.queue(event, next(self._seqs))

    async def wait_for_progress(self) -> None:
        self._progress.clear()
        await self._progress.wait()

    def handle(self, client: ClientInput, command: Command) -> None:
        with self.driving() as session:
            session.handle(client, command, time.time())

    def tick(self, now_s: float) -> None:
        with self.driving() as session:
            session.tick(now_s)

    @contextlib.contextmanager
    def driving(self) -> Iterator[Session]:
        """Wraps each call into the core, and carries out the effects that it leaves."""
        try:
            yield self.session
        except MacawError:
            raise
        except Exception:  # Such as a fault in a user's speaker filter. Other sessions go on.
            logger.exception("session failed", extra={"session_id": self.id})
            self._abort()
        finally:
            self._apply_effects()

    def _apply_effects(self) -> None:
        for effect in self.session.take_effects():
            match effect:
                case Send(event, client_id):
                    self._publish(event, client_id)
                case Decode() if self.outboxes:
                    self._submit(effect)
                case Promote(decode) if decode in self._jobs:
                    self._jobs[decode].promote()
                case Abandon(decode) if decode in self._jobs:
                    self._jobs.pop(decode).cancel()
        self._progress.set()

    def _publish(self, event: Event, recipient_id: int | None) -> None:
        self._latency.observe(event)
        seq = next(self._seqs)
        for client_id, outbox in list(self.outboxes.items()):
            if recipient_id in (None, client_id):
                outbox.queue(event, seq)
                if isinstance(event, SessionClosed):
                    del self.outboxes[client_id]

    def _submit(self, decode: Decode) -> None:
        job = self._jobs[decode] = self._runtime.scheduler.submit(
            self._runtime.catalog.resolve(decode.model),
            decode.request,
            Priority.FINAL if decode.purpose is Purpose.FINAL else Priority.PARTIAL,
            early=decode.purpose is Purpose.EARLY_FINAL,
            first_text=decode.first_text,
            owner=self.owner,
        )
        job.result.add_done_callback(lambda future: self._finish(decode, future))

    def _finish(self, decode: Decode, future: "asyncio.Future[Result]") -> None:
        failure = EngineError("the server stopped") if future.cancelled() else future.exception()
        if self._jobs.pop(decode, None) is None:
            return
        if failure is not None and not isinstance(failure, MacawError):
            failure = EngineError(f"the engine failed: {type(failure).__name__}")
        with self.driving() as session:
            session.finish_decode(decode, failure or future.result())

    def _abort(self) -> None:
        self._apply_effects()
        message = f"the session failed; the server's log has the cause under {self.id}"
        self._publish(Error("internal_error", message, recoverable=False), None)
        self._publish(SessionClosed("error", 0, 0), None)
        while self._jobs:
            self._jobs.popitem()[1].cancel()
