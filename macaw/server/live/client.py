"""One client of a session, from its first connection until it may no longer resume."""

import asyncio
import time
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field

from macaw.errors import MacawError
from macaw.protocol.commands import AppendAudio, Command, Configure
from macaw.protocol.events import Error
from macaw.server.common.access import Grant, SecretScope
from macaw.server.live import chunking
from macaw.server.live.driver import SessionDriver
from macaw.server.live.outbox import Outbox
from macaw.server.live.transport import EndOfInput, Frame
from macaw.session.client_input import ClientInput
from macaw.text.expected.options import Expectation, parse_expect

# A batch that has not grown for this long goes in as it is: the client has stopped sending.
STALE_BATCH_S = 0.25

_GRAMMAR_READER = ThreadPoolExecutor(1, "macaw-grammar")

Steps = Iterator[Future[Expectation] | None]
"""Each step gives the session one piece. The caller may wait before each, or stop for good.
It must wait for a future."""


@dataclass(eq=False)
class LiveClient:
    driver: SessionDriver
    input: ClientInput
    outbox: Outbox
    resume_token: str
    key_id: str
    room: str | None
    grant: Grant
    """The one that it last connected with."""
    secret: SecretScope | None = None
    progress_s: float = field(default_factory=time.monotonic)
    progress_bytes: int = 0
    connection_task: asyncio.Task[None] | None = None
    kept_until_s: float | None = None
    may_have_missed_events: bool = False
    """Its socket broke before its session had closed, and it has not resumed yet."""
    read_interval_s: float = 0.0
    """How long its next frame may stay unread, because it would only be added to a batch."""
    _batch: bytes = b""
    _arrived_s: float = field(default_factory=time.time)

    @property
    def is_closed(self) -> bool:
        return bool(self.outbox.close_reason)

    @property
    def must_wait(self) -> bool:
        return not (self.is_closed or self.driver.session.accepts_input(self.input))

    def use_secret(self, secret: SecretScope | None) -> None:
        self.secret = secret
        self.input.has_one_name = bool(secret and secret.participant_id)
        self.input.holds_key = secret is None

    def take(self, frame: Frame, arrived_s: float) -> Steps:
        """`arrived_s` is the epoch time at which the frame came off the socket."""
        dialect, is_audio = self.outbox.dialect, False
        try:
            commands = dialect.end(*frame) if isinstance(frame, EndOfInput) else dialect.read(frame)
            for command in commands:
                is_audio = isinstance(command, AppendAudio)
                yield from self._batch_or_submit(command, arrived_s)
        except MacawError as error:
            yield from self._submit_batch()  # A command counts only after the audio before it.
            self._report(error)
        self.outbox.counts.received_commands += not is_audio

    def take_backlog(self) -> Steps:
        """Compressed audio may be left undecoded, if the last connection broke in mid-message."""
        if streams := self.input.backlogged_streams:
            yield from self._submit(AppendAudio(b"", streams[0]))

    def flush(self, only_if_stale: bool = False) -> None:
        is_stale = self._batch and time.time() - self._arrived_s > STALE_BATCH_S
        if not only_if_stale or (is_stale and not self.must_wait):
            list(self._submit_batch())

    def _batch_or_submit(self, command: Command, arrived_s: float) -> Steps:
        is_raw = not (self.input.format.is_compressed or self.input.is_listener)
        if not (isinstance(command, AppendAudio) and command.participant_id is None and is_raw):
            yield from self._submit_batch()
            self._arrived_s = arrived_s
            yield from self._submit(command)
            return
        self._batch, self._arrived_s = self._batch + command.data, arrived_s
        batching = chunking.batching_for(self.driver.session, self.driver.crowding)
        if batching and len(self._batch) < chunking.bytes_in(batching.batch_s, self.input):
            self.read_interval_s = batching.read_interval_s
        else:
            yield from self._submit_batch()

    def _submit_batch(self) -> Steps:
        batch, self._batch, self.read_interval_s = self._batch, b"", 0.0
        if batch:
            yield from self._submit(AppendAudio(batch))

    def _submit(self, command: Command) -> Steps:
        counts = self.outbox.counts
        size_bytes = len(command.data) if isinstance(command, AppendAudio) else 0
        end_byte = counts.received_bytes + size_bytes
        try:
            if isinstance(command, Configure) and isinstance(command.changes.get("expect"), dict):
                yield (reading := _GRAMMAR_READER.submit(parse_expect, command.changes["expect"]))
                command = Configure({**command.changes, "expect": reading.result()})
            for part in chunking.slices(command, self.driver.session, self.input, counts):
                yield None
                if self.is_closed:
                    return
                self.driver.handle(self.input, part, self._arrived_s)
        except MacawError as error:
            if size_bytes:  # The rest counts as received too, or a resume would send it again.
                counts.note_received(end_byte - counts.received_bytes, self.input)
            self._report(error)

    def _report(self, error: MacawError) -> None:
        refusal = Error(error.code, error.message, recoverable=True, param=error.param)
        self.driver.tell(self.input, self.outbox, refusal)
