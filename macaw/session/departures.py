"""How participants and clients leave a session: each is owed its finals first."""

from collections.abc import Callable

from macaw.protocol.events import Error, Event, FinalTranscript, SessionClosed
from macaw.protocol.states import OPEN_STATES, State, Trigger
from macaw.session.client_input import ClientInput
from macaw.session.effects import Effect, Send
from macaw.session.lifecycle import Lifecycle
from macaw.session.roster import Roster
from macaw.session.speaker_lock import SpeakerLock
from macaw.session.timeline import ParticipantStream, Timeline


class Departures:
    def __init__(
        self,
        roster: Roster,
        timeline: Timeline,
        lock: SpeakerLock,
        lifecycle: Lifecycle,
        drain: Callable[[list[ParticipantStream]], list[ParticipantStream]],
        emit: Callable[[Effect], None],
    ) -> None:
        """`drain` processes all the audio that the streams still hold."""
        self._roster, self._timeline, self._lock = roster, timeline, lock
        self._lifecycle, self._drain, self._emit = lifecycle, drain, emit
        self._transcribed_count = 0

    def observe(self, event: Event) -> None:
        if isinstance(event, FinalTranscript) and event.text:
            self._transcribed_count += 1

    def leave(self, streams: list[ParticipantStream], reason: str) -> None:
        for stream in self._drain(streams):
            stream.participant.finish(reason)
            self._remove(stream)

    def close(self, clients: list[ClientInput], reason: str) -> None:
        for client in clients:
            if reason == "client_close":
                client.finish_streams()
            cause = "invalid_audio" if reason == "client_close" and client.failure else reason
            client.close_reason = client.close_reason or cause
        streams = [stream for client in clients for stream in self._timeline.of_client(client.id)]
        self.leave(streams, "close")
        if all(client.close_reason for client in self._roster.clients.values()):
            self._fire(Trigger.CLOSE)

    def cancel(self, client: ClientInput, reason: str) -> None:
        client.close_reason = reason
        if len(self._roster.clients) == 1:
            self._fire(Trigger.CANCEL)
        for stream in self._timeline.of_client(client.id):
            stream.participant.clear("cancel")
            self._remove(stream)
        for queue in self._roster.queues_of(client):
            queue.discard_ended()

    def dismiss_finished_clients(self) -> bool:
        """Returns whether that leaves only listeners, with nobody to wait for."""
        speaker_left = False
        for client in list(self._roster.clients.values()):
            if client.close_reason and not self._is_owed_finals(client):
                self._send_closed(client, client.close_reason)
                # Whoever is replaced is about to join again.
                speaker_left |= not client.is_listener and client.close_reason != "replaced"
        return speaker_left and bool(self._roster.clients) and not self._roster.speakers

    def _remove(self, stream: ParticipantStream) -> None:
        self._lock.forget(stream.participant.id)
        self._roster.clients[stream.client_id].forget(stream.participant.id)
        self._timeline.remove(stream)

    def _is_owed_finals(self, client: ClientInput) -> bool:
        if client.is_listener:
            return self._lifecycle.state is State.CLOSING and bool(self._roster.speakers)
        return any(queue.turns for queue in self._roster.queues_of(client))

    def _send_closed(self, client: ClientInput, reason: str) -> None:
        duration_ms = round(self._timeline.newest_ms)
        if failure := client.failure:  # Only now, as clients stop reading at a fatal error.
            self._emit(Send(Error(failure.code, failure.message, recoverable=False), client.id))
        if len(self._roster.clients) == 1:
            if self._lifecycle.state in OPEN_STATES:
                self._fire(Trigger.CLOSE)
            self._fire(Trigger.FINALS_SENT)
        del self._roster.clients[client.id]
        self._emit(Send(SessionClosed(reason, duration_ms, self._transcribed_count), client.id))

    def _fire(self, trigger: Trigger) -> None:
        self._lifecycle.fire(trigger, self._timeline.position_ms)
