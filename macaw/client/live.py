"""A live session that survives a broken connection."""

import asyncio
import contextlib
import json
import time
from collections import deque
from collections.abc import AsyncIterator, Callable, Mapping
from functools import partial
from typing import Any, Self, TypeVar

from pydantic import TypeAdapter
from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import ConnectionClosed, InvalidStatus, WebSocketException
from websockets.frames import CloseCode

from macaw.client import refusals
from macaw.client.resend import ResendLog
from macaw.errors import MacawError, TooLargeError, UnavailableError
from macaw.protocol import events

RESUME_WINDOW_S = 30
RETRY_DELAY_S = 0.5
MAX_FRUITLESS_RESUMES = 8
MAX_MESSAGE_BYTES = 256 * 1024

EventT = TypeVar("EventT", bound=events.Event)

_PARSERS: dict[str, TypeAdapter[Any]] = {
    kind.type: TypeAdapter(kind)
    for kind in (*events.Event.__subclasses__(), *events.TurnEvent.__subclasses__())
    if kind is not events.TurnEvent
}


class LiveSession:
    """Send audio from one task and iterate over events in another, or send first and read after.

    Iteration ends after `SessionClosed`, or raises a `MacawError` if the session is lost.
    Leaving the `async with` block earlier discards what is pending.
    """

    created: events.SessionCreated

    def __init__(self, url: str, headers: Mapping[str, str], settings: Mapping[str, Any]) -> None:
        self._url = url
        self._headers = headers
        self._settings = settings
        self._log = ResendLog()
        self._events: asyncio.Queue[events.Event | None] = asyncio.Queue()
        self._last_seq = 0
        self._may_send = asyncio.Event()
        self._ended = False
        self._failure: MacawError | None = None
        self._resending: asyncio.Task[None] | None = None
        self._resumed_at: deque[tuple[int, int]] = deque(maxlen=MAX_FRUITLESS_RESUMES)

    async def __aenter__(self) -> Self:
        self._socket = await self._connect(self._url)
        try:
            self.created = await self._read_until(events.SessionCreated, opening=True)
            self._may_send.set()
            if self._settings:
                await self.configure(**self._settings)
                await self._read_until(events.SessionConfigured, opening=True)
        except BaseException as error:
            await self._socket.close()
            if isinstance(error, ConnectionClosed):
                raise refusals.unreachable(self._url, error) from None
            raise
        self._receiving = asyncio.create_task(self._receive())
        return self

    async def __aexit__(self, *_: object) -> None:
        tasks = [task for task in (self._receiving, self._resending) if task]
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)
        await self._socket.close()

    async def __aiter__(self) -> AsyncIterator[events.Event]:
        while (event := await self._events.get()) is not None:
            yield event
        self._events.put_nowait(None)
        if self._failure:
            raise self._failure

    async def send(self, audio: bytes, participant_id: str | None = None) -> None:
        """Waits while the server is behind or the connection is being restored."""
        for start in range(0, len(audio), MAX_MESSAGE_BYTES):
            part = bytes(audio[start : start + MAX_MESSAGE_BYTES])
            await self._transmit(partial(self._log.add_audio, part, participant_id))

    async def configure(self, **settings: Any) -> None:
        """The answer is a `SessionConfigured` or an `Error` event."""
        await self._command({**settings, "type": "session.configure"})

    async def commit(self, participant_id: str | None = None) -> None:
        await self._command({"type": "input_audio_buffer.commit", "participant_id": participant_id})

    async def leave(self, participant_id: str) -> None:
        await self._command({"type": "participant.leave", "participant_id": participant_id})

    async def close(self) -> None:
        """Say that the audio is over. The last finals and `SessionClosed` follow as events."""
        if not self._ended:
            await self._command({"type": "session.close"})

    async def _command(self, command: dict[str, Any]) -> None:
        await self._transmit(lambda: self._log.add_command(command))

    async def _transmit(self, log_frame: Callable[[], str | bytes]) -> None:
        while not self._may_send.is_set():
            await self._may_send.wait()
        if self._ended:
            raise self._failure or UnavailableError("the session has closed", "session_closed")
        with contextlib.suppress(ConnectionClosed):  # The log has it, for after the resume.
            await self._socket.send(log_frame())
        await asyncio.sleep(0)  # A sender that is never held up must still let events in.

    async def _connect(self, url: str) -> ClientConnection:
        try:
            return await connect(url, additional_headers=self._headers, compression=None)
        except InvalidStatus as error:
            response = error.response
            raise refusals.from_reply(response.status_code, bytes(response.body)) from None
        except (OSError, WebSocketException) as error:
            raise refusals.unreachable(self._url.partition("?")[0], error) from None

    async def _read_until(self, *kinds: type[EventT], opening: bool = False) -> EventT:
        """Pass events on, up to one of `kinds`. While opening, any error is a refusal."""
        while True:
            message = json.loads(await self._socket.recv())
            parser = _PARSERS.get(message["type"])  # A newer server may know more events.
            event = parser and parser.validate_python(message)
            if isinstance(event, events.Error) and (opening or not event.recoverable):
                raise refusals.from_event(event.code, event.message)
            self._last_seq = message["seq"]
            if event:
                self._events.put_nowait(event)
            if isinstance(event, kinds):
                return event

    async def _receive(self) -> None:
        try:
            event: events.Event | None = None
            while not isinstance(event, events.SessionClosed):
                try:
                    event = await self._read_until(events.SessionClosed)
                except ConnectionClosed as closed:
                    if closed.rcvd and closed.rcvd.code == CloseCode.MESSAGE_TOO_BIG:
                        raise TooLargeError("the server refused a message as too large") from None
                    event = await self._resume()
        except MacawError as error:
            self._failure = error
        finally:
            self._ended = True
            self._may_send.set()
            self._events.put_nowait(None)

    async def _resume(self) -> events.Event:
        self._may_send.clear()
        if self._resending:
            self._resending.cancel()
        deadline_s = time.monotonic() + RESUME_WINDOW_S
        while True:
            query = f"&resume_token={self.created.resume_token}&last_seq={self._last_seq}"
            try:
                self._socket = await self._connect(self._url + query)
                event = await self._read_until(events.SessionResumed, events.SessionClosed)
                break
            except (UnavailableError, ConnectionClosed) as error:
                if time.monotonic() > deadline_s:
                    raise UnavailableError(
                        f"the session was lost: {error}", "resume_failed"
                    ) from None
                await asyncio.sleep(RETRY_DELAY_S)
        if isinstance(event, events.SessionResumed):
            position = event.received_bytes, event.received_commands
            if frames := self._log.frames_after(*position):
                self._resumed_at.append(position)
            if self._resumed_at.count(position) == MAX_FRUITLESS_RESUMES:
                raise UnavailableError(
                    "the connection keeps breaking on one message", "resume_failed"
                )
            self._resending = asyncio.create_task(self._resend(frames))
        return event

    async def _resend(self, frames: list[str | bytes]) -> None:
        with contextlib.suppress(ConnectionClosed):
            for frame in frames:
                await self._socket.send(frame)
            self._may_send.set()
