"""uvicorn's protocols, with the limits that keep one connection from stalling the others."""

import asyncio
import json
import time
from typing import Any, cast

import h11
import websockets.http11
from uvicorn.protocols.http.h11_impl import H11Protocol
from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol
from websockets.frames import Frame

from macaw.server.common.errors import HttpError

# A URL with its headers. Deepgram's clients put a whole list of key terms in the query.
MAX_HEAD_BYTES = 256 * 1024
MAX_HEAD_FIELDS = 12_000
# A slice of the smallest possible frames takes about 15 ms to parse.
READ_SLICE_BYTES = 8 * 1024
MAX_PARSING_S = 0.003
# Above the longest message that the server sends.
MAX_UNSENT_BYTES = 16 << 20

websockets.http11.MAX_LINE_LENGTH = 2 * MAX_HEAD_BYTES  # Its own limit is a bare 414 at 8 kB.


class SlicedReader(asyncio.Protocol):
    """Stands between a socket and uvicorn's protocol, to which it is the transport.

    One read may hold 40,000 tiny frames or chunks, and uvicorn parses all that it is given.
    So it gets a slice at a time, and other connections get their turn in between.
    """

    _socket: Any = None

    def __init__(self, **options: Any) -> None:
        self._protocol: asyncio.Protocol = _Http(**options)
        self._unread = memoryview(b"")
        self._is_paused = False

    def __getattr__(self, name: str) -> Any:
        return getattr(self._socket, name)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._socket = transport
        self._protocol.connection_made(cast(asyncio.Transport, self))

    def connection_lost(self, exc: Exception | None) -> None:
        self._unread = memoryview(b"")
        self._protocol.connection_lost(exc)

    def pause_writing(self) -> None:
        self._protocol.pause_writing()

    def resume_writing(self) -> None:
        self._protocol.resume_writing()

    def set_protocol(self, protocol: asyncio.Protocol) -> None:
        self._protocol = protocol

    def pause_reading(self) -> None:
        self._is_paused = True
        self._socket.pause_reading()

    def resume_reading(self) -> None:
        was_paused, self._is_paused = self._is_paused, False
        if not self._unread:
            self._socket.resume_reading()
        elif was_paused:
            asyncio.get_running_loop().call_soon(self._parse)

    def data_received(self, data: bytes) -> None:
        self._unread = memoryview(data)  # The socket is never read while some is left.
        self._parse()

    def _parse(self) -> None:
        end_s = time.monotonic() + MAX_PARSING_S
        while not (self._is_paused or self._socket.is_closing()):
            if time.monotonic() > end_s:
                self._socket.pause_reading()
                asyncio.get_running_loop().call_soon(self._parse)
                return
            if not self._unread:
                self._socket.resume_reading()
                return
            data, self._unread = self._unread[:READ_SLICE_BYTES], self._unread[READ_SLICE_BYTES:]
            self._protocol.data_received(bytes(data))


class WebSocketProtocol(WebSocketsSansIOProtocol):
    def handle_ping(self) -> None:
        super().handle_ping()
        if self.transport.get_write_buffer_size() > MAX_UNSENT_BYTES:  # It never reads its pongs.
            self.transport.abort()

    def handle_cont(self, event: Frame) -> None:
        """Joins fragments as they come, since the size limit does not bound their number."""
        if len(self.frames) > 1:
            if not isinstance(self.frames[0], bytearray):
                self.frames[0] = cast(bytes, bytearray(self.frames[0]))
            self.frames[0] += self.frames.pop()
        super().handle_cont(event)


class _Http(H11Protocol):
    """Limits a request's head, and closes a connection that is idle for `timeout_keep_alive`.

    uvicorn's own timer does not run before the first request, and any byte stops it for good.
    """

    _idle_timer: asyncio.TimerHandle
    _head_bytes = _head_fields = 0

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._idle_timer = self.loop.call_later(self.timeout_keep_alive, self._close_if_idle)

    def data_received(self, data: bytes) -> None:
        if self._is_head_too_large:
            return  # The client reads the refusal only once it has sent all of its request.
        super().data_received(data)
        if self.conn.their_state is not h11.IDLE:
            self._head_bytes = self._head_fields = 0
            return
        self._head_bytes += len(data)
        self._head_fields += data.count(b"&") + data.count(b"\n")
        if self._is_head_too_large:
            self._refuse_head()

    def on_response_complete(self) -> None:
        self._idle_timer.cancel()
        self._idle_timer = self.loop.call_later(self.timeout_keep_alive, self._close_if_idle)
        super().on_response_complete()

    def connection_lost(self, exc: Exception | None) -> None:
        self._idle_timer.cancel()
        super().connection_lost(exc)

    @property
    def _is_head_too_large(self) -> bool:
        return self._head_bytes > MAX_HEAD_BYTES or self._head_fields > MAX_HEAD_FIELDS

    def _refuse_head(self) -> None:
        message = (
            f"the URL and headers are past the limit of {MAX_HEAD_BYTES:,} bytes or "
            f"{MAX_HEAD_FIELDS:,} fields; send a long list of words in a message or a form field"
        )
        self.logger.warning("refusing a request: %s", message)
        body = json.dumps(HttpError(414, "too_large", message).envelope()).encode()
        self.transport.write(
            b"HTTP/1.1 414 URI Too Long\r\ncontent-type: application/json\r\n"
            b"content-length: %d\r\nconnection: close\r\n\r\n%s" % (len(body), body)
        )
        self.transport.write_eof()

    def _close_if_idle(self) -> None:
        is_http = self in self.connections  # Not since upgraded to a WebSocket.
        if is_http and (self.cycle is None or self.cycle.response_complete):
            self.transport.close()
