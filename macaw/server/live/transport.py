"""What carries a client's frames. It is a WebSocket, unless a dialect has a port of its own."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from starlette.websockets import WebSocket, WebSocketDisconnect, WebSocketState

from macaw.errors import MacawError, UnavailableError

NORMAL_CLOSURE, POLICY_VIOLATION, TRY_AGAIN_LATER = 1000, 1008, 1013
SOCKET_ERRORS = (WebSocketDisconnect, RuntimeError, OSError)
_MAX_CLOSE_BYTES = 123
_CLOSE_CODES = {"server_shutdown": 1001, "error": 1011, "invalid_audio": 1008, "too_slow": 1008}


class EndOfInput(NamedTuple):
    """The client will send no more, but still waits for its results."""

    reason: str


class Disconnected(NamedTuple):
    on_purpose: bool


Frame = str | bytes | EndOfInput


class Transport(ABC):
    """Any method but `receive` may raise one of `SOCKET_ERRORS` once the client has gone."""

    @abstractmethod
    async def receive(self) -> Frame | Disconnected: ...

    @abstractmethod
    async def send(self, text: str) -> None: ...

    async def accept(self) -> None:  # noqa: B027
        """Completes the handshake, if there is one."""

    async def close(self, reason: str) -> None:  # noqa: B027
        """Called after the last message, with the session's reason to close."""


@dataclass
class WebSocketTransport(Transport):
    socket: WebSocket
    subprotocol: str | None = None
    headers: list[tuple[bytes, bytes]] | None = None
    max_silent_s: float | None = None
    """The input ends, with the reason `idle`, when no frame has come for this long."""
    close_frames: Mapping[str, tuple[int, str]] = field(default_factory=dict)
    """By the session's reason to close, the code and text that replace the usual ones."""

    async def accept(self) -> None:
        if self.socket.application_state is WebSocketState.CONNECTING:
            await self.socket.accept(self.subprotocol, self.headers)

    async def receive(self) -> Frame | Disconnected:
        try:
            async with asyncio.timeout(self.max_silent_s):
                message = await self.socket.receive()
        except TimeoutError:
            return EndOfInput("idle")
        if message["type"] != "websocket.receive":
            return Disconnected(on_purpose=message["code"] == NORMAL_CLOSURE)
        frame: str | bytes = message["bytes"] if message.get("text") is None else message["text"]
        return frame

    async def send(self, text: str) -> None:
        await self.socket.send_text(text)

    async def close(self, reason: str) -> None:
        usual = _CLOSE_CODES.get(reason, NORMAL_CLOSURE), ""
        await self.socket.close(*self.close_frames.get(reason, usual))


def refusal_code(error: MacawError) -> int:
    return TRY_AGAIN_LATER if isinstance(error, UnavailableError) else POLICY_VIOLATION


def close_text(cause: str) -> str:
    """As much of it as a close frame can hold."""
    return cause.encode(errors="replace")[:_MAX_CLOSE_BYTES].decode(errors="ignore")
