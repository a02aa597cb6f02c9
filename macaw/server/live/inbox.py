"""A socket's incoming messages, read a little ahead while the session cannot take them.

Pings are answered only while the socket is read. Without this, a client that sent a whole
recording in one message would take the server for dead.
"""

import asyncio
from collections import deque
from collections.abc import Awaitable

from starlette.types import Message
from starlette.websockets import WebSocket

MAX_AHEAD_MESSAGES = 16
MAX_AHEAD_BYTES = 64 * 1024


class Inbox:
    def __init__(self, socket: WebSocket) -> None:
        self._socket = socket
        self._ahead: deque[asyncio.Task[Message]] = deque()

    def receive(self) -> Awaitable[Message]:
        return self._ahead.popleft() if self._ahead else self._socket.receive()

    def read_ahead(self) -> None:
        if len(self._ahead) >= MAX_AHEAD_MESSAGES or not all(task.done() for task in self._ahead):
            return
        messages = [task.result() for task in self._ahead]
        held_bytes = sum(len(each.get("bytes") or each.get("text") or "") for each in messages)
        is_open = all(each["type"] == "websocket.receive" for each in messages)
        if is_open and held_bytes < MAX_AHEAD_BYTES:
            self._ahead.append(asyncio.create_task(self._socket.receive()))

    def close(self) -> None:
        while self._ahead:
            self._ahead.pop().cancel()
