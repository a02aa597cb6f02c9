"""Pumps one socket: its frames into a session, and its link's messages out."""

import asyncio
import contextlib
import time
from collections.abc import Iterator

from starlette.websockets import WebSocket, WebSocketDisconnect

from macaw.errors import MacawError
from macaw.server.live.hub import Hub, Seat
from macaw.server.live.inbox import Inbox
from macaw.session.commands import AppendAudio, Command
from macaw.session.events import Error
from macaw.session.source import Source

NORMAL_CLOSURE = 1000
_CLOSE_CODES = {"server_shutdown": 1001, "error": 1011}
# A long message goes in by slices, so that flow control and other sockets get their turn.
SLICE_S = 2.5
# An idle line costs less when it is read and processed in batches. Together these are no more than
# the speech that starts a turn by default, so they delay no event.
GATHER_S = 0.14
DOZE_S = 0.11
# A client that the server never has to wait for is ahead of real time, and a doze would slow it.
WAITED_S = 0.002
SOCKET_ERRORS = (WebSocketDisconnect, RuntimeError, OSError)


class Connection:
    def __init__(self, socket: WebSocket, hub: Hub, seat: Seat) -> None:
        self._socket = socket
        self._inbox = Inbox(socket)
        self._hub = hub
        self._seat = seat
        self._link = seat.link
        self._left_on_purpose = False
        self._gathered = b""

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
            self._inbox.close()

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
        while True:
            asked_s = time.monotonic()
            message = await self._inbox.receive()
            if message["type"] != "websocket.receive":
                break
            keeps_up = time.monotonic() - asked_s > WAITED_S
            text = message.get("text")
            if not self._link.close_reason:
                await self._take(message["bytes"] if text is None else text)
            if keeps_up and self._gathered:
                await asyncio.sleep(DOZE_S)
        # After the server's own close, the code is only its echo: the last events may be lost.
        self._left_on_purpose = message["code"] == NORMAL_CLOSURE and not self._link.close_reason

    async def _take(self, frame: str | bytes) -> None:
        link, is_audio = self._link, False
        try:
            for command in link.dialect.read(frame):
                is_audio = isinstance(command, AppendAudio)
                if isinstance(command, AppendAudio) and command.participant_id is None:
                    self._gathered += command.data
                    if not self._may_gather():
                        await self._hand_over_gathered()
                else:
                    await self._hand_over_gathered()
                    await self._hand_over(command)
        except MacawError as error:
            await self._hand_over_gathered()  # Or a resume would find this counted, but not that.
            self._refuse(error)
        link.received_commands += not is_audio
        while link.is_congested:
            await asyncio.sleep(0.1)

    def _may_gather(self) -> bool:
        is_little = len(self._gathered) < _bytes_in(GATHER_S, self._link.source)
        return is_little and self._seat.driver.session.is_idle

    async def _hand_over_gathered(self) -> None:
        if self._gathered:
            command, self._gathered = AppendAudio(self._gathered), b""
            await self._hand_over(command)

    async def _hand_over(self, command: Command) -> None:
        link, driver = self._link, self._seat.driver
        end_bytes = link.received_bytes + _audio_bytes(command)
        try:
            for part in _slices(command, link.source):
                await asyncio.sleep(0)
                while not driver.accepts_input(link):
                    self._inbox.read_ahead()
                    await driver.wait_for_progress()
                if link.close_reason:
                    return
                driver.handle(link, part)
                link.received_bytes += _audio_bytes(part)
        except MacawError as error:
            # What was refused still counts as received, or a resume would be off by it.
            link.received_bytes = end_bytes
            self._refuse(error)

    def _refuse(self, error: MacawError) -> None:
        event = Error(error.code, error.message, recoverable=True, param=error.param)
        self._seat.driver.send(self._link, event)


def _audio_bytes(command: Command) -> int:
    return len(command.data) if isinstance(command, AppendAudio) else 0


def _bytes_in(duration_s: float, source: Source) -> int:
    return round(duration_s * source.format.sample_rate) * source.format.frame_bytes


def _slices(command: Command, source: Source) -> Iterator[Command]:
    slice_bytes = _bytes_in(SLICE_S, source)
    if not isinstance(command, AppendAudio) or len(command.data) <= slice_bytes:
        yield command
        return
    for start in range(0, len(command.data), slice_bytes):
        yield AppendAudio(command.data[start : start + slice_bytes], command.participant_id)
