"""The sockets that only read a room: who may open one, and what passes over it."""

import asyncio
import contextlib
import json
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from macaw.errors import MacawError, UnavailableError
from macaw.protocol.commands import Cancel, Close
from macaw.protocol.events import Error, Event, SessionClosed, SessionCreated, SessionResumed
from macaw.server.common.access import Grant
from macaw.server.common.keyring import Keyring
from macaw.server.common.shares import may_take_slot
from macaw.server.live.audience import Audience, Entry
from macaw.server.live.broadcast import SHUTDOWN
from macaw.server.live.dialect import Dialect
from macaw.server.live.outbox import TOO_SLOW
from macaw.server.live.transport import SOCKET_ERRORS, Disconnected, Frame, Transport
from macaw.session.client_input import LISTENER
from macaw.settings import Settings

# Nothing is kept for a viewer who has gone, so all have the same session and resume token.
VIEWER_ID = "viewer"
SECRET_EXPIRED = "secret_expired"
_MAX_CLOSE_CHARS = 200
_AFTER_REFUSAL_S = 0.01
_REFUSAL = Error("view_only", "a view_only socket can neither speak nor change the room", True)


@dataclass(eq=False)
class _Viewer:
    transport: Transport
    dialect: Dialect
    audience: Audience
    grant: Grant
    room: str
    stall_s: float
    seq: int = 0
    """Of the last message that was sent."""
    close_reason: str | None = None
    has_news: asyncio.Event = field(default_factory=asyncio.Event)

    def close(self, reason: str) -> None:
        self.close_reason = self.close_reason or reason
        self.has_news.set()

    async def run(self, resumed_seq: int | None) -> None:
        recent, logged_seq = self.audience.recent_finals(resumed_seq or 0), self.audience.seq
        self.seq = resumed_seq or 0
        await self.transport.accept()
        if resumed_seq is None:
            await self._send_event(SessionCreated(VIEWER_ID, "", {}, VIEWER_ID, LISTENER))
        else:
            await self._send_event(SessionResumed(VIEWER_ID, 0, 0))
        for entry in recent:
            await self._send(entry)
        self.seq = logged_seq
        tasks = [asyncio.create_task(self._read()), asyncio.create_task(self._write())]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            for task in done:
                task.result()
        finally:
            for task in tasks:
                task.cancel()

    async def _read(self) -> None:
        while not isinstance(frame := await self.transport.receive(), Disconnected):
            if reason := self._reason_to_leave(frame):
                self.close(reason)
            elif not self.close_reason:
                await self._send_event(_REFUSAL)
            await asyncio.sleep(_AFTER_REFUSAL_S)  # Anyone in the audience may be sending these.

    def _reason_to_leave(self, frame: Frame) -> str | None:
        if isinstance(frame, str) and len(frame) <= _MAX_CLOSE_CHARS:
            with contextlib.suppress(MacawError):
                for command in self.dialect.read(frame):
                    if isinstance(command, Close | Cancel):
                        return command.reason
        return None

    async def _write(self) -> None:
        while True:
            self.has_news.clear()
            if self.seq < self.audience.forgotten_seq:
                self.close_reason = TOO_SLOW
                break
            if entry := self.audience.entry_after(self.seq):
                self.seq = entry.seq
                await self._send(entry)
            elif self.close_reason:
                break
            else:
                await self.has_news.wait()
        await self._send_event(SessionClosed(self.close_reason, 0, 0))
        async with asyncio.timeout(self.stall_s):
            await self.transport.close(self.close_reason)

    async def _send_event(self, event: Event) -> None:
        await self._send(Entry(self.seq, event))

    async def _send(self, entry: Entry) -> None:
        if not entry.text:
            (message,) = self.dialect.write(entry.event, entry.seq)
            entry.text = json.dumps(message, separators=(",", ":"))
        async with asyncio.timeout(self.stall_s):
            await self.transport.send(entry.text)


class Viewers:
    """All of the server's. They count towards no limit on callers."""

    def __init__(self, settings: Settings, keyring: Keyring) -> None:
        self._settings, self._keyring = settings, keyring
        self._audiences: dict[tuple[str, str], Audience] = {}
        self._viewers: set[_Viewer] = set()
        self._is_draining = False

    def __len__(self) -> int:
        return len(self._viewers)

    def tell(self, key_id: str, room: str, session_id: str, event: Event) -> None:
        """Takes every event of the room's sessions."""
        self._audience(key_id, room).observe(session_id, event)
        self._drop_if_deserted(key_id, room)

    async def serve(
        self,
        transport: Transport,
        dialect: Dialect,
        grant: Grant,
        room: str,
        resumed_seq: int | None,
    ) -> None:
        """A refusal is raised as a `MacawError`, before the transport is accepted."""
        self._check_limit(grant.key_id)
        audience, stall_s = self._audience(grant.key_id, room), self._settings.client_stall_s
        viewer = _Viewer(transport, dialect, audience, grant, room, stall_s)
        self._viewers.add(viewer)
        audience.viewers.add(viewer.has_news)
        expiry = None
        if math.isfinite(left_s := grant.expires_at - time.time()):
            expiry = asyncio.get_running_loop().call_later(left_s, viewer.close, SECRET_EXPIRED)
        try:
            with contextlib.suppress(*SOCKET_ERRORS):  # A stall is a TimeoutError, so an OSError.
                await viewer.run(resumed_seq)
        finally:
            if expiry:
                expiry.cancel()
            self._viewers.remove(viewer)
            audience.viewers.remove(viewer.has_news)
            self._drop_if_deserted(grant.key_id, room)

    @property
    def rooms(self) -> set[tuple[str, str]]:
        """Those that are viewed, each with its key's id."""
        return {name for name, audience in self._audiences.items() if audience.viewers}

    def dismiss(self, reason: str, must_leave: Callable[[Grant, str], bool]) -> None:
        """`must_leave` is asked about each viewer's grant and room."""
        for viewer in self._viewers:
            if must_leave(viewer.grant, viewer.room):
                viewer.close(reason)

    async def drain(self) -> None:
        """For when the rooms have had their last finals. It waits a second at most."""
        self._is_draining, end_s = True, time.monotonic() + 1
        for viewer in self._viewers:
            viewer.close(SHUTDOWN)
        while self._viewers and time.monotonic() < end_s:
            await asyncio.sleep(0.02)

    def _check_limit(self, key_id: str) -> None:
        if self._is_draining:
            raise UnavailableError("the server is shutting down", "shutting_down")
        held = sum(len(each.viewers) for (key, _), each in self._audiences.items() if key == key_id)
        limit, key_count = self._settings.max_viewers, self._keyring.live_share_count
        if not may_take_slot(held, len(self), limit, key_count):
            message = f"the server has no room for another viewer: MACAW_MAX_VIEWERS is {limit}"
            raise UnavailableError(message, "too_many_viewers")

    def _audience(self, key_id: str, room: str) -> Audience:
        if (key_id, room) not in self._audiences:
            self._audiences[key_id, room] = Audience()
        return self._audiences[key_id, room]

    def _drop_if_deserted(self, key_id: str, room: str) -> None:
        if self._audiences[key_id, room].is_deserted:
            del self._audiences[key_id, room]
