"""Pumps one socket: its frames into a session, and its link's messages out."""

import asyncio
import contextlib
from collections.abc import Iterator

from starlette.websockets import WebSocket, WebSocketDisconnect

from macaw.errors import MacawError
from macaw.server.live.hub import Hub, Seat
from macaw.session.commands import AppendAudio, Command
from macaw.session.events import Error
from macaw.session.source import Source

NORMAL_CLOSURE = 1000
_CLOSE_CODES = {"server_shutdown": 1001, "error": 1011}
# A long message goes in by slices, so that flow control and other sockets get their turn.
SLICE_S = 2.5
SOCKET_ERRORS = (WebSocketDisconnect, RuntimeError, OSError)


class Connection:
    def __init__(self, socket: WebSocket, hub: Hub, seat: Seat) -> None:
        self._socket = socket
        self._hub = hub
        self._seat = seat
        self._link = seat.link
        self._left_on_purpose = False

    async def run(self) -> None:
        """Returns when the socket has closed, stalled, or been replaced by a resume."""
        task = self._link.socket_task = asyncio.create_task(self._pump())
        task.add_done_callback(lambda _: self._give_up_seat())
        try:
            await asyncio.wait([task])
        finally:
            task.cancel()
        if not task.cancelled():
            task.result()

    def _give_up_seat(self) -> None:
        self._link.socket_task = None
        if self._left_on_purpose or not self._link.dialect.resumable:
            self._hub.release(self._seat)
        else:
            self._hub.keep(self._seat)

    async def _pump(self) -> None:
        tasks = [asyncio.create_task(self._read()), asyncio.create_task(self._write())]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            for task in done:
                task.result()
        finally:
            for task in tasks:
                task.cancel()

    async def _write(self) -> None:
        stall_s = self._hub.settings.client_stall_s
        with contextlib.suppress(*SOCKET_ERRORS):  # A stall is a TimeoutError, hence an OSError.
            while (text := await self._link.next_text()) is not None:
                async with asyncio.timeout(stall_s):
                    await self._socket.send_text(text)
            code = _CLOSE_CODES.get(self._link.close_reason or "", NORMAL_CLOSURE)
            async with asyncio.timeout(stall_s):
                await self._socket.close(code)

    async def _read(self) -> None:
        while (message := await self._socket.receive())["type"] == "websocket.receive":
            text = message.get("text")
            if not self._link.close_reason:
                await self._take(message["bytes"] if text is None else text)
        # After the server's own close, the code is only its echo: the last events may be lost.
        self._left_on_purpose = message["code"] == NORMAL_CLOSURE and not self._link.close_reason

    async def _take(self, frame: str | bytes) -> None:
        link, driver = self._link, self._seat.driver
        audio_end_bytes = None
        try:
            for command in link.dialect.read(frame):
                if isinstance(command, AppendAudio):
                    audio_end_bytes = link.received_bytes + len(command.data)
                for part in _slices(command, link.source):
                    await asyncio.sleep(0)
                    while not driver.accepts_input(link):
                        await driver.wait_for_progress()
                    if link.close_reason:
                        return
                    driver.handle(link, part)
                    link.received_bytes += len(part.data) if isinstance(part, AppendAudio) else 0
        except MacawError as error:
            # What was refused still counts as received, or a resume would be off by it.
            link.received_bytes = audio_end_bytes or link.received_bytes
            driver.send(link, Error(error.code, error.message, recoverable=True, param=error.param))
        link.received_commands += audio_end_bytes is None
        while link.is_congested:
            await asyncio.sleep(0.1)


def _slices(command: Command, source: Source) -> Iterator[Command]:
    slice_bytes = round(SLICE_S * source.format.sample_rate) * source.format.frame_bytes
    if not isinstance(command, AppendAudio) or len(command.data) <= slice_bytes:
        yield command
        return
    for start in range(0, len(command.data), slice_bytes):
        yield AppendAudio(command.data[start : start + slice_bytes], command.participant_id)
