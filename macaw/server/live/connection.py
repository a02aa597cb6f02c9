"""One connection: its frames go through the dialect into the session, and its outbox goes out."""

import asyncio
import contextlib
import time
from collections.abc import Awaitable, Iterator
from dataclasses import replace
from typing import Protocol

from starlette.types import Message
from starlette.websockets import WebSocket, WebSocketDisconnect

from macaw.errors import MacawError, UnavailableError
from macaw.protocol.commands import AppendAudio, Command
from macaw.protocol.events import Error
from macaw.server.common.errors import HttpError
from macaw.server.common.request_state import RequestState
from macaw.server.live.client import LiveClient
from macaw.server.live.dialect import Dialect
from macaw.server.live.holding import MID_SPEECH, Hold
from macaw.server.live.hub import Hub
from macaw.server.live.inbox import Arrival, Inbox

REFUSAL_HEADER = "x-macaw-refuse-with"
NORMAL_CLOSURE = 1000
POLICY_VIOLATION = 1008
TRY_AGAIN_LATER = 1013
_CLOSE_CODES = {"server_shutdown": 1001, "error": 1011, "invalid_audio": POLICY_VIOLATION}
_SOCKET_ERRORS = (WebSocketDisconnect, RuntimeError, OSError)

# A long message goes in by slices, so that flow control and other connections get their turn.
SLICE_S = 2.5
# Callers must not wait while VAD runs over audio that was sent ahead.
AHEAD_SLICE_S = 0.5
MIN_SLICE_S = 0.032
# No less than the largest bare Opus packet, which must not be cut.
COMPRESSED_SLICE_BYTES = 1 << 16
CONGESTED_POLL_S = 0.11
# A client that the server waits less for is ahead of real time, and must be read without pause.
MIN_REAL_TIME_WAIT_S = 0.002
# A caller cannot slow down, so minutes of their speech are held while their finals wait.
PACED_INBOX_BYTES = 8 << 20
UNPACED_INBOX_BYTES = 1 << 19


class Transport(Protocol):
    """A WebSocket, or anything that gives its frames as a WebSocket's ASGI messages."""

    async def receive(self) -> Message: ...

    async def send_text(self, data: str) -> None: ...

    async def close(self, code: int) -> None: ...


async def refuse_connection(
    socket: WebSocket, dialect: Dialect, error: MacawError, subprotocol: str | None = None
) -> None:
    """A browser cannot read a refused handshake, so a refusal comes after it, as an event.

    A proxy that has other gateways to try asks for a status instead.
    """
    is_temporary = isinstance(error, UnavailableError)
    RequestState.of(socket).error_code = error.code
    with contextlib.suppress(*_SOCKET_ERRORS):
        if is_temporary and socket.headers.get(REFUSAL_HEADER) == "503":
            await socket.send_denial_response(RequestState.of(socket).refusal(HttpError.of(error)))
            return
        await socket.accept(subprotocol)
        refusal = Error(error.code, error.message, recoverable=False, param=error.param)
        for message in dialect.write(refusal, 1):
            await socket.send_json(message)
        await socket.close(refusal_code(error))


def refusal_code(error: MacawError) -> int:
    return TRY_AGAIN_LATER if isinstance(error, UnavailableError) else POLICY_VIOLATION


