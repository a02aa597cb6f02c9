"""Does a session's I/O: its events go to its clients, its decodes to the scheduler."""

import asyncio
import contextlib
import logging
import secrets
import time
from collections.abc import Iterator, Mapping
from typing import Any

from macaw.engine import Result
from macaw.errors import EngineError, MacawError
from macaw.protocol.commands import AppendAudio, Command, Configure
from macaw.protocol.events import AudioSettled, Error, Event, SessionClosed
from macaw.protocol.states import State
from macaw.server.common.runtime import Runtime
from macaw.server.live.admission import Admission
from macaw.server.live.audience import SHUTDOWN, Audience
from macaw.server.live.latency import LatencyMeter
from macaw.server.live.ledger import Ledger
from macaw.server.live.metering import CallMeter
from macaw.server.live.outbox import Outbox
from macaw.server.live.pace import Pace
from macaw.session.client_input import ClientInput
from macaw.session.core import Session
from macaw.session.effects import Abandon, Decode, Promote, Purpose, Send
from macaw.session.environment import Environment
from macaw.workers.scheduling.requests import Owner, Priority, ScheduledRequest

logger = logging.getLogger(__name__)


class SessionDriver:
    def __init__(
        self,
        runtime: Runtime,
        environment: Environment,
        changes: Mapping[str, Any],
        key_id: str,
        admission: Admission,
    ) -> None:
        self.id = f"sess_{secrets.token_hex(12)}"
        self.session = Session(environment, changes, time.monotonic())
        self._audience = Audience()
        self.outboxes = self._audience.outboxes
        self.owner = Owner(key_id)
        self._meter = CallMeter(admission, self.owner, self.session.model)
        self._models: set[str] = set()
        self._runtime = runtime
        self._jobs: dict[Decode, ScheduledRequest] = {}
        self._done_early: dict[Decode, ScheduledRequest] = {}
        self._latency = LatencyMeter(runtime.metrics)
        self._progress = asyncio.Event()

    @property
    def is_crowded(self) -> bool:
        return self._runtime.scheduler.is_crowded

    def send(self, outbox: Outbox, event: Event) -> None:
        self._audience.send(outbox, event)

    async def wait_for_progress(self) -> None:
        self._progress.clear()
        await self._progress.wait()

    def connect(
        self,
        outbox: Outbox,
        participant_id: str | None,
        changes: Mapping[str, Any],
        token: str,
        checkpoints: bool,
    ) -> ClientInput:
        with self.driving() as session, self._choosing_models(changes):
            client = session.connect(participant_id, changes)
            if session.speakers == [client]:
                self._meter.open()
            self.outboxes[client.id] = outbox
            self._audience.ledgers[client.id] = Ledger(session, client, checkpoints)
            for event in session.greeting(client, self.id, token):
                self.send(outbox, event)
            if checkpoints:
                self._audience.catch_up(outbox)
        return client

    def handle(self, client: ClientInput, command: Command) -> None:
        is_open = not client.close_reason
        changes = command.changes if isinstance(command, Configure) and is_open else None
        choosing = self._choosing_models(changes) if changes else contextlib.nullcontext()
        with self.driving() as session, choosing:
            session.handle(client, command, time.time())

    def take_audio(
        self, client: ClientInput, command: AppendAudio, first_byte: int, pace: Pace
    ) -> None:
        if client.close_reason or (ledger := self._audience.ledgers.get(client.id)) is None:
            return
        ledger.taken_bytes, ledger.loose_bytes = first_byte + len(command.data), 0
        with self.driving() as session:
            earlier_ms = client.audio_ms
            session.handle(client, command, time.time())
            pace.note_audio((client.audio_ms - earlier_ms) / 1000)
            self.owner.is_ahead = pace.is_ahead
            if session.state is State.ACTIVE:
                self._meter.note_speech()
            ledger.add(command, first_byte)
        if self.outboxes and not client.close_reason and (checkpoint := ledger.when_due()):
            self._publish(AudioSettled(checkpoint), client.id)

    def shut_down(self) -> None:
        with self.driving() as session:
            self._audience.note_shutdown()
            session.close(SHUTDOWN)

    def tick(self, now_s: float) -> None:
        with self.driving() as session:
            session.tick(now_s)
            self._hold_models(self._models & session.models_needed())
            self._meter.call.model = session.model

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
                case Promote(decode):
                    if job := self._jobs.get(decode) or self._done_early.pop(decode, None):
                        job.promote()
                        self._meter.note_final(job, self.session.clock_ms)
                case Abandon(decode) if decode in self._jobs:
                    self._jobs.pop(decode).cancel()
                case Abandon(decode):
                    self._done_early.pop(decode, None)
        if not self.outboxes:
            self._hold_models(set())
            self._meter.close()
        self._progress.set()

    @contextlib.contextmanager
    def _choosing_models(self, changes: Mapping[str, Any]) -> Iterator[None]:
        """A model is refused when it is chosen, or its turns would fail later."""
        earlier = self._models
        self._hold_models(self.session.models_needed(changes))
        try:
            yield
        except MacawError:
            self._hold_models(earlier)
            raise

    def _hold_models(self, models: set[str]) -> None:
        if models != self._models:
            self._runtime.scheduler.reserve(self.owner, models)
            self._models = models

    def _publish(self, event: Event, recipient_id: int | None) -> None:
        self._latency.observe(event)
        self._audience.publish(event, recipient_id)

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
        if decode.purpose is Purpose.FINAL:
            self._meter.note_final(job, self.session.clock_ms)

    def _finish(self, decode: Decode, future: "asyncio.Future[Result]") -> None:
        failure = EngineError("the server stopped") if future.cancelled() else future.exception()
        if (job := self._jobs.pop(decode, None)) is None:
            return
        if job.early and failure is None:
            self._done_early[decode] = job
        if failure is not None and not isinstance(failure, MacawError):
            failure = EngineError(f"the engine failed: {type(failure).__name__}")
        if failure and job.side_model:  # The session goes on without it, so nothing else may show.
            logger.warning("a side model failed: %s", failure, extra={"session_id": self.id})
        with self.driving() as session:
            session.finish_decode(decode, failure or future.result())

    def _abort(self) -> None:
        self._apply_effects()
        message = f"the session failed; the server's log has the cause under {self.id}"
        self._publish(Error("internal_error", message, recoverable=False), None)
        self._publish(SessionClosed("error", 0, 0), None)
        while self._jobs:
            self._jobs.popitem()[1].cancel()
