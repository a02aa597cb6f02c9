"""Does a session's I/O: its events go to links, its decodes to the scheduler."""

import asyncio
import contextlib
import logging
import secrets
import time
from collections.abc import Iterator, Mapping
from itertools import count
from typing import Any

from macaw.errors import EngineError, MacawError
from macaw.server.live.latency import LatencyMeter
from macaw.server.live.link import Link
from macaw.server.runtime import Runtime
from macaw.session.commands import Command
from macaw.session.core import Session
from macaw.session.effects import Abandon, Decode, Promote, Purpose, Send
from macaw.session.environment import Environment
from macaw.session.events import Error, Event, SessionClosed
from macaw.workers.contract import Result
from macaw.workers.scheduler import Job, Priority

logger = logging.getLogger(__name__)


class SessionDriver:
    def __init__(
        self, runtime: Runtime, environment: Environment, changes: Mapping[str, Any]
    ) -> None:
        self.id = f"sess_{secrets.token_hex(12)}"
        self.session = Session(environment, changes, time.monotonic())
        self.links: dict[int, Link] = {}
        self._runtime = runtime
        self._jobs: dict[Decode, Job] = {}
        self._seqs = count(1)
        self._latency = LatencyMeter(runtime.metrics)
        self._progress = asyncio.Event()

    def send(self, link: Link, event: Event) -> None:
        link.queue(event, next(self._seqs))

    def accepts_input(self, link: Link) -> bool:
        return bool(link.close_reason) or self.session.accepts_input(link.source)

    async def wait_for_progress(self) -> None:
        self._progress.clear()
        await self._progress.wait()

    def handle(self, link: Link, command: Command) -> None:
        with self.driving() as session:
            session.handle(link.source, command, time.time())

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
                case Send(event, source_id):
                    self._publish(event, source_id)
                case Decode() if self.links:
                    self._submit(effect)
                case Promote(decode) if decode in self._jobs:
                    self._jobs[decode].promote()
                case Abandon(decode) if decode in self._jobs:
                    self._jobs.pop(decode).cancel()
        self._progress.set()

    def _publish(self, event: Event, source_id: int | None) -> None:
        self._latency.observe(event)
        seq = next(self._seqs)
        for link in list(self.links.values()):
            if source_id in (None, link.source.id):
                link.queue(event, seq)
                if isinstance(event, SessionClosed):
                    del self.links[link.source.id]

    def _submit(self, decode: Decode) -> None:
        job = self._jobs[decode] = self._runtime.scheduler.submit(
            self._runtime.catalog.resolve(decode.model),
            decode.request,
            Priority.FINAL if decode.purpose is Purpose.FINAL else Priority.PARTIAL,
            early=decode.purpose is Purpose.EARLY_FINAL,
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
