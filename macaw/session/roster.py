"""Who is in a session, and the turns that are still owed to each."""

from collections.abc import Callable, Iterator
from itertools import count

from macaw.errors import InvalidInputError, UnavailableError
from macaw.session.config import check_name
from macaw.session.effects import Effect
from macaw.session.participant import Participant, SessionContext
from macaw.session.requests import RequestBuilder, SessionLanguage
from macaw.session.source import Source
from macaw.session.timeline import Timeline, Track
from macaw.session.turn_queue import TurnQueue

DEFAULT_PARTICIPANT = "default"


class Roster:
    def __init__(
        self, context: SessionContext, timeline: Timeline, emit: Callable[[Effect], None]
    ) -> None:
        self.sources: dict[int, Source] = {}
        self.queues: dict[str, TurnQueue] = {}
        """A queue outlives its participant until its last final is out."""
        self._context = context
        self._timeline = timeline
        self._emit = emit
        self._language = SessionLanguage()
        self._source_ids = count()

    def add_source(self, participant_id: str | None, now_s: float) -> Source:
        if participant_id is None:
            participant_id = next(name for name in _default_names() if self._is_free(name))
        source = Source(next(self._source_ids), participant_id, self._context.environment)
        self._check_room(len(self.sources) + 1)
        self.tracks_for(source, (participant_id,), now_s)
        self.sources[source.id] = source
        return source

    def tracks_for(self, source: Source, names: tuple[str, ...], now_s: float) -> list[Track]:
        """The first use of a name joins."""
        tracks = self._timeline.tracks
        if not all(name in tracks and tracks[name].source_id == source.id for name in names):
            self.check_names(source, names)
            if placeholder := self._placeholder(source, names):
                del tracks[placeholder]
            for name in names:
                if name not in tracks:
                    self._join(source, name, now_s)
        return [tracks[name] for name in names]

    def check_names(self, source: Source, names: tuple[str, ...]) -> None:
        for name in names:
            if not self._is_free(check_name(name), source):
                raise InvalidInputError(
                    f"participant {name!r} is already on another socket", "participant_taken"
                )
        present = {*self._timeline.tracks, *names} - {self._placeholder(source, names)}
        self._check_room(len(present))

    def track_of(self, source: Source, name: str) -> Track:
        track = self._timeline.tracks.get(name)
        if track is None or track.source_id != source.id:
            raise InvalidInputError(
                f"no participant {name!r} on this socket", "unknown_participant"
            )
        return track

    def queues_of(self, source: Source) -> list[TurnQueue]:
        return [self.queues[name] for name in sorted(source.participant_ids)]

    def drop_finished_queues(self) -> None:
        if len(self.queues) == len(self._timeline.tracks):
            return
        for name in self.queues.keys() - self._timeline.tracks.keys():
            if not self.queues[name].turns:
                del self.queues[name]
                for source in self.sources.values():
                    source.participant_ids.discard(name)

    def _join(self, source: Source, name: str, now_s: float) -> None:
        if name not in self.queues:
            requests = RequestBuilder(self._context.environment, self._language)
            self.queues[name] = TurnQueue(requests, self._emit)
        source.participant_ids.add(name)
        self._timeline.add(Participant(name, self._context, self.queues[name]), source.id, now_s)

    def _placeholder(self, source: Source, names: tuple[str, ...]) -> str | None:
        """A socket's own participant gives way to named ones if it has never sent audio."""
        own = self._timeline.tracks.get(source.participant_id)
        if own and not own.has_sent and source.participant_id not in names:
            return source.participant_id
        return None

    def _is_free(self, name: str, for_source: Source | None = None) -> bool:
        track = self._timeline.tracks.get(name)
        holders = {
            source.id
            for source in self.sources.values()
            if source.participant_id == name and not source.close_reason
        }
        holders |= {track.source_id} if track else set()
        return holders <= {for_source and for_source.id}

    def _check_room(self, participant_count: int) -> None:
        limit = self._context.environment.settings.max_participants
        if participant_count > limit:
            raise UnavailableError(
                f"a session holds at most {limit} participants", "too_many_participants"
            )


def _default_names() -> Iterator[str]:
    yield DEFAULT_PARTICIPANT
    yield from (f"participant-{number}" for number in count(2))