class Connection:
    def __init__(self, socket: Transport, hub: Hub, client: LiveClient) -> None:
        self._socket = socket
        self._hub = hub
        self._client = client
        self._dialect = client.outbox.dialect
        self._inbox = Inbox(socket.receive)
        self._batch = b""
        """Not yet counted as received, so a client that resumes sends it again."""
        self._hold: Hold | None = None
        self._left_on_purpose = False

    async def run(self, opening: Awaitable[None] | None = None) -> None:
        """Returns when the socket has closed, stalled, or been replaced by a resume."""
        task = self._client.connection_task = asyncio.create_task(self._read_and_write(opening))
        task.add_done_callback(lambda _: self._disconnect())
        try:
            await asyncio.wait([task])
        finally:
            task.cancel()
        if not task.cancelled():
            task.result()

    async def _read_and_write(self, opening: Awaitable[None] | None) -> None:
        try:
            if opening:
                await opening
        except _SOCKET_ERRORS:  # It hung up first, so only a resuming client knows its token.
            self._left_on_purpose = not self._client.received_bytes
            return
        tasks = [asyncio.create_task(self._read()), asyncio.create_task(self._write())]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            for task in done:
                task.result()
        finally:
            self._inbox.close()
            for pending in tasks:
                pending.cancel()

    async def _read(self) -> None:
        client = self._client
        if streams := client.input.backlogged_streams:  # The connection before broke amid them.
            await self._submit(AppendAudio(b"", streams[0]))
        while True:
            asked_s = time.monotonic()
            message, waited_s = await self._next_arrival()
            client.pace.note_wait(waited_s)
            if message["type"] != "websocket.receive":
                break
            is_real_time = time.monotonic() - asked_s > MIN_REAL_TIME_WAIT_S
            text = message.get("text")
            if not client.is_closed:
                await self._take_frame(message["bytes"] if text is None else text)
            while client.outbox.is_congested:
                await asyncio.sleep(CONGESTED_POLL_S)
            if is_real_time and self._batch and self._hold:
                await asyncio.sleep(self._hold.read_interval_s)
        self._submit_held_speech()
        # After the server's own close, the code is only its echo: the last events may be lost.
        self._left_on_purpose = message["code"] == NORMAL_CLOSURE and not client.is_closed

    async def _next_arrival(self) -> Arrival:
        if not self._batch or self._hold is not MID_SPEECH:
            return await self._inbox.next()
        # The client may have stopped in mid-word.
        timer = asyncio.get_running_loop().call_later(MID_SPEECH.batch_s, self._submit_held_speech)
        try:
            return await self._inbox.next()
        finally:
            timer.cancel()

    def _submit_held_speech(self) -> None:
        """Too little for flow control to matter."""
        if self._batch and self._hold is MID_SPEECH and not self._client.is_closed:
            command, self._batch = AppendAudio(self._batch), b""
            try:
                self._client.handle(command)
            except MacawError as error:
                self._report(error)
            self._client.received_bytes += len(command.data)

    async def _take_frame(self, frame: str | bytes) -> None:
        is_audio = False
        try:
            for command in self._dialect.read(frame):
                is_audio = isinstance(command, AppendAudio)
                is_raw = not self._client.input.format.is_compressed
                if isinstance(command, AppendAudio) and command.participant_id is None and is_raw:
                    self._batch += command.data
                    self._hold = hold = self._client.hold
                    if not hold or len(self._batch) >= self._bytes_in(hold.batch_s):
                        await self._submit_batch()
                else:
                    await self._submit_batch()
                    await self._submit(command)
        except MacawError as error:
            await self._submit_batch()  # A command counts only after the audio before it.
            self._report(error)
        self._client.received_commands += not is_audio

    async def _submit_batch(self) -> None:
        if self._batch:
            command, self._batch = AppendAudio(self._batch), b""
            await self._submit(command)

    async def _submit(self, command: Command) -> None:
        client, driver = self._client, self._client.driver
        end_bytes = client.received_bytes + _audio_bytes(command)
        try:
            for part in self._parts(command):
                await asyncio.sleep(0)
                while not (client.is_closed or driver.session.accepts_input(client.input)):
                    is_ahead = client.pace.is_ahead
                    self._inbox.read_ahead(UNPACED_INBOX_BYTES if is_ahead else PACED_INBOX_BYTES)
                    await driver.wait_for_progress()
                if client.is_closed:
                    return
                client.handle(part)
                client.received_bytes += _audio_bytes(part)
        except MacawError as error:
            # What was refused still counts as received, or a resume would be off by it.
            client.received_bytes = end_bytes
            self._report(error)

    def _parts(self, command: Command) -> Iterator[Command]:
        source = self._client.input
        if not isinstance(command, AppendAudio):
            yield command
        elif not source.format.is_compressed:
            yield from _slices(command, self._bytes_in(self._slice_s()))
        else:  # A few bytes may hold minutes of sound, so the decoder says when they are done.
            for part in _slices(command, COMPRESSED_SLICE_BYTES):
                yield replace(part, step_s=self._slice_s())
                while streams := source.backlogged_streams:
                    yield AppendAudio(b"", streams[0], self._slice_s())

    def _slice_s(self) -> float:
        client = self._client
        # In a room, a slice's length says whether it is a recording: see the timeline.
        if client.pace.is_ahead and len(client.driver.session.speakers) == 1:
            channels = len(client.input.names_for(None))
            return max(AHEAD_SLICE_S / channels, MIN_SLICE_S)
        return SLICE_S

    def _report(self, error: MacawError) -> None:
        self._client.send(Error(error.code, error.message, recoverable=True, param=error.param))

    def _bytes_in(self, duration_s: float) -> int:
        input_format = self._client.input.format
        return round(duration_s * input_format.sample_rate) * input_format.frame_bytes

    async def _write(self) -> None:
        outbox, stall_s = self._client.outbox, self._hub.settings.client_stall_s
        with contextlib.suppress(*_SOCKET_ERRORS):  # A stall is a TimeoutError, hence an OSError.
            while (text := await outbox.next_text()) is not None:
                async with asyncio.timeout(stall_s):
                    await self._socket.send_text(text)
            code = _CLOSE_CODES.get(outbox.close_reason or "", NORMAL_CLOSURE)
            async with asyncio.timeout(stall_s):
                await self._socket.close(code)

    def _disconnect(self) -> None:
        self._client.connection_task = None
        if self._left_on_purpose or not self._dialect.resumable:
            self._hub.release(self._client)
        else:
            self._hub.keep(self._client)


def _audio_bytes(command: Command) -> int:
    return len(command.data) if isinstance(command, AppendAudio) else 0


def _slices(command: AppendAudio, slice_bytes: int) -> Iterator[AppendAudio]:
    if len(command.data) <= slice_bytes:
        yield command
        return
    for start in range(0, len(command.data), slice_bytes):
        yield AppendAudio(command.data[start : start + slice_bytes], command.participant_id)
