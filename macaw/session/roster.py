"""Who is in a session, and the turns that are still owed to each."""

from collections.abc import Callable, Iterator
from itertools import count

from macaw.errors import InvalidInputError, UnavailableError
from macaw.models.side_files import speaker_model
from macaw.protocol.events import DEFAULT_PARTICIPANT, ParticipantsChanged
from macaw.protocol.labels import speaker_labels
from macaw.session.client_input import ClientInput
from macaw.session.config import check_name
from macaw.session.effects import Effect, Send
from macaw.session.timeline import ParticipantStream, Timeline
from macaw.session.turns.participant import Participant, SessionContext
from macaw.session.turns.requests import RequestBuilder
from macaw.session.turns.turn_queue import TurnQueue
from macaw.session.turns.voices import SpeakerLabeller
from macaw.session.turns.writer import TextWriter
from macaw.text.language_policy import LanguageTracker


class Roster:
    def __init__(
        self, context: SessionContext, timeline: Timeline, emit: Callable[[Effect], None]
    ) -> None:
        self.clients: dict[int, ClientInput] = {}
        self.queues: dict[str, TurnQueue] = {}
        """A queue outlives its participant until its last final is out."""
        self._context = context
        self._timeline = timeline
        self._emit = emit
        self._language = LanguageTracker()
        self._writer = TextWriter(lambda: context.config)
        self._speaker_labels = speaker_labels()
        self._client_ids = count()
        self._announced: tuple[str, ...] = ()

    @property
    def speakers(self) -> list[ClientInput]:
        """The clients that may send audio."""
        return [client for client in self.clients.values() if not client.is_listener]

    def add_client(
        self, participant_id: str | None, language: str | None, now_s: float
    ) -> ClientInput:
        if participant_id is None:
            participant_id = next(name for name in _default_names() if self._is_free(name))
        client = ClientInput(next(self._client_ids), participant_id, self._context.environment)
        client.language = language
        if not client.is_listener:
            self._check_room(len(self.speakers) + 1)
            self.streams_for(client, (participant_id,), now_s)
        self.clients[client.id] = client
        return client

    def streams_for(
        self, client: ClientInput, names: tuple[str, ...], now_s: float
    ) -> list[ParticipantStream]:
        """The first use of a name joins."""
        streams = self._timeline.streams
        if not all(name in streams and streams[name].client_id == client.id for name in names):
            self.check_names(client, names)
            if placeholder := self._placeholder(client, names):
                del streams[placeholder]
            for name in names:
                if name not in streams:
                    self._join(client, name, now_s)
        return [streams[name] for name in names]

    def check_names(self, client: ClientInput, names: tuple[str, ...]) -> None:
        if names and client.is_listener:
            raise InvalidInputError("a listen_only socket takes no audio", "listen_only")
        for name in names:
            if client.has_one_name and name != client.participant_id:
                raise InvalidInputError(
                    f"this client secret speaks only as {client.participant_id!r}", "secret_scope"
                )
            if not self._is_free(check_name(name), client):
                raise InvalidInputError(
                    f"participant {name!r} is already on another socket", "participant_taken"
                )
        present = {*self._timeline.streams, *names} - {self._placeholder(client, names)}
        self._check_room(len(present))

    def stream_of(self, client: ClientInput, name: str) -> ParticipantStream:
        stream = self._timeline.streams.get(name)
        if stream is None or stream.client_id != client.id:
            raise InvalidInputError(
                f"no participant {name!r} on this socket", "unknown_participant"
            )
        return stream

    def share_config(self) -> None:
        """Give each participant the session's new settings, in their own language."""
        for name, stream in self._timeline.streams.items():
            language = self.clients[stream.client_id].language
            stream.participant.next_config = self._context.config.for_participant(name, language)

    def queues_of(self, client: ClientInput) -> list[TurnQueue]:
        return [self.queues[name] for name in sorted(client.participant_ids)]

    def drop_finished_queues(self) -> None:
        if len(self.queues) == len(self._timeline.streams):
            return
        for name in self.queues.keys() - self._timeline.streams.keys():
            if not self.queues[name].turns:
                self.queues.pop(name).voices.give_up()
                for client in self.clients.values():
                    client.participant_ids.discard(name)

    def announce_changes(self) -> None:
        names = tuple(self._timeline.streams) if self._context.config.announce_participants else ()
        if names and names != self._announced:
            self._emit(Send(ParticipantsChanged(names)))
        self._announced = names

    def _join(self, client: ClientInput, name: str, now_s: float) -> None:
        if name in self.queues:
            self.queues[name].note_return()
        else:
            requests = RequestBuilder(self._context.environment, self._language)
            model = speaker_model(self._context.environment.settings)
            voices = SpeakerLabeller(model, self._speaker_labels, self._emit)
            self.queues[name] = TurnQueue(requests, voices, self._writer, self._emit)
        client.participant_ids.add(name)
        config = self._context.config.for_participant(name, client.language)
        participant = Participant(name, self._context, config, self.queues[name])
        self._timeline.add(participant, client.id, now_s)

    def _placeholder(self, client: ClientInput, names: tuple[str, ...]) -> str | None:
        """A client's own participant gives way to named ones if it has never sent audio."""
        own = self._timeline.streams.get(client.participant_id)
        if own and not own.has_sent and client.participant_id not in names:
            return client.participant_id
        return None

    def _is_free(self, name: str, for_client: ClientInput | None = None) -> bool:
        stream = self._timeline.streams.get(name)
        holders = {
            client.id
            for client in self.clients.values()
            if client.participant_id == name and not client.close_reason
        }
        holders |= {stream.client_id} if stream else set()
        return holders <= {for_client and for_client.id}

    def _check_room(self, participant_count: int) -> None:
        limit = self._context.environment.settings.max_participants
        if participant_count > limit:
            raise UnavailableError(
                f"a session holds at most {limit} participants", "too_many_participants"
            )


def _default_names() -> Iterator[str]:
    yield DEFAULT_PARTICIPANT
    yield from (f"participant-{number}" for number in count(2))
