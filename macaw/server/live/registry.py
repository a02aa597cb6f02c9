"""All live sessions of the server: the way into them, rooms, resuming, and the clock."""

import asyncio
import hashlib
import logging
import math
import secrets
import time
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from operator import attrgetter
from typing import Any

from macaw.errors import ConfigurationError, InvalidInputError, MacawError, UnavailableError
from macaw.models.silero import load_silero
from macaw.protocol.commands import Cancel, Close
from macaw.protocol.events import SessionResumed
from macaw.protocol.states import OPEN_STATES, State
from macaw.server.common.access import Grant
from macaw.server.common.intake import shutting_down
from macaw.server.common.key_file import NamedKey
from macaw.server.common.runtime import Runtime
from macaw.server.live.admission import AdmissionControl
from macaw.server.live.broadcast import SHUTDOWN
from macaw.server.live.captures import CaptureFolder
from macaw.server.live.client import LiveClient
from macaw.server.live.connection import Connection
from macaw.server.live.dialect import Dialect
from macaw.server.live.drain import Drain
from macaw.server.live.driver import SessionDriver
from macaw.server.live.outbox import TOO_SLOW
from macaw.server.live.transport import Transport
from macaw.server.live.viewers import SECRET_EXPIRED, Viewers
from macaw.session.client_input import LISTENER
from macaw.session.config import InputConfig
from macaw.session.environment import Environment
from macaw.session.filter_registry import FilterRegistry
from macaw.text.options import parse_redact
from macaw.workers.scheduling.requests import Owner

logger = logging.getLogger(__name__)

TICK_S = 0.1
# Less than this in `max_idle_s`, a second of phone audio, is a trickle and counts as nothing.
MIN_PROGRESS_BYTES = 8000
_FORMAT_SETTINGS = InputConfig.model_fields.keys() - {"tag"}
_ROOMLESS_SECRET = "a client secret minted for no room joins one, and could join any of its key"
_ROOMLESS_SECRET_REMEDY = "mint it with ?room=NAME, and set MACAW_SECRETS_NEED_ROOM=true"


@dataclass(frozen=True)
class JoinRequest:
    """What a route has read from a client's handshake."""

    grant: Grant
    room: str | None = None
    participant_ids: tuple[str, ...] = ()
    """The client's own name, then others that it needs. A listener's is `LISTENER`."""
    changes: Mapping[str, Any] = field(default_factory=dict)
    """Settings, which the dialect's and then the client secret's override."""
    checkpoints: bool = False
    resume_token: str | None = None
    last_seq: int = 0
    is_promised: bool = False
    """The handshake was completed before any stop began, so a drain still lets it in."""


