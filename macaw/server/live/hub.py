"""All live sessions of the server: rooms, the wait for a resume, and the clock."""

import asyncio
import hashlib
import logging
import secrets
import time
from collections import Counter
from collections.abc import Mapping
from operator import attrgetter
from typing import Any

from macaw.errors import ConfigurationError, InvalidInputError, UnavailableError
from macaw.models.silero import load_silero
from macaw.protocol.commands import Cancel, Close
from macaw.protocol.events import SessionResumed
from macaw.protocol.states import OPEN_STATES, State
from macaw.server.common.access import SecretScope
from macaw.server.common.runtime import Runtime
from macaw.server.live.client import LiveClient
from macaw.server.live.dialect import Dialect
from macaw.server.live.door import Door
from macaw.server.live.driver import SessionDriver
from macaw.server.live.outbox import Outbox
from macaw.session.client_input import LISTENER
from macaw.session.environment import Environment
from macaw.session.filter_registry import FilterRegistry
from macaw.workers.scheduling.requests import Owner

logger = logging.getLogger(__name__)

TICK_S = 0.1
# Less than this in `max_idle_s`, a second of phone audio, is a trickle and counts as nothing.
MIN_PROGRESS_BYTES = 8000


class Hub:
    def __init__(self, runtime: Runtime) -> None:
        self.settings = runtime.settings
        self._runtime = runtime
        filters = FilterRegistry(runtime.settings.speaker_filters)
        self.environment = Environment(runtime.settings, runtime.catalog, filters)
        load_silero(runtime.settings.vad_model_dir)  # A wrong folder should fail at start-up.
        _keep_place_for_partials(runtime)
        self._door = Door(runtime)
        self._clients: dict[bytes, LiveClient] = {}
        self._rooms: dict[tuple[str, str], SessionDriver] = {}
        self._draining = False
        self._ticker = asyncio.get_running_loop().call_later(TICK_S, self._tick)

    async def wait_for_verdict(
        self, key_id: str, changes: Mapping[str, Any], room: str | None = None
    ) -> None:
        """Await this right before `join`, or sockets that have just opened may count as calls."""
        model, asked_s = self._model_of(changes), time.monotonic()
        while not (self._draining or self._is_call_under_way(key_id, room)):
            if self._door.can_decide(key_id, model, asked_s):
                return
            await asyncio.sleep(TICK_S)

    def join(
        self,
        dialect: Dialect,
        key_id: str,
        changes: Mapping[str, Any],
        room: str | None = None,
        participant_id: str | None = None,
        secret: SecretScope | None = None,
        checkpoints: bool = False,
    ) -> LiveClient:
        if secret:
            self._check_secret(secret, room, participant_id)
        if self._draining:
            raise UnavailableError("the server is shutting down", "shutting_down")
        self._door.check_sockets(self._clients.values(), key_id, secret)
        if participant_id != LISTENER:
            if not self._is_call_under_way(key_id, room):
                self._door.check_load(key_id, self._model_of(changes))
            elif driver := self._open_room(key_id, room):
                self._free_name(driver, participant_id)  # It closes a room that held nobody else.
        driver = self._open_room(key_id, room) or SessionDriver(
            self._runtime, self.environment, changes, key_id, self._door.admission
        )
        token, outbox = self._new_token(), Outbox(dialect)
        joined = driver.connect(outbox, participant_id, changes, token, checkpoints)
        if room:
            self._rooms[key_id, room] = driver
        client = LiveClient(driver, joined, outbox, token, key_id, time.monotonic(), room)
        client.use_secret(secret)
        self._clients[_digest(token)] = client
        logger.info("session joined", extra={"session_id": driver.id})
        return client

    async def resume(
        self, token: str, key_id: str, last_seq: int, secret: SecretScope | None = None
    ) -> LiveClient:
        client = self._find(token, key_id)
        if secret:
            secret.check(client.room, client.input.participant_id, self.settings.secrets_need_room)
        client.outbox.check_can_rewind(last_seq)
        # The server may not have noticed yet that the old connection is dead.
        while old_connection := client.connection_task:
            old_connection.cancel()
            await asyncio.wait([old_connection])
        driver = self._find(token, key_id).driver  # It may have been released during that wait.
        self._door.check_sockets(self._clients.values(), key_id, secret, is_resume=True)
        client.kept_until_s = None
        client.use_secret(secret or client.secret)
        client.pace.forgive_outage()
        client.outbox.rewind(last_seq)
        if not client.is_closed:
            driver.session.reattach(client.input)
            client.send(SessionResumed(driver.id, client.received_bytes, client.received_commands))
        logger.info("session resumed", extra={"session_id": driver.id})
        return client

    def keep(self, client: LiveClient) -> None:
        """Its connection is gone, perhaps with events still on their way: wait for a resume."""
        client.kept_until_s = time.monotonic() + self.settings.resume_window_s
        if not client.is_closed:
            with client.driver.driving() as session:
                session.detach(client.input)
        kept = [other for other in self._clients.values() if other.kept_until_s is not None]
        if len(kept) > self.settings.max_kept_sessions:
            self.release(_least_deserving(kept, newest=client))

    def release(self, client: LiveClient) -> None:
        """It is gone for good. Only the rest of a room still wants its last words."""
        del self._clients[_digest(client.resume_token)]
        if not client.is_closed:
            others = client.driver.outboxes.keys() - {client.input.id}
            client.handle(Close("disconnect") if others else Cancel("disconnect"))
        logger.info("session left", extra={"session_id": client.driver.id})

    async def drain(self) -> None:
        """Refuse new sessions, and return once every client has its last finals."""
        self._draining = True
        for driver in self._drivers():
            driver.shut_down()
        while any(client.connection_task for client in self._clients.values()):
            await asyncio.sleep(TICK_S / 4)
        self._ticker.cancel()

    def _drivers(self) -> set[SessionDriver]:
        return {client.driver for client in self._clients.values() if client.driver.outboxes}

    def _find(self, token: str, key_id: str) -> LiveClient:
        client = self._clients.get(_digest(token))
        if client is None or client.key_id != key_id:
            raise InvalidInputError("the resume token is unknown or has expired", "resume_failed")
        return client

    def _free_name(self, driver: SessionDriver, participant_id: str | None) -> None:
        """Someone whose socket broke may join their room afresh, as after a page reload."""
        for client in list(self._clients.values()):
            is_theirs = client.driver is driver and client.input.participant_id == participant_id
            if is_theirs and client.kept_until_s is not None and not client.is_closed:
                client.handle(Close("replaced"))

    def _open_room(self, key_id: str, room: str | None) -> SessionDriver | None:
        driver = self._rooms.get((key_id, room)) if room else None
        is_open = driver and driver.outboxes and driver.session.state in OPEN_STATES
        return driver if is_open else None

    def _is_call_under_way(self, key_id: str, room: str | None) -> bool:
        """Listeners cost the workers nothing, so a room of them has not been admitted yet."""
        driver = self._open_room(key_id, room)
        return bool(driver and driver.session.speakers)

    def _check_secret(
        self, secret: SecretScope, room: str | None, participant_id: str | None
    ) -> None:
        secret.check(room, participant_id, self.settings.secrets_need_room)
        if room and not secret.room:
            remedy = "mint it with ?room=NAME, and set MACAW_SECRETS_NEED_ROOM=true"
            logger.warning(
                "a client secret minted for no room joins one, and could join any of its key",
                extra={"remedy": remedy},
            )

    def _model_of(self, changes: Mapping[str, Any]) -> str:
        return self._runtime.catalog.resolve(changes.get("model") or None).name

    def _new_token(self) -> str:
        name = self.settings.gateway_name
        return (f"{name}." if name else "") + secrets.token_urlsafe(32)

    def _tick(self) -> None:
        self._ticker = asyncio.get_running_loop().call_later(TICK_S, self._tick)
        now_s = time.monotonic()
        for client in list(self._clients.values()):
            self._expire(client, now_s)
        self._rooms = {name: driver for name, driver in self._rooms.items() if driver.outboxes}
        states: Counter[State] = Counter()
        frames: Counter[str] = Counter()
        for driver in self._drivers():
            driver.tick(now_s)
            states[driver.session.state] += 1
            frames.update(driver.session.take_frame_counts())
        self._door.tick(now_s)
        for state in (*OPEN_STATES, State.CLOSING):
            self._runtime.metrics.sessions.labels(state.value).set(states[state])
        for outcome, frame_count in frames.items():
            self._runtime.metrics.vad_frames.labels(outcome).inc(frame_count)

    def _expire(self, client: LiveClient, now_s: float) -> None:
        if client.kept_until_s is not None and now_s >= client.kept_until_s:
            self.release(client)
        elif client.input.is_listener and client.driver.session.speakers:
            client.progress_s = now_s
        elif client.received_bytes >= client.progress_bytes + MIN_PROGRESS_BYTES:
            client.progress_s, client.progress_bytes = now_s, client.received_bytes
        elif now_s - client.progress_s >= self.settings.max_idle_s and not client.is_closed:
            client.handle(Close("idle"))


def _keep_place_for_partials(runtime: Runtime) -> None:
    """Every session needs the server's partial model, so no other may take its place."""
    if name := runtime.settings.partial_model:
        try:
            runtime.scheduler.reserve(Owner(), [runtime.catalog.resolve(name).name])
        except UnavailableError:
            message = "MACAW_PARTIAL_MODEL needs a second model: raise MACAW_MAX_LOADED_MODELS"
            raise ConfigurationError(message) from None


def _least_deserving(kept: list[LiveClient], newest: LiveClient) -> LiveClient:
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
