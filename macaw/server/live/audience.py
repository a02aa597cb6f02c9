"""A room's text as its viewers get it. They are in no session, so they outlast each one.

All viewers read one log of messages, each at their own pace. The room only appends to it.
"""

import asyncio
import time
from collections import deque
from dataclasses import dataclass

from macaw.protocol import events
from macaw.protocol.states import State
from macaw.session.config import MAX_RECENT_FINALS

# A viewer who is further behind than this is closed.
MAX_LOG_MESSAGES = 256
# Viewers are woken a few at a time, so that the speaker's audio never waits behind them all.
WAKE_BATCH = 16
WAKE_INTERVAL_S = 0.002
_UNFINISHED = events.PartialTranscript | events.TurnPaused


@dataclass
class Entry:
    seq: int
    event: events.Event
    text: str = ""
    """The message. The first viewer to get it writes it for all."""

    def is_outdated_by(self, later: events.Event) -> bool:
        if not isinstance(self.event, _UNFINISHED):
            return False
        if isinstance(later, events.TurnEvent):
            return later.participant_id == self.event.participant_id
        return True


class Audience:
    def __init__(self) -> None:
        self.viewers: set[asyncio.Event] = set()
        """Each viewer's event is set when the log has grown."""
        self.seq = 0
        self.forgotten_seq = 0
        self._session_ids: set[str] = set()
        self._log: deque[Entry] = deque()
        self._recent: deque[Entry] = deque(maxlen=MAX_RECENT_FINALS)
        self._recent_count = 0
        self._redact: set[str] = set()
        self._waking: asyncio.Task[None] | None = None

    @property
    def is_deserted(self) -> bool:
        return not (self.viewers or self._session_ids)

    def recent_finals(self, after_seq: int) -> list[Entry]:
        allowed = list(self._recent)[max(0, len(self._recent) - self._recent_count) :]
        return [entry for entry in allowed if entry.seq > after_seq]

    def entry_after(self, seq: int) -> Entry | None:
        found = None
        for entry in reversed(self._log):
            if entry.seq <= seq:
                break
            found = entry
        return found

    def observe(self, session_id: str, event: events.Event) -> None:
        match event:
            case events.SessionCreated(config=config) | events.SessionConfigured(config=config):
                self._session_ids.add(session_id)
                if set(config["redact"]) - self._redact:  # The kept finals may hold just that.
                    self._recent.clear()
                self._recent_count, self._redact = config["recent_finals"], set(config["redact"])
            case events.PartialTranscript() | events.TurnPaused() if self.viewers:
                self._append(event)
            case events.FinalTranscript() if self.viewers or self._recent_count:
                self._append(event)
                if event.text and self._recent_count:
                    self._recent.append(self._log[-1])
            case events.StateChanged(State.CLOSED):
                self._session_ids.discard(session_id)
                self._append(event)
            case events.SessionClosed(reason="error") if session_id in self._session_ids:
                self.observe(session_id, events.StateChanged(State.CLOSED, 0))

    def _append(self, event: events.Event) -> None:
        # Numbers follow the time of day, so a `last_seq` holds good after a restart too.
        self.seq = max(self.seq + 1, time.time_ns() // 1_000_000)
        self._log = deque(entry for entry in self._log if not entry.is_outdated_by(event))
        self._log.append(Entry(self.seq, event))
        if len(self._log) > MAX_LOG_MESSAGES:
            self.forgotten_seq = self._log.popleft().seq
        if self.viewers and not self._waking:
            self._waking = asyncio.create_task(self._wake_viewers())

    async def _wake_viewers(self) -> None:
        woken_seq = None
        while woken_seq != self.seq:
            woken_seq = self.seq
            for index, has_news in enumerate(list(self.viewers)):
                if index % WAKE_BATCH == 0:
                    await asyncio.sleep(WAKE_INTERVAL_S)
                has_news.set()
        self._waking = None