class SessionRegistry:
    def __init__(self, runtime: Runtime) -> None:
        self._runtime, self._settings = runtime, runtime.settings
        filters = FilterRegistry(runtime.settings.speaker_filters)
        self._environment = Environment(runtime.settings, runtime.catalog, filters)
        load_silero(runtime.settings.vad_model_dir)  # A wrong folder should fail at start-up.
        _reserve_partial_model(runtime)
        self._admission = AdmissionControl(runtime)
        self._clients: dict[bytes, LiveClient] = {}
        self._rooms: dict[tuple[str, str], SessionDriver] = {}
        self.viewers = Viewers(runtime.settings, runtime.keyring)
        self._long_sends = asyncio.Lock()
        self._intake, self._drain = runtime.intake, Drain(runtime.access.is_revoked)
        self._has_shut_down = False
        folder = runtime.settings.capture_dir
        self._captures = CaptureFolder(folder, runtime.settings) if folder else None
        self._ticker = asyncio.get_running_loop().call_later(TICK_S, self._tick)

    def environment_of(self, key_id: str) -> Environment:
        return replace(self._environment, settings=self._runtime.settings_of(key_id))

    def has_room(self, room: str, key_id: str | None = None) -> bool:
        """Whether a newcomer to the room belongs here. Without `key_id`, to any key's room."""
        viewed = set() if self._intake.is_closing else self.viewers.rooms
        keys = self._runtime.keyring.identities if key_id is None else [key_id]
        return any(self._open_room(key, room) or (key, room) in viewed for key in keys)

    def check_takes(self, key_id: str, room: str | None) -> None:
        """A gateway that is stopping takes only those who join a room that is open."""
        if self._intake.is_closing and not self._open_room(key_id, room):
            raise shutting_down()

    async def serve(self, transport: Transport, dialect: Dialect, request: JoinRequest) -> None:
        """Joins or resumes a session, and returns when the connection has ended.

        A refusal is raised as a `MacawError`, before the transport is accepted.
        """
        if request.resume_token:
            client = await self._resume(request.resume_token, request.grant, request.last_seq)
        else:
            client = await self._join(dialect, request)
        connection = Connection(transport, client, self._settings.client_stall_s, self._long_sends)
        task = client.connection_task = asyncio.create_task(connection.run())
        task.add_done_callback(lambda _: self._disconnect(client, connection.left_on_purpose))
        try:
            await asyncio.wait([task])  # A resume of this client cancels it.
        finally:
            task.cancel()
        if not task.cancelled():
            task.result()

    async def _join(self, dialect: Dialect, request: JoinRequest) -> LiveClient:
        key_id, secret, room = request.grant.key_id, request.grant.scope, request.room
        name = next(iter(request.participant_ids), secret.participant_id if secret else None)
        if secret:
            secret.check(room, name, self._settings.secrets_need_room)
        if secret and room and not secret.room:
            logger.warning(_ROOMLESS_SECRET, extra={"remedy": _ROOMLESS_SECRET_REMEDY})
        changes, asked_s = _opening_changes(dialect, request), time.monotonic()
        model = self._runtime.catalog.resolve(changes.get("model") or None).name
        while is_new_call := name != LISTENER and not self._has_call(key_id, room):
            if self._intake.is_closing or self._admission.can_decide(key_id, model, asked_s):
                break  # Nothing is awaited from here on, so the decision still stands below.
            await asyncio.sleep(TICK_S)
        is_back = self._drain.awaits(place := (key_id, room, name))
        if self._has_shut_down:
            raise shutting_down()
        if not (is_back or request.is_promised):
            self.check_takes(key_id, room)
        self._admission.check_sockets(self._connected(), key_id, secret)
        if is_new_call:
            self._admission.check_load(key_id, model)
        elif name != LISTENER:
            self._free_name(key_id, room, name)  # This closes a room that held nobody else.
        driver = self._open_room(key_id, room) or SessionDriver(
            self._runtime,
            self.environment_of(key_id),
            changes,
            key_id,
            self._admission,
            self._captures,
        )
        if room:
            driver.broadcast.tell_viewers = partial(self.viewers.tell, key_id, room, driver.id)
        prefix = f"{self._settings.gateway_name}." if self._settings.gateway_name else ""
        token = prefix + secrets.token_urlsafe(32)
        joined, outbox = driver.connect(dialect, name, changes, token, request.checkpoints)
        outbox.counts.note_wait(time.monotonic() - asked_s)  # The caller spoke on meanwhile.
        if room:
            self._rooms[key_id, room] = driver
        client = LiveClient(driver, joined, outbox, token, key_id, room, request.grant)
        client.use_secret(secret)
        self._clients[_digest(token)] = client
        if is_back:
            self._drain.note_return(place, driver)
        logger.info("session joined", extra={"session_id": driver.id})
        try:
            if len(request.participant_ids) > 1:
                driver.session.check_names(joined, request.participant_ids)
        except MacawError:
            self._release(client)
            raise
        return client

    async def _resume(self, token: str, grant: Grant, last_seq: int) -> LiveClient:
        client, secret = self._find(token, grant.key_id), grant.scope
        if secret:
            secret.check(client.room, client.input.participant_id, self._settings.secrets_need_room)
        client.outbox.check_can_rewind(last_seq)
        # The server may not have noticed yet that the old connection is dead.
        while old_connection := client.connection_task:
            old_connection.cancel()
            await asyncio.wait([old_connection])
        driver = self._find(token, grant.key_id).driver  # It may have been released meanwhile.
        self._admission.check_sockets(self._connected(), grant.key_id, secret, is_resume=True)
        client.kept_until_s, client.may_have_missed_events, client.grant = None, False, grant
        client.use_secret(secret or client.secret)
        client.outbox.rewind(last_seq)
        if not (counts := client.outbox.counts).is_ahead:
            counts.note_wait(math.inf)  # A caller now sends what was said during the outage.
        if not client.is_closed:
            driver.set_attached(client.input, True)
            resumed = SessionResumed(driver.id, counts.received_bytes, counts.received_commands)
            driver.broadcast.send(client.outbox, resumed)
        logger.info("session resumed", extra={"session_id": driver.id})
        return client

    def _disconnect(self, client: LiveClient, on_purpose: bool) -> None:
        """A client that may resume is kept, even if it is closed: it may have missed events."""
        client.connection_task = None
        client.flush()
        if on_purpose or not client.outbox.dialect.resumable:
            self._release(client)
            return
        client.kept_until_s = time.monotonic() + self._settings.resume_window_s
        if not client.is_closed:
            client.may_have_missed_events = True
            client.driver.set_attached(client.input, False)
        kept = [other for other in self._clients.values() if other.kept_until_s is not None]
        if len(kept) > self._settings.max_kept_sessions:
            self._release(_first_to_evict(kept, newest=client))

    def _release(self, client: LiveClient) -> None:
        """The client is gone for good. Its last words are transcribed only if a room wants them."""
        del self._clients[_digest(client.resume_token)]
        if client.input.id in client.driver.outboxes:
            has_others = len(client.driver.outboxes) > 1
            client.driver.handle(client.input, (Close if has_others else Cancel)("disconnect"))
        logger.info("session left", extra={"session_id": client.driver.id})

    async def drain(self) -> None:
        """Returns once every call has ended or has been moved, and every upload is answered."""
        uploads = self._runtime.uploads
        while self._drain.advance(self._clients.values(), uploads.is_busy) or uploads.is_busy:
            self.viewers.dismiss(
                SHUTDOWN, lambda grant, room: (grant.key_id, room) not in self._rooms
            )
            await asyncio.sleep(TICK_S / 2)

    async def shut_down(self) -> None:
        """Closes every session, and returns once every client has its last finals."""
        self._has_shut_down = True
        for client in list(self._clients.values()):
            client.flush()
        for driver in self._drivers():
            driver.shut_down()
        while any(client.connection_task for client in self._clients.values()):
            await asyncio.sleep(TICK_S / 4)
        await self.viewers.drain()

    async def close(self) -> None:
        self._ticker.cancel()
        for driver in self._drivers():
            driver.give_up()
        if self._captures:
            await self._captures.flush()

    def dismiss_revoked(self) -> None:
        """Calls go on. A socket that only listens or views lasts only as long as its key."""
        is_revoked = self._runtime.access.is_revoked
        self.viewers.dismiss(SECRET_EXPIRED, lambda grant, _: is_revoked(grant))
        for client in list(self._clients.values()):
            if client.input.is_listener and not client.is_closed and is_revoked(client.grant):
                client.driver.handle(client.input, Close(SECRET_EXPIRED))

    def _drivers(self) -> set[SessionDriver]:
        return {client.driver for client in self._clients.values() if client.driver.outboxes}

    def _find(self, token: str, key_id: str) -> LiveClient:
        client = self._clients.get(_digest(token))
        if client is None or client.key_id != key_id:
            raise InvalidInputError("the resume token is unknown or has expired", "resume_failed")
        return client

    def _connected(self) -> list[LiveClient]:
        return [client for client in self._clients.values() if client.kept_until_s is None]

    def _free_name(self, key_id: str, room: str | None, name: str | None) -> None:
        """Someone whose socket broke may join their room afresh, as after a page reload."""
        driver = self._open_room(key_id, room)
        for client in list(self._clients.values()):
            is_theirs = client.driver is driver and client.input.participant_id == name
            if is_theirs and client.kept_until_s is not None and not client.is_closed:
                client.driver.handle(client.input, Close("replaced"))

    def _open_room(self, key_id: str, room: str | None) -> SessionDriver | None:
        driver = self._rooms.get((key_id, room)) if room else None
        is_open = driver and driver.outboxes and driver.session.state in OPEN_STATES
        return driver if is_open else None

    def _has_call(self, key_id: str, room: str | None) -> bool:
        """Listeners cost the workers nothing, so a room of them has not been admitted yet."""
        driver = self._open_room(key_id, room)
        return bool(driver and driver.session.speakers)

    def _tick(self) -> None:
        self._ticker = asyncio.get_running_loop().call_later(TICK_S, self._tick)
        now_s = time.monotonic()
        for client in list(self._clients.values()):
            client.flush(only_if_stale=True)
            self._expire(client, now_s)
        self._rooms = {name: driver for name, driver in self._rooms.items() if driver.outboxes}
        states: Counter[State] = Counter()
        frames: Counter[str] = Counter()
        for driver in self._drivers():
            driver.tick(now_s)
            states[driver.session.state] += 1
            frames.update(driver.session.take_frame_counts())
        self._admission.tick(now_s)
        if self._captures:
            self._captures.tick(now_s)
        for state in (*OPEN_STATES, State.CLOSING):
            self._runtime.metrics.sessions.labels(state.value).set(states[state])
        for outcome, frame_count in frames.items():
            self._runtime.metrics.vad_frames.labels(outcome).inc(frame_count)

    def _expire(self, client: LiveClient, now_s: float) -> None:
        received_bytes = client.outbox.counts.received_bytes
        if client.kept_until_s is not None and now_s >= client.kept_until_s:
            self._release(client)
        elif client.outbox.close_reason == TOO_SLOW and not client.input.close_reason:
            client.driver.handle(client.input, Close(TOO_SLOW))
        elif client.input.is_listener and client.driver.session.speakers:
            client.progress_s = now_s
        elif received_bytes >= client.progress_bytes + MIN_PROGRESS_BYTES:
            client.progress_s, client.progress_bytes = now_s, received_bytes
        elif now_s - client.progress_s >= self._settings.max_idle_s and not client.is_closed:
            client.driver.handle(client.input, Close("idle"))


