"""A client's outgoing messages. They outlive a broken connection, so that it can resume."""

import asyncio
import json
from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

from macaw.errors import InvalidInputError
from macaw.protocol.events import Event, SessionClosed, SessionResumed
from macaw.server.live.checkpoints import Checkpoints
from macaw.server.live.counts import InputCounts
from macaw.server.live.dialect import Dialect, Message

# A message that has left for the socket may still be lost with it, so the latest are kept.
KEPT_CHARS = 256 * 1024
# A client that reads too slowly is no longer read from.
MAX_UNSENT_MESSAGES = 256


class Outgoing(NamedTuple):
    seq: int
    text: str


class Outbox:
    def __init__(self, dialect: Dialect, checkpoints: Checkpoints | None = None) -> None:
        self.dialect = dialect
        self.counts, self.checkpoints = InputCounts(), checkpoints
        """What the client is told about its own input."""
        self.close_reason: str | None = None
        """Set once the last event is queued."""
        self._unsent: deque[Outgoing] = deque()
        self._sent: deque[Outgoing] = deque()
        self._sent_chars = 0
        self._forgotten_seq = 0
        self._resumed_seq: int | None = None
        self._has_news = asyncio.Event()

    @property
    def is_congested(self) -> bool:
        return len(self._unsent) > MAX_UNSENT_MESSAGES

    def queue(self, event: Event, seq: int) -> None:
        self.add(self.dialect.write(event, seq), seq)
        if isinstance(event, SessionResumed):
            self._resumed_seq = seq
        elif isinstance(event, SessionClosed):
            self.close_reason = event.reason
        self._has_news.set()

    def add(self, messages: Iterable[Message], seq: int = 0) -> None:
        """A dialect that cannot resume may add messages that no event stands behind."""
        for message in messages:
            self._unsent.append(Outgoing(seq, json.dumps(message, separators=(",", ":"))))
            self._has_news.set()

    async def next_text(self) -> str | None:
        """The next message for the socket, or None after the last."""
        while not self._unsent:
            if self.close_reason:
                return None
            self._has_news.clear()
            await self._has_news.wait()
        message = self._unsent.popleft()
        self._sent.append(message)
        self._sent_chars += len(message.text)
        while self._sent_chars > KEPT_CHARS:
            self._forgotten_seq, text = self._sent.popleft()
            self._sent_chars -= len(text)
        return message.text

    def check_can_rewind(self, last_seq: int) -> None:
        if last_seq < self._forgotten_seq:
            raise InvalidInputError(
                f"the events after last_seq {last_seq} are no longer kept", "resume_failed"
            )

    def rewind(self, last_seq: int) -> None:
        """Queue again what came after `last_seq`, but for an outdated `session.resumed`."""
        kept = [entry for entry in (*self._sent, *self._unsent) if entry.seq != self._resumed_seq]
        self._sent = deque(entry for entry in kept if entry.seq <= last_seq)
        self._unsent = deque(entry for entry in kept if entry.seq > last_seq)
        self._sent_chars = sum(len(entry.text) for entry in self._sent)
