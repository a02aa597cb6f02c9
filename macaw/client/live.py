"""A live session that survives a broken connection, and the loss of its server."""

import asyncio
import contextlib
import time
from collections import deque
from collections.abc import AsyncIterator, Iterable, Mapping
from typing import Any, Self, TypeVar
from urllib.parse import parse_qsl, urlencode

from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import ConnectionClosed, InvalidStatus, WebSocketException
from websockets.frames import CloseCode

from macaw.client import refusals
from macaw.client.resend import Frame, ResendLog
from macaw.client.stitch import Stitcher
from macaw.client.wire import continue_session, next_event
from macaw.errors import MacawError, TooLargeError, UnavailableError
from macaw.protocol import events

RESUME_WINDOW_S = 30
RETRY_DELAY_S = 0.5
OPENING_TIMEOUT_S = 10
MAX_FRUITLESS_RESUMES = 8
MAX_MESSAGE_BYTES = 256 * 1024

_LOCK_EVENTS = events.SpeakerLocked | events.SpeakerReleased | events.SpeakerSuppressed

EventT = TypeVar("EventT", bound=events.Event)


class LiveSession:
    """Send audio from one task and iterate over events in another, or send first and read after.

    Iteration ends after `SessionClosed`, or raises a `MacawError` if the session is lost.
    After a resume, and after a move to a new session, comes `SessionResumed`.
    Leaving the `async with` block earlier discards what is pending.
    """

    created: events.SessionCreated

    def __init__(self, url: str, headers: Mapping[str, str], settings: Mapping[str, Any]) -> None:
        self._url = url
        self._headers = headers
        self._settings = settings
        self._log = ResendLog()
        self._stitcher = Stitcher()
        self._config: dict[str, Any] = {}
        self._shutdown: events.SessionClosed | None = None
        self._has_text = self._wants_close = self._sent_after_close = False
        self._sending_count = 0
        self._events: asyncio.Queue[events.Event | None] = asyncio.Queue()
        self._last_seq = 0
        self._may_send = asyncio.Event()
        self._ended = False
        self._failure: MacawError | None = None
        self._resending: asyncio.Task[None] | None = None
        self._resumed_at: deque[tuple[int, int, int]] = deque(maxlen=MAX_FRUITLESS_RESUMES)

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
        self._sending_count += 1
        try:
            for start in range(0, len(audio), MAX_MESSAGE_BYTES):
                await self._wait_until_open()
                part = bytes(audio[start : start + MAX_MESSAGE_BYTES])
                await self._transmit(self._log.add_audio(part, participant_id))
        finally:
            self._sending_count -= 1

    async def configure(self, **settings: Any) -> None:
        """The answer is a `SessionConfigured` or an `Error` event."""
        await self._command({**settings, "type": "session.configure"})

    async def commit(self, participant_id: str | None = None) -> None:
        await self._command({"type": "input_audio_buffer.commit", "participant_id": participant_id})

    async def clear(self) -> None:
        """Discard the audio since the last final. `AudioCleared` is the answer."""
        await self._command({"type": "input_audio_buffer.clear"})

    async def leave(self, participant_id: str) -> None:
        await self._command({"type": "participant.leave", "participant_id": participant_id})

    async def close(self) -> None:
        """Say that the audio is over. The last finals and `SessionClosed` follow as events."""
        self._wants_close = True
        if not self._ended:
            await self._may_send.wait()
            if self._failure or not self._ended:
                await self._command({"type": "session.close"})

    async def _command(self, command: dict[str, Any]) -> None:
        self._sent_after_close |= self._wants_close and command["type"] != "session.close"
        await self._wait_until_open()
        await self._transmit(self._log.add_command(command))

    async def _wait_until_open(self) -> None:
        while not self._may_send.is_set():
            await self._may_send.wait()
        if self._ended:
            raise self._failure or UnavailableError("the session has closed", "session_closed")

    async def _transmit(self, frame: Frame) -> None:
        with contextlib.suppress(ConnectionClosed):  # The log has it, for after the resume.
            await self._socket.send(frame)
        await asyncio.sleep(0)  # A sender that never has to wait must still let events in.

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
            event, seq = await next_event(self._socket)
            if isinstance(event, events.Error) and (opening or not event.recoverable):
                raise refusals.from_event(event)
            self._last_seq = seq
            if event:
                self._take(event)
            if isinstance(event, kinds):
                return event

    def _take(self, event: events.Event) -> None:
        match event:
            case events.SessionCreated() | events.SessionConfigured():
                self._config = event.config
            case events.AudioSettled(checkpoint):
                self._log.settle(checkpoint)
                return self._publish(self._stitcher.pass_silence(checkpoint))
            case events.FinalTranscript():
                self._has_text |= bool(event.text)
                if event.reason == "commit" and event.checkpoint:
                    self._log.note_committed(event.participant_id)
                if event.checkpoint:
                    self._log.settle(event.checkpoint)
            case events.Error(code="session_closing") if not self._sent_after_close:
                return None  # A shutdown refused a command, which the next session will get.
            case events.SessionClosed(reason="server_shutdown"):
                self._shutdown = event
                return None
        return self._publish(self._stitcher.pass_on(event))

    def _publish(self, published: Iterable[events.Event]) -> None:
        for event in published:
            self._events.put_nowait(event)

    async def _receive(self) -> None:
        try:
            while True:
                try:
                    await self._read_until(events.SessionClosed)
                    if not self._shutdown:
                        break
                except ConnectionClosed as closed:
                    if closed.rcvd and closed.rcvd.code == CloseCode.MESSAGE_TOO_BIG:
                        raise TooLargeError("the server refused a message as too large") from None
                if not await self._recover():
                    break
        except MacawError as error:
            self._failure = error
        finally:
            self._publish(self._stitcher.release_cut_short())
            if self._shutdown:
                self._publish(self._stitcher.pass_on(self._shutdown))
            self._ended = True
            self._may_send.set()
            self._events.put_nowait(None)

    async def _recover(self) -> bool:
        """Resumes the session, or else takes the rest to a new one. False if nothing is left."""
        self._may_send.clear()
        if self._resending:
            self._resending.cancel()
        deadline_s = time.monotonic() + RESUME_WINDOW_S
        while not self._is_all_transcribed():
            try:
                if not self._shutdown and (event := await self._try_to_resume()):
                    if isinstance(event, events.SessionResumed):
                        self._send_again(event.received_bytes, event.received_commands)
                        return True
                    if not self._shutdown:
                        return False
                elif str(self._config.get("input_encoding")).endswith("opus"):
                    raise self._lost("only raw audio can be carried to a new session, not Opus")
                elif not self._log.checkpoint and self._has_text and self._log.audio_bytes:
                    raise self._lost("this server cannot tell which audio it had transcribed")
                else:
                    await self._carry_over()
                    return True
            except (UnavailableError, ConnectionClosed, TimeoutError) as error:
                if isinstance(error, MacawError) and error.code == "resume_failed":
                    raise
                if time.monotonic() > deadline_s:
                    cause = str(error) or "no answer"
                    raise self._lost(
                        f"no server took it up in {RESUME_WINDOW_S:g} s: {cause}"
                    ) from None
                await asyncio.sleep(RETRY_DELAY_S)
        return False

    def _is_all_transcribed(self) -> bool:
        is_over = self._wants_close and not self._sending_count
        return is_over and bool(
            self._shutdown and self._shutdown.received_bytes == self._log.audio_bytes
        )

    def _lost(self, cause: str) -> MacawError:
        when = " in a shutdown of the server" if self._shutdown else ""
        return UnavailableError(f"the session was lost{when}: {cause}", "resume_failed")

    async def _try_to_resume(self) -> events.Event | None:
        """None if a server answers, but not the one that had the session."""
        query = f"&resume_token={self.created.resume_token}&last_seq={self._last_seq}"
        try:
            self._socket = await self._connect(self._url + query)
            return await self._read_until(events.SessionResumed, events.SessionClosed)
        except MacawError as error:
            # A proxy says `unavailable` of a gateway that is gone.
            if error.code in ("resume_failed", "unavailable"):
                return None
            raise

    async def _carry_over(self) -> None:
        address, _, given = self._url.partition("?")
        query = {"participant_id": self.created.participant_id, **dict(parse_qsl(given))}
        config = dict(self._config)
        if "language" in query:  # Among the settings, it would change the whole room's.
            query["language"] = config.pop("language", None) or "auto"
        socket = await self._connect(f"{address}?{urlencode(query)}")
        opening = self._log.opening_commands(config)
        try:
            async with asyncio.timeout(OPENING_TIMEOUT_S):
                created, received = await continue_session(socket, opening)
            if created.session_id == self.created.session_id:
                raise self._lost("its room went on without it")
        except BaseException:
            await socket.close()
            raise
        self._socket, self.created, self._shutdown = socket, created, None
        self._log = self._log.carried_over(len(opening))
        self._stitcher.begin_next_session()
        for event, seq in received:
            self._last_seq = seq
            if isinstance(event, events.TurnEvent | _LOCK_EVENTS):
                self._take(event)
        self._publish([events.SessionResumed(created.session_id, 0, 0)])
        self._send_again(0, 0)

    def _send_again(self, received_bytes: int, received_commands: int) -> None:
        clock_ms = self._log.checkpoint.timestamp_ms if self._log.checkpoint else 0
        position = clock_ms, received_bytes, received_commands
        if frames := self._log.frames_after(received_bytes, received_commands):
            self._resumed_at.append(position)
        if self._resumed_at.count(position) == MAX_FRUITLESS_RESUMES:
            raise UnavailableError("the connection keeps breaking on one message", "resume_failed")
        self._resending = asyncio.create_task(self._resend(frames))

    async def _resend(self, frames: list[Frame]) -> None:
        with contextlib.suppress(ConnectionClosed):
            for frame in frames:
                await self._socket.send(frame)
                await asyncio.sleep(0)
            self._may_send.set()
