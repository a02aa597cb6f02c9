"""Does a session's I/O: its events go to its clients, its decodes to the scheduler."""

import asyncio
import contextlib
import logging
import secrets
import time
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from macaw.engine import Result
from macaw.errors import EngineError, MacawError
from macaw.protocol.commands import AppendAudio, Command, Configure
from macaw.protocol.events import (
    CUT_SHORT,
    AudioSettled,
    Error,
    Event,
    FinalTranscript,
    SessionClosed,
    TurnEvent,
)
from macaw.protocol.states import State
from macaw.server.common.runtime import Runtime
from macaw.server.live.admission import AdmissionControl
from macaw.server.live.broadcast import SHUTDOWN, Broadcast
from macaw.server.live.call import CallAccount
from macaw.server.live.captures import Capture, CaptureFolder
from macaw.server.live.checkpoints import Checkpoints
from macaw.server.live.dialect import Dialect
from macaw.server.live.latency import LatencyMeter
from macaw.server.live.outbox import Outbox
from macaw.session.client_input import ClientInput
from macaw.session.config import SessionConfig
from macaw.session.core import Session
from macaw.session.effects import Abandon, Decode, Promote, Purpose, Send
from macaw.session.environment import Environment
from macaw.text.options import parse_redact
from macaw.text.stages import check_reveal_match
from macaw.workers.scheduling.crowding import Crowding
from macaw.workers.scheduling.requests import Owner, Priority, ScheduledRequest

logger = logging.getLogger(__name__)

COUNT_INTERVAL_S = 1


