"""Numbers a session's events, and puts each in the outboxes of the clients that it is for."""

import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace

from macaw.protocol import events
from macaw.server.live.outbox import Outbox

SHUTDOWN = "server_shutdown"
# The members of a room come back from a restart one by one, for as long as clients keep trying.
HANDOVER_S = 35
MAX_HANDOVER_EVENTS = 200
_DISCARDING_REASONS = ("client_cancel", "error", "invalid_audio")
_MAY_REVEAL = (events.FinalTranscript, events.DtmfDigit)


class Broadcast:
    def __init__(self) -> None:
        self.outboxes: dict[int, Outbox] = {}
        """By client id."""
        self.tell_viewers: Callable[[events.Event], None] = lambda event: None
        self._cut_off: set[str] = set()
        """The participants whom a shutdown has stopped, and who will send their last turn again."""
        self._seq = 0
        self._last: tuple[events.Event, int] | None = None
        """The latest event and its client, if it was for only one."""
        self._handover_ends_s: float | None = None
        self._handover_events: deque[events.Event] = deque(maxlen=MAX_HANDOVER_EVENTS)

    def send(self, outbox: Outbox, event: events.Event) -> None:
        outbox.queue(event, self._number(event, None))
        if isinstance(event, events.SessionCreated):  # It has the settings that viewers are under.
            self.tell_viewers(event)

    def note_shutdown(self) -> None:
        inputs = [box.checkpoints.client for box in self.outboxes.values() if box.checkpoints]
        self._cut_off = {name for each in inputs for name in each.participant_ids}

    def catch_up(self, outbox: Outbox) -> None:
        """Tells a latecomer of the turns that those who came back sooner have sent again."""
        if self._is_in_handover():
            for event in self._handover_events:
                self.send(outbox, event)

    def publish(self, event: events.Event, recipient_id: int | None) -> None:
        if isinstance(event, events.SessionContinued) and self._handover_ends_s is None:
            self._handover_ends_s = time.monotonic() + HANDOVER_S
        is_lasting = isinstance(event, events.TurnEvent) and not isinstance(
            event, events.PartialTranscript
        )
        if is_lasting and self._is_in_handover():
            self._handover_events.append(event)
        seq = self._number(event, recipient_id)
        for client_id in list(self.outboxes) if recipient_id is None else [recipient_id]:
            if (outbox := self.outboxes.get(client_id)) is None:
                continue
            if adapted := self._adapted(_as_seen_by(client_id, event), outbox):
                outbox.queue(adapted, seq)
            if isinstance(event, events.SessionClosed):
                del self.outboxes[client_id]
        self.tell_viewers(event)

    def _number(self, event: events.Event, recipient_id: int | None) -> int:
        """Equal events for one client after another share a number, and so their text."""
        last, self._last = self._last, None if recipient_id is None else (event, recipient_id)
        if not (last and self._last and last[1] < self._last[1] and last[0] == event):
            self._seq += 1
        return self._seq

    def _is_in_handover(self) -> bool:
        return self._handover_ends_s is not None and time.monotonic() < self._handover_ends_s

    def _adapted(self, event: events.Event, outbox: Outbox) -> events.Event | None:
        """The event as this client gets it, with what concerns its own audio."""
        match event:
            case events.SessionClosed(reason) if reason not in _DISCARDING_REASONS:
                counts = outbox.counts
                done_bytes = counts.decoded_bytes if reason == SHUTDOWN else counts.accepted_bytes
                return replace(event, received_bytes=done_bytes)
            case _ if not outbox.checkpoints:
                return event
            case events.StateChanged() if self._cut_off:
                return None  # For this client the call goes on.
            case events.SpeechEnded(reason="close") | events.FinalTranscript(reason="close") if (
                event.participant_id in self._cut_off
            ):
                return replace(event, reason="shutdown")
            case events.FinalTranscript():
                checkpoint = outbox.checkpoints.after_final(
                    event.participant_id, event.audio_end_ms
                )
                return replace(event, checkpoint=checkpoint)
        return event


def _as_seen_by(client_id: int, event: events.Event) -> events.Event:
    revealed = event.revealed if isinstance(event, _MAY_REVEAL) else None
    return revealed[1] if revealed and revealed[0] == client_id else event
