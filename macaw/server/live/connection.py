"""The I/O of one connection: frames go to its client, and the client's outbox goes out."""

import asyncio
import contextlib
import time
from collections import deque
from typing import NamedTuple

from macaw.errors import MacawError
from macaw.server.live.client import LiveClient, Steps
from macaw.server.live.transport import SOCKET_ERRORS, Disconnected, Frame, Transport

CONGESTED_POLL_S = 0.11
# A client that the server waits less for is ahead of real time, and must be read without pause.
MIN_REAL_TIME_WAIT_S = 0.002
# Frames are read ahead while the session is behind, because pings are answered only while the
# socket is read. A caller cannot slow down, so there is room for minutes of their speech.
PACED_READ_AHEAD_BYTES = 8 << 20
UNPACED_READ_AHEAD_BYTES = 1 << 19
FRAME_OVERHEAD_BYTES = 400
LONG_MESSAGE_CHARS = 16 * 1024


class _Arrival(NamedTuple):
    frame: Frame | Disconnected
    epoch_s: float
    waited_s: float
    """Since the frame before, less the time in which the server had stopped reading."""


class Connection:
    def __init__(
        self, transport: Transport, client: LiveClient, stall_s: float, long_sends: asyncio.Lock
    ) -> None:
        """All connections share `long_sends`, to send one long message in a turn of the loop."""
        self.left_on_purpose = False
        self._transport, self._client, self._stall_s = transport, client, stall_s
        self._long_sends = long_sends
        self._ahead: deque[_Arrival] = deque()
        self._ahead_bytes = self._ahead_limit_bytes = 0
        self._reading_ahead: asyncio.Task[None] | None = None
        self._last_read_s: float | None = time.monotonic()

    async def run(self) -> None:
        """Returns when the socket has closed or stalled."""
        try:
            await self._transport.accept()
        except SOCKET_ERRORS:  # It hung up first, so only a resuming client knows its token.
            self.left_on_purpose = not self._client.outbox.counts.received_bytes
            return
        tasks = [asyncio.create_task(self._read()), asyncio.create_task(self._write())]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            for task in done:
                task.result()
        finally:
            for pending in filter(None, (*tasks, self._reading_ahead)):
                pending.cancel()

    async def _read(self) -> None:
        client = self._client
        await self._follow(client.take_backlog())
        while True:
            asked_s = time.monotonic()
            frame, epoch_s, waited_s = await self._next_arrival()
            is_real_time = time.monotonic() - asked_s > MIN_REAL_TIME_WAIT_S
            client.outbox.counts.note_wait(waited_s)
            if isinstance(frame, Disconnected):
                # After our own close, the code is only its echo: the last events may be lost.
                self.left_on_purpose = frame.on_purpose and not client.is_closed
                return
            if not client.is_closed:
                await self._follow(client.take(frame, epoch_s))
            if not client.is_closed:
                client.outbox.add(client.outbox.dialect.acknowledge())
            while client.outbox.is_congested:
                await asyncio.sleep(CONGESTED_POLL_S)
            if is_real_time and client.read_interval_s:
                await asyncio.sleep(client.read_interval_s)

    async def _follow(self, steps: Steps) -> None:
        """Flow control: each step waits until the session takes more input."""
        for work in steps:
            with contextlib.suppress(MacawError):  # The step reports it.
                await (asyncio.wrap_future(work) if work else asyncio.sleep(0))
            while self._client.must_wait:
                is_ahead = self._client.outbox.counts.is_ahead
                self._ahead_limit_bytes = (
                    UNPACED_READ_AHEAD_BYTES if is_ahead else PACED_READ_AHEAD_BYTES
                )
                self._reading_ahead = self._reading_ahead or asyncio.create_task(self._read_ahead())
                await self._client.driver.wait_for_progress()

    async def _next_arrival(self) -> _Arrival:
        if not self._ahead and self._reading_ahead:
            self._ahead_limit_bytes = 0  # The session has caught up: this read is the last.
            await self._reading_ahead
        if not self._ahead:
            return await self._receive()
        await asyncio.sleep(0)  # Thousands of frames may be waiting.
        self._ahead_bytes -= _size_bytes(self._ahead[0])
        return self._ahead.popleft()

    async def _read_ahead(self) -> None:
        while self._ahead_bytes < self._ahead_limit_bytes:
            self._ahead.append(arrival := await self._receive())
            self._ahead_bytes += _size_bytes(arrival)
        if self._ahead_limit_bytes:
            self._last_read_s = None
        self._reading_ahead = None

    async def _receive(self) -> _Arrival:
        since_s = self._last_read_s or time.monotonic()
        frame = await self._transport.receive()
        self._last_read_s = time.monotonic()
        return _Arrival(frame, time.time(), self._last_read_s - since_s)

    async def _write(self) -> None:
        outbox = self._client.outbox
        with contextlib.suppress(*SOCKET_ERRORS):  # A stall is a TimeoutError, hence an OSError.
            while message := await outbox.next_message():
                if message.size_chars > LONG_MESSAGE_CHARS:
                    async with self._long_sends:
                        await asyncio.sleep(0)
                async with asyncio.timeout(self._stall_s):
                    await self._transport.send("".join(message.parts))
            async with asyncio.timeout(self._stall_s):
                await self._transport.close(outbox.close_reason or "")


def _size_bytes(arrival: _Arrival) -> int:
    if isinstance(arrival.frame, Disconnected):
        return PACED_READ_AHEAD_BYTES  # It fills the queue, since nothing may be read after it.
    return len(arrival.frame) + FRAME_OVERHEAD_BYTES
