"""A client's outgoing messages. They outlive a broken connection, so that it can resume."""

import asyncio
import json
from collections import deque
from collections.abc import Iterable
from functools import lru_cache
from typing import Any, NamedTuple

from cachetools import LRUCache, cached

from macaw.errors import InvalidInputError
from macaw.protocol.events import Error, Event, SessionClosed, SessionConfigured, SessionResumed
from macaw.server.live.checkpoints import Checkpoints
from macaw.server.live.counts import InputCounts
from macaw.server.live.dialect import Dialect, Message

# A message that has left for the socket may still be lost with it, so the latest are kept.
KEPT_CHARS = 256 * 1024
# With this much unsent, the client is no longer read from. That stops what it causes itself.
CONGESTED_MESSAGES = 256
CONGESTED_CHARS = 1 << 20
# Others in a room cause messages too, so at this many times as much the client is closed.
OVERFLOW_FACTOR = 16
TOO_SLOW = "too_slow"
_TOO_SLOW = Error(TOO_SLOW, "the client has left too many events unread", recoverable=False)
_LONG_TEXT_CHARS = 200


class Outgoing(NamedTuple):
    seq: int
    parts: tuple[str, ...]
    """The JSON, in pieces that the clients of a room share."""
    size_chars: int


class Outbox:
    def __init__(self, dialect: Dialect, checkpoints: Checkpoints | None = None) -> None:
        self.dialect = dialect
        self.counts, self.checkpoints = InputCounts(), checkpoints
        """What the client is told about its own input."""
        self.close_reason: str | None = None
        """Set once the last event is queued."""
        self._unsent: deque[Outgoing] = deque()
        self._sent: deque[Outgoing] = deque()
        self._unsent_chars = self._sent_chars = 0
        self._forgotten_seq = 0
        self._resumed_seq: int | None = None
        self._replaceable_seq: int | None = None
        self._has_news = asyncio.Event()

    @property
    def is_congested(self) -> bool:
        return self._is_over(1)

    def queue(self, event: Event, seq: int) -> None:
        if self.close_reason:
            return
        if isinstance(event, SessionConfigured) and self.is_congested:
            # Each holds the whole configuration, so a client that is behind needs only the last.
            if self._unsent[-1].seq == self._replaceable_seq:
                self._unsent_chars -= self._unsent.pop().size_chars
            self._replaceable_seq = seq
        if isinstance(event, SessionResumed):
            self._resumed_seq = seq
        elif isinstance(event, SessionClosed):
            self.close_reason = event.reason
        elif self._is_over(OVERFLOW_FACTOR):
            event, self.close_reason = _TOO_SLOW, TOO_SLOW
        self.add(self.dialect.write(event, seq), seq)
        self._has_news.set()

    def add(self, messages: Iterable[Message], seq: int = 0) -> None:
        """A dialect that cannot resume may add messages that no event stands behind."""
        for message in messages:
            parts = _json_parts(message)
            self._unsent.append(outgoing := Outgoing(seq, parts, sum(map(len, parts))))
            self._unsent_chars += outgoing.size_chars
            self._has_news.set()

    async def next_message(self) -> Outgoing | None:
        """None after the last."""
        while not self._unsent:
            if self.close_reason:
                return None
            self._has_news.clear()
            await self._has_news.wait()
        self._sent.append(message := self._unsent.popleft())
        self._unsent_chars -= message.size_chars
        self._sent_chars += message.size_chars
        while self._sent_chars > KEPT_CHARS:
            self._forgotten_seq, _, size_chars = self._sent.popleft()
            self._sent_chars -= size_chars
        return message._replace(parts=(_joined(message.parts),))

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
        self._sent_chars = sum(entry.size_chars for entry in self._sent)
        self._unsent_chars = sum(entry.size_chars for entry in self._unsent)

    def _is_over(self, factor: int) -> bool:
        has_many = len(self._unsent) > factor * CONGESTED_MESSAGES
        return has_many or self._unsent_chars > factor * CONGESTED_CHARS


def _json_parts(message: Message) -> tuple[str, ...]:
    """Each client has its own `config`, but the long values in it are the same for all."""
    if not (config := message.get("config")):
        return (_json_once(message)[0],)
    long = [name for name, value in config.items() if _may_be_long(value)]
    rest = {name: value for name, value in message.items() if name != "config"}
    rest["config"] = {name: value for name, value in config.items() if name not in long}
    shared = (part for name in long for part in (f',"{name}":', _json_once(config[name])[0]))
    return _json(rest).removesuffix("}}"), *shared, "}}"


def _may_be_long(value: object) -> bool:
    if isinstance(value, str):
        return len(value) > _LONG_TEXT_CHARS
    return isinstance(value, list | tuple | dict) and bool(value)


@lru_cache(maxsize=4)
def _joined(parts: tuple[str, ...]) -> str:
    """A stalled socket keeps the text that it is sending, so a room's sockets share one copy."""
    return "".join(parts)


@cached(LRUCache(16), key=id)
def _json_once(value: Any) -> tuple[str, Any]:
    """The cache holds on to the value, so that no other object can get its id."""
    return _json(value), value


def _json(value: Any) -> str:
    return json.dumps(value, separators=(",", ":"))
