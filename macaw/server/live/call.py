"""Accounts for one speaking client's part in a session: its usage, and its record in the log."""

import time

from macaw.jobs.counts import Counts
from macaw.protocol import events
from macaw.server.common.call_record import CallRecord
from macaw.server.common.usage import UsageMeter
from macaw.server.live.broadcast import SHUTDOWN
from macaw.server.live.outbox import Outbox
from macaw.session.client_input import ClientInput
from macaw.session.core import Session
from macaw.workers.scheduling.requests import Owner


class CallAccount:
    def __init__(
        self,
        usage: UsageMeter,
        session: Session,
        owner: Owner,
        client: ClientInput,
        outbox: Outbox,
        session_id: str,
    ) -> None:
        self._usage, self._session, self._owner = usage, session, owner
        self.client, self._checkpoints = client, outbox.checkpoints
        self._record = CallRecord(
            owner.key_id, fields={"session_id": session_id, **outbox.dialect.log_fields}
        )
        self._started_s = time.monotonic()
        self._counted_ms = 0.0
        self._is_counted_as_call = False
        self._turn_count = 0
        self._slowest_final_s: float | None = None
        self._warnings: dict[str, None] = {}
        self._errors: dict[str, None] = {}

    def observe(self, event: events.Event, final_latency_s: float | None = None) -> None:
        if isinstance(event, events.FinalTranscript):
            self._turn_count += bool(event.text)
        elif isinstance(event, events.Error):
            self._errors[event.code] = None
        elif isinstance(event, events.SessionContinued):
            self._is_counted_as_call = True  # By the gateway on which it began.
        if final_latency_s is not None:
            self._slowest_final_s = max(final_latency_s, self._slowest_final_s or 0)
        for warning in getattr(event, "warnings", None) or ():
            self._warnings[warning.code] = None

    def count(self, may_be_sent_again: bool = True) -> None:
        """Audio that no checkpoint has settled goes to the next gateway, which then counts it."""
        audio_ms = self.client.audio_ms
        is_new_call = bool(audio_ms) and not self._is_counted_as_call
        if self._checkpoints and may_be_sent_again:
            audio_ms -= self._checkpoints.unsettled_ms
        added_ms = max(audio_ms - self._counted_ms, 0)
        if added_ms or is_new_call:
            self._counted_ms += added_ms
            self._is_counted_as_call = True
            counts = Counts(added_ms / 1000, calls=int(is_new_call))
            self._usage.add(self._owner.key_id, self._session.model, counts)

    def end(self, reason: str, capture_name: str | None) -> None:
        self.count(may_be_sent_again=reason == SHUTDOWN)
        self._record.fields |= {
            "tag": self.client.config.tag,
            "participant_id": self.client.participant_id,
            "model": self._session.model,
            "audio_s": round(self._counted_ms / 1000, 3),
            "duration_ms": round(1000 * (time.monotonic() - self._started_s)),
            "turns": self._turn_count,
            "slowest_final_ms": self._slowest_final_s and round(1000 * self._slowest_final_s),
            "guards": dict(self._owner.guards),
            "warnings": list(self._warnings),
            "errors": list(self._errors),
            "capture": capture_name,
        }
        self._record.log("call ended", reason)
