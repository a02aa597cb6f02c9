"""The sockets that hear a session, and what each of them is told about its own audio."""

from dataclasses import replace
from itertools import count

from macaw.protocol.events import (
    Event,
    FinalTranscript,
    SessionClosed,
    SpeechEnded,
    StateChanged,
)
from macaw.server.live.ledger import Ledger
from macaw.server.live.outbox import Outbox

SHUTDOWN = "server_shutdown"
_DISCARDING_REASONS = ("client_cancel", "error")


class Audience:
    def __init__(self) -> None:
        self.outboxes: dict[int, Outbox] = {}
        """By client id, as are the ledgers."""
        self.ledgers: dict[int, Ledger] = {}
        self.cut_off: set[str] = set()
        """The participants whom a shutdown has stopped, perhaps in mid-word."""
        self._seqs = count(1)

    def send(self, outbox: Outbox, event: Event) -> None:
        outbox.queue(event, next(self._seqs))

    def publish(self, event: Event, recipient_id: int | None) -> None:
        seq = next(self._seqs)
        for client_id, outbox in list(self.outboxes.items()):
            if recipient_id in (None, client_id):
                if told := self._as_told(event, self.ledgers[client_id]):
                    outbox.queue(told, seq)
                if isinstance(event, SessionClosed):
                    del self.outboxes[client_id], self.ledgers[client_id]

    def _as_told(self, event: Event, ledger: Ledger) -> Event | None:
        match event:
            case SessionClosed(reason) if reason not in _DISCARDING_REASONS:
                loose_bytes = ledger.loose_bytes if reason == SHUTDOWN else 0
                return replace(event, received_bytes=ledger.taken_bytes - loose_bytes)
            case _ if not ledger.gives_checkpoints:
                return event
            case StateChanged() if self.cut_off:
                return None  # For this client the call goes on.
            case SpeechEnded(reason="close") | FinalTranscript(reason="close") if (
                event.participant_id in self.cut_off
            ):
                return replace(event, reason="shutdown")
            case FinalTranscript():
                checkpoint = ledger.after_final(event.participant_id, event.audio_end_ms)
                return replace(event, checkpoint=checkpoint)
        return event