class LiveRuntime(Runtime):
    @cached_property
    def sessions(self) -> SessionRegistry:
        return SessionRegistry(self)

    def use_keys(self, named: Iterable[NamedKey]) -> None:
        super().use_keys(named)
        self.sessions.dismiss_revoked()


def _opening_changes(dialect: Dialect, request: JoinRequest) -> dict[str, Any]:
    minted = dict(request.grant.scope.settings) if request.grant.scope else {}
    if dialect.knows_audio_format:
        minted = {name: each for name, each in minted.items() if name not in _FORMAT_SETTINGS}
        if minted.get("languages"):  # Or the stream's one language would win over these.
            minted.setdefault("language", None)
    sources = request.changes, dialect.opening_changes, minted
    redact = [name for each in sources for name in parse_redact(each.get("redact") or ())]
    return {**request.changes, **dialect.opening_changes, **minted, "redact": redact}


def _reserve_partial_model(runtime: Runtime) -> None:
    """Every session needs the server's partial model, so no other may take its place."""
    if name := runtime.settings.partial_model:
        try:
            runtime.scheduler.reserve(Owner(), [runtime.catalog.resolve(name).name])
        except UnavailableError:
            message = "MACAW_PARTIAL_MODEL needs a second model: raise MACAW_MAX_LOADED_MODELS"
            raise ConfigurationError(message) from None


def _first_to_evict(kept: list[LiveClient], newest: LiveClient) -> LiveClient:
    """The oldest of the key that holds the most, and within that key, of the client secret."""
    for holder_of in (attrgetter("key_id"), attrgetter("secret")):
        counts = Counter(map(holder_of, kept))
        most = max(counts.values())
        greediest = [holder for holder, count in counts.items() if count == most]
        holder = holder_of(newest) if holder_of(newest) in greediest else greediest[0]
        kept = [client for client in kept if holder_of(client) == holder]
    return min(kept, key=lambda client: (not client.is_closed, client.kept_until_s))


def _digest(token: str) -> bytes:
    """Tokens are looked up by their hash, so the time a lookup takes tells nothing of them."""
    return hashlib.sha256(token.encode(errors="replace")).digest()
