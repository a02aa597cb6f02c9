"""Pumps one socket: its frames into a session, and its link's messages out."""

import asyncio
import contextlib
import time

from starlette.websockets import WebSocket, WebSocketDisconnect

from macaw.server.live.hub import Hub, Seat
from macaw.server.live.inbox import Inbox
from macaw.server.live.intake import Intake

NORMAL_CLOSURE = 1000
_CLOSE_CODES = {"server_shutdown": 1001, "error": 1011}
# An idle line is read less often. With the intake's gathering, this is no longer than the speech
# that starts a turn by default, so it delays no event.
DOZE_S = 0.11
# A client that the server never has to wait for is ahead of real time, and a doze would slow it.
WAITED_S = 0.002
SOCKET_ERRORS = (WebSocketDisconnect, RuntimeError, OSError)


class Connection:
    def __init__(self, socket: WebSocket, hub: Hub, seat: Seat) -> None:
        self._socket = socket
        self._inbox = Inbox(socket)
        self._intake = Intake(seat, while_waiting=self._inbox.read_ahead)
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
                await self._intake.take(message["bytes"] if text is None else text)
            while self._link.is_congested:
                await asyncio.sleep(DOZE_S)
            if keeps_up and self._intake.gathered:
                await asyncio.sleep(DOZE_S)
        # After the server's own close, the code is only its echo: the last events may be lost.
        self._left_on_purpose = message["code"] == NORMAL_CLOSURE and not self._link.close_reason
