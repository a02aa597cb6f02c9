"""A socket's incoming messages, read ahead while its session is behind.

Pings are answered only while the socket is read. A client whose pings wait behind unread audio
takes the server for dead, and hangs up.
"""

import asyncio
import time
from collections import deque
from collections.abc import Awaitable, Callable
from typing import NamedTuple

from starlette.types import Message

MESSAGE_OVERHEAD_BYTES = 400


class Arrival(NamedTuple):
    message: Message
    waited_s: float
    """Since the message before, less the time in which a full inbox held the client back."""


class Inbox:
    def __init__(self, receive: Callable[[], Awaitable[Message]]) -> None:
        self._receive = receive
        self._held: deque[Arrival] = deque()
        self._held_bytes = 0
        self._limit_bytes = 0
        self._reading: asyncio.Task[None] | None = None
        self._listening_s: float | None = time.monotonic()
        self._is_open = True

    async def next(self) -> Arrival:
        if not self._held and self._reading:
            self._limit_bytes = 0  # The session has caught up: the read under way is the last.
            await self._reading
        if not self._held:
            return await self._read()
        arrival = self._held.popleft()
        self._held_bytes -= _size_bytes(arrival.message)
        return arrival

    def read_ahead(self, limit_bytes: int) -> None:
        self._limit_bytes = limit_bytes
        if self._reading is None and self._is_open:
            self._reading = asyncio.create_task(self._fill())

    def close(self) -> None:
        if self._reading:
            self._reading.cancel()

    async def _fill(self) -> None:
        while self._is_open and self._held_bytes < self._limit_bytes:
            self._held.append(arrival := await self._read())
            self._held_bytes += _size_bytes(arrival.message)
        if self._limit_bytes:
            self._listening_s = None
        self._reading = None

    async def _read(self) -> Arrival:
        since_s = time.monotonic() if self._listening_s is None else self._listening_s
        message = await self._receive()
        self._is_open = message["type"] == "websocket.receive"
        self._listening_s = time.monotonic()
        return Arrival(message, self._listening_s - since_s)


def _size_bytes(message: Message) -> int:
    return len(message.get("bytes") or message.get("text") or "") + MESSAGE_OVERHEAD_BYTES
