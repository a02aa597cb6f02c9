"""All live sessions of the server: rooms, limits, the wait for a resume, and the clock."""

import asyncio
import hashlib
import logging
import secrets
import time
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from macaw.errors import InvalidInputError, UnavailableError
from macaw.server.live.dialect import Dialect
from macaw.server.live.driver import SessionDriver
from macaw.server.live.link import Link
from macaw.server.runtime import Runtime
from macaw.session.commands import Cancel, Close
from macaw.session.environment import Environment
from macaw.session.events import SessionCreated, SessionResumed
from macaw.session.filter_registry import FilterRegistry
from macaw.session.states import OPEN_STATES, State
from macaw.vad.silero import load_silero

logger = logging.getLogger(__name__)

TICK_S = 0.1
# Less than this in `max_idle_s`, a second of phone audio, is a trickle and counts as nothing.
MIN_PROGRESS_BYTES = 8000


@dataclass(eq=False)
class Seat:
    """A link and its session, from the first socket until nobody may resume it."""

    link: Link
    driver: SessionDriver
    progress_s: float
    progress_bytes: int = 0
    kept_until_s: float | None = None


class Hub:
    def __init__(self, runtime: Runtime) -> None:
        self.settings = runtime.settings
        self._runtime = runtime
        filters = FilterRegistry(runtime.settings.speaker_filters)
        self.environment = Environment(runtime.settings, runtime.catalog, filters)
        load_silero(runtime.settings.vad_model_dir)  # A wrong folder should fail at start-up.
        self._seats: dict[bytes, Seat] = {}
        self._rooms: dict[tuple[str, str], SessionDriver] = {}
        self._draining = False
        self._ticker = asyncio.get_running_loop().call_later(TICK_S, self._tick)

    def join(
        self,
        dialect: Dialect,
        key_id: str,
        changes: Mapping[str, Any],
        room: str | None = None,
        participant_id: str | None = None,
    ) -> Seat:
        if self._draining:
            raise UnavailableError("the server is shutting down", "shutting_down")
        self._check_capacity()
        driver = self._rooms.get((key_id, room)) if room else None
        if driver:
            self._free_name(driver, participant_id)  # This closes a room that held nobody else.
        if driver is None or not driver.links or driver.session.state not in OPEN_STATES:
            driver = SessionDriver(self._runtime, self.environment, changes)
        with driver.driving() as session:
            source = session.connect(participant_id, changes)
            link = driver.links[source.id] = Link(source, dialect, self._new_token(), key_id)
            config = session.config_of(source)
            greeting = SessionCreated(
                driver.id, config["model"], config, link.token, source.participant_id
            )
            driver.send(link, greeting)
        if room:
            self._rooms[key_id, room] = driver
        seat = self._seats[_digest(link.token)] = Seat(link, driver, time.monotonic())
        logger.info("session joined", extra={"session_id": driver.id})
        return seat

    async def resume(self, token: str, key_id: str, last_seq: int) -> Seat:
        seat = self._find(token, key_id)
        seat.link.check_can_rewind(last_seq)
        # The server may not have noticed yet that the old socket is dead.
        while old_socket := seat.link.socket_task:
            old_socket.cancel()
            await asyncio.wait([old_socket])
        link, driver = self._find(token, key_id).link, seat.driver
        self._check_capacity()
        seat.kept_until_s = None
        link.rewind(last_seq)
        if not link.close_reason:
            driver.session.reattach(link.source)
            driver.send(
                link, SessionResumed(driver.id, link.received_bytes, link.received_commands)
            )
        logger.info("session resumed", extra={"session_id": driver.id})
        return seat

    def keep(self, seat: Seat) -> None:
        """Its socket is gone, perhaps with events still on their way: wait for a resume."""
        seat.kept_until_s = time.monotonic() + self.settings.resume_window_s
        if not seat.link.close_reason:
            with seat.driver.driving() as session:
                session.detach(seat.link.source)
        kept = [other for other in self._seats.values() if other.kept_until_s is not None]
        if len(kept) > self.settings.max_kept_sessions:
            self.release(min(kept, key=lambda s: (not s.link.close_reason, s.kept_until_s)))

    def release(self, seat: Seat) -> None:
        """Its client is gone for good. Only the rest of a room still wants its last words."""
        del self._seats[_digest(seat.link.token)]
        if not seat.link.close_reason:
            others = [link for link in seat.driver.links.values() if link is not seat.link]
            seat.driver.handle(seat.link, Close("disconnect") if others else Cancel("disconnect"))
        logger.info("session left", extra={"session_id": seat.driver.id})

    async def drain(self) -> None:
        """Refuse new sessions, and return once every client has its last finals."""
        self._draining = True
        for driver in self._drivers():
            with driver.driving() as session:
                session.close("server_shutdown")
        while any(seat.link.socket_task for seat in self._seats.values()):
            await asyncio.sleep(TICK_S / 4)
        self._ticker.cancel()

    def _drivers(self) -> set[SessionDriver]:
        return {seat.driver for seat in self._seats.values() if seat.driver.links}

    def _find(self, token: str, key_id: str) -> Seat:
        seat = self._seats.get(_digest(token))
        if seat is None or seat.link.key_id != key_id:
            raise InvalidInputError("the resume token is unknown or has expired", "resume_failed")
        return seat

    def _free_name(self, driver: SessionDriver, participant_id: str | None) -> None:
        """Someone whose socket broke may join their room afresh, as after a page reload."""
        for seat in list(self._seats.values()):
            is_theirs = seat.driver is driver and seat.link.source.participant_id == participant_id
            if is_theirs and seat.kept_until_s is not None and not seat.link.close_reason:
                driver.handle(seat.link, Close("replaced"))

    def _check_capacity(self) -> None:
        limit = self.settings.max_sessions
        if sum(seat.kept_until_s is None for seat in self._seats.values()) >= limit:
            raise UnavailableError(f"the server is full: {limit} live sockets", "too_many_sessions")

    def _new_token(self) -> str:
        name = self.settings.gateway_name
        return (f"{name}." if name else "") + secrets.token_urlsafe(32)

    def _tick(self) -> None:
        self._ticker = asyncio.get_running_loop().call_later(TICK_S, self._tick)
        now_s = time.monotonic()
        for seat in list(self._seats.values()):
            self._expire(seat, now_s)
        self._rooms = {name: driver for name, driver in self._rooms.items() if driver.links}
        states: Counter[State] = Counter()
        frames: Counter[str] = Counter()
        for driver in self._drivers():
            driver.tick(now_s)
            states[driver.session.state] += 1
            frames.update(driver.session.take_frame_counts())
        for state in (*OPEN_STATES, State.CLOSING):
            self._runtime.metrics.sessions.labels(state.value).set(states[state])
        for outcome, frame_count in frames.items():
            self._runtime.metrics.vad_frames.labels(outcome).inc(frame_count)

    def _expire(self, seat: Seat, now_s: float) -> None:
        if seat.kept_until_s is not None and now_s >= seat.kept_until_s:
            self.release(seat)
        elif seat.link.received_bytes >= seat.progress_bytes + MIN_PROGRESS_BYTES:
            seat.progress_s, seat.progress_bytes = now_s, seat.link.received_bytes
        elif now_s - seat.progress_s >= self.settings.max_idle_s and not seat.link.close_reason:
            seat.driver.handle(seat.link, Close("idle"))


def _digest(token: str) -> bytes:
    """Tokens are looked up by their hash, so the time a lookup takes tells nothing of them."""
    return hashlib.sha256(token.encode(errors="replace")).digest()