class SessionDriver:
    def __init__(
        self,
        runtime: Runtime,
        environment: Environment,
        changes: Mapping[str, Any],
        key_id: str,
        admission: AdmissionControl,
        captures: CaptureFolder | None,
    ) -> None:
        self.id = f"sess_{secrets.token_hex(12)}"
        self._ticked_s = self._counted_s = time.monotonic()
        self.session = Session(environment, changes, self._ticked_s)
        self.broadcast = Broadcast()
        self.outboxes = self.broadcast.outboxes
        self.owner = Owner(key_id)
        self._meter = admission.meter(self.owner, self.session.model)
        self._models: set[str] = set()
        self._runtime = runtime
        self._running: dict[Decode, ScheduledRequest] = {}
        self._done_early: dict[Decode, ScheduledRequest] = {}
        self._latency = LatencyMeter(runtime.metrics)
        self._progress = asyncio.Event()
        self._capture = Capture(captures, self.id, {**changes, "model": self.session.model})
        self._accounts: dict[int, CallAccount] = {}
        """By client id. Listeners have none."""
        self._accounts_by_participant: dict[str, CallAccount] = {}
        self._cut_short: set[str] = set()
        """The participants whom a shutdown has stopped before their clients did."""

    @property
    def crowding(self) -> Crowding:
        return self._runtime.scheduler.crowding

    async def wait_for_progress(self) -> None:
        self._progress.clear()
        await self._progress.wait()

    def connect(
        self,
        dialect: Dialect,
        participant_id: str | None,
        changes: Mapping[str, Any],
        token: str,
        wants_checkpoints: bool,
    ) -> tuple[ClientInput, Outbox]:
        changes = self._with_floor(changes)
        with self.driving() as session, self._choosing_models(changes):
            client = session.connect(participant_id, changes)
            if session.speakers == [client]:
                self._meter.open()
            checkpoints = Checkpoints(session, client) if wants_checkpoints else None
            outbox = self.outboxes[client.id] = Outbox(dialect, checkpoints)
            self._capture.note(
                "join", client=client.id, participant_id=participant_id, settings=changes
            )
            if not client.is_listener:
                self._accounts[client.id] = CallAccount(
                    self._runtime.usage, session, self.owner, client, outbox, self.id
                )
            for event in session.greeting(client, self.id, token):
                self.tell(client, outbox, event)
            if checkpoints:
                self.broadcast.catch_up(outbox)
        return client, outbox

    def tell(self, client: ClientInput, outbox: Outbox, event: Event) -> None:
        """An event for one client, which the session's core has no part in."""
        self._observe(event, client.id)
        self.broadcast.send(outbox, event)

    def set_attached(self, client: ClientInput, is_attached: bool) -> None:
        """Its socket has broken, or it has resumed."""
        with self.driving() as session:
            (session.reattach if is_attached else session.detach)(client)
            self._capture.note("attach" if is_attached else "detach", client=client.id)

    def handle(self, client: ClientInput, command: Command, epoch_s: float = 0.0) -> None:
        """Only audio needs `epoch_s`, the time of its arrival."""
        if isinstance(command, AppendAudio):
            self._take_audio(client, command, epoch_s)
            return
        changes = command.changes if isinstance(command, Configure) else {}
        if changes:
            command = Configure(self._with_floor(changes))
        is_choosing = changes and not client.close_reason
        choosing = self._choosing_models(changes) if is_choosing else contextlib.nullcontext()
        if "model" in changes:
            self._count_audio()
        with self.driving() as session, choosing:
            session.handle(client, command, time.time())
            self._capture.note_command(client.id, command)

    def _with_floor(self, changes: Mapping[str, Any]) -> Mapping[str, Any]:
        """The key's `redact` may be newer than this session, whose core then does not know it."""
        if not (floor := self._runtime.settings_of(self.owner.key_id).redact):
            return changes
        if SessionConfig().changed({"reveal_match": changes.get("reveal_match")}).reveal_match:
            check_reveal_match(floor)
        if "redact" not in changes:
            return changes
        redact = [*parse_redact(changes["redact"] or ()), *floor]
        return {**changes, "redact": redact, "reveal_match": False}

    def _take_audio(self, client: ClientInput, command: AppendAudio, epoch_s: float) -> None:
        outbox = self.outboxes[client.id]
        counts, checkpoints, earlier_ms = outbox.counts, outbox.checkpoints, client.audio_ms
        counts.note_received(len(command.data), client)
        if client.close_reason:
            return
        with self.driving() as session:
            session.handle(client, command, epoch_s)
            self._capture.note_command(client.id, command)
            counts.note_decoded(command, client)
            counts.note_audio((client.audio_ms - earlier_ms) / 1000)
            self.owner.is_ahead = counts.is_ahead
            if session.state is State.ACTIVE:
                self._meter.note_speech()
            if checkpoints:
                checkpoints.add(command, counts)
        if checkpoints and not client.close_reason and (checkpoint := checkpoints.when_due()):
            self._publish(AudioSettled(checkpoint), client.id)

    def shut_down(self) -> None:
        with self.driving() as session:
            self.broadcast.note_shutdown()
            speakers = (client for client in session.speakers if not client.close_reason)
            self._cut_short.update(*(client.participant_ids for client in speakers))
            self._capture.note("shutdown")
            session.close(SHUTDOWN)

    def give_up(self) -> None:
        """The process is about to end, without the finals that are still owed."""
        while self._accounts:
            self._accounts.popitem()[1].end(SHUTDOWN, self._capture.file_name)
        self._capture.save()

    def tick(self, now_s: float) -> None:
        if now_s - self._counted_s >= COUNT_INTERVAL_S:
            self._counted_s = now_s
            self._count_audio()
            self._capture.save()
        with self.driving() as session:
            unread = [id_ for id_, outbox in self.outboxes.items() if outbox.is_congested]
            self._capture.note_tick(session, now_s - self._ticked_s, unread)
            self._ticked_s = now_s
            session.tick(now_s, unread)
            self._reserve_models(self._models & session.models_needed())
            self._meter.update(session.model, any(each.attached for each in session.speakers))

    @contextlib.contextmanager
    def driving(self) -> Iterator[Session]:
        """Wraps each call into the core, and carries out the effects that it leaves."""
        # Taken now, as the core forgets a participant who has left when it emits their last final.
        self._accounts_by_participant = {
            name: each for each in self._accounts.values() for name in each.client.participant_ids
        }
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
                    if request := self._running.get(decode) or self._done_early.pop(decode, None):
                        request.promote()
                        self._meter.note_final(request, self.session.clock_ms)
                case Abandon(decode) if decode in self._running:
                    self._running.pop(decode).cancel()
                case Abandon(decode):
                    self._done_early.pop(decode, None)
        for outbox in self.outboxes.values():
            outbox.add(outbox.dialect.write_silence(self.session.silent_until_ms))
        if not self.outboxes:
            self._reserve_models(set())
            self._meter.close()
            self._capture.end()
        self._progress.set()

    @contextlib.contextmanager
    def _choosing_models(self, changes: Mapping[str, Any]) -> Iterator[None]:
        """Reserves the models now, so that a refusal comes at once and not with each turn."""
        earlier = self._models
        self._reserve_models(self.session.models_needed(changes))
        try:
            yield
        except MacawError:
            self._reserve_models(earlier)
            raise

    def _reserve_models(self, models: set[str]) -> None:
        if models != self._models:
            self._runtime.scheduler.reserve(self.owner, models)
            self._models = models

    def _publish(self, event: Event, recipient_id: int | None) -> None:
        match event:
            case FinalTranscript(reason="close") if event.participant_id in self._cut_short:
                event = replace(event, warnings=(*(event.warnings or ()), CUT_SHORT))
        self.broadcast.publish(event, recipient_id)
        self._observe(event, recipient_id)

    def _observe(self, event: Event, recipient_id: int | None) -> None:
        latency_s = self._latency.observe(event)
        self._capture.observe(event)
        if isinstance(event, TurnEvent):
            if speaker := self._accounts_by_participant.get(event.participant_id):
                speaker.observe(event, latency_s)
            return
        for client_id, account in list(self._accounts.items()):
            if recipient_id in (None, client_id):
                account.observe(event)
                if isinstance(event, SessionClosed):
                    self._accounts.pop(client_id).end(event.reason, self._capture.file_name)

    def _count_audio(self) -> None:
        for account in self._accounts.values():
            account.count()

    def _submit(self, decode: Decode) -> None:
        request = self._running[decode] = self._runtime.scheduler.submit(
            self._runtime.catalog.resolve(decode.model),
            decode.request,
            Priority.FINAL if decode.purpose is Purpose.FINAL else Priority.PARTIAL,
            early=decode.purpose is Purpose.EARLY_FINAL,
            first_text=decode.first_text,
            owner=self.owner,
        )
        request.result.add_done_callback(lambda future: self._finish(decode, future))
        if decode.purpose is Purpose.FINAL:
            self._meter.note_final(request, self.session.clock_ms)

    def _finish(self, decode: Decode, future: "asyncio.Future[Result]") -> None:
        failure = EngineError("the server stopped") if future.cancelled() else future.exception()
        if (request := self._running.pop(decode, None)) is None:
            return
        if request.early and failure is None:
            self._done_early[decode] = request
        if failure is not None and not isinstance(failure, MacawError):
            failure = EngineError(f"the engine failed: {type(failure).__name__}")
        if failure and request.side_model:  # The session goes on, so only the log can show it.
            logger.warning("a side model failed: %s", failure, extra={"session_id": self.id})
        with self.driving() as session:
            session.finish_decode(decode, failure or future.result())

    def _abort(self) -> None:
        self._apply_effects()
        message = f"the session failed; the server's log has the cause under {self.id}"
        self._publish(Error("internal_error", message, recoverable=False), None)
        self._publish(SessionClosed("error", 0, 0), None)
        while self._running:
            self._running.popitem()[1].cancel()
