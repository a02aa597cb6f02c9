"""A live session, without I/O.

Commands, engine outcomes and clock ticks go in; `take_effects` gives the events to send and the
engine work to start. Boundaries and final text depend on the samples alone, not on their pace.
"""

from collections.abc import Iterable, Mapping
from itertools import count
from typing import Any

from macaw.errors import InvalidInputError, MacawError
from macaw.session import commands
from macaw.session.config import InputConfig, SessionConfig, refuse_unknown_settings
from macaw.session.effects import Decode, Effect, Send
from macaw.session.environment import Environment
from macaw.session.events import AudioCleared, FinalTranscript, SessionClosed, SessionConfigured
from macaw.session.lifecycle import Lifecycle
from macaw.session.participant import SessionContext
from macaw.session.roster import Roster
from macaw.session.source import Source
from macaw.session.speaker_lock import SpeakerLock
from macaw.session.states import OPEN_STATES, State, Trigger
from macaw.session.timeline import Timeline, Track
from macaw.vad import FRAME_MS
from macaw.workers.contract import Result

# Past either of these, the driver stops reading the socket. That bounds a session's memory.
MAX_WAITING_TURNS = 4
MAX_WAITING_FRAMES = 1000 // FRAME_MS


class Session:
    def __init__(self, environment: Environment, changes: Mapping[str, Any], now_s: float) -> None:
        config = environment.change_config(SessionConfig(), changes)
        self._environment = environment
        self._context = SessionContext(environment, config, count())
        self._effects: list[Effect] = []
        self._lifecycle = Lifecycle(self._effects.append)
        self._timeline = Timeline()
        self._roster = Roster(self._context, self._timeline, self._emit)
        audio_filter, _ = environment.filters.build(config.multi_speaker_filter)
        self._lock = SpeakerLock(audio_filter, self._timeline, self._emit)
        self._ticked_s = now_s
        self._transcribed_count = 0

    @property
    def state(self) -> State:
        return self._lifecycle.state

    @property
    def is_idle(self) -> bool:
        """A lone participant is silent, so no event depends on the next moment of audio."""
        if len(self._timeline.tracks) != 1:
            return False
        (track,) = self._timeline.tracks.values()
        return track.anchored and track.participant.is_idle

    def config_of(self, source: Source) -> dict[str, Any]:
        return self._context.config.model_dump(mode="json") | source.config.model_dump(mode="json")

    def take_effects(self) -> list[Effect]:
        effects = self._effects.copy()
        self._effects.clear()
        return effects

    def take_frame_counts(self) -> dict[str, int]:
        """How many frames Silero has scored and skipped since the last call."""
        counts = self._context.frame_counts
        self._context.frame_counts = dict.fromkeys(counts, 0)
        return counts

    def accepts_input(self, source: Source) -> bool:
        tracks = self._timeline.of_source(source.id)
        # A socket that brings several participants must be read on, to get the one awaited.
        ahead = bool(tracks) and all(
            len(track.participant.frames) > MAX_WAITING_FRAMES for track in tracks
        )
        return not ahead and not self._is_backlogged

    def connect(self, participant_id: str | None, changes: Mapping[str, Any]) -> Source:
        """Add a socket. A newcomer's `changes` apply to the whole session."""
        config = self._environment.change_config(self._context.config, changes)
        input_config = InputConfig().changed(changes)
        self._environment.check_input(input_config)
        source = self._roster.add_source(participant_id, self._lifecycle.clock_s)
        source.configure(input_config, changes)
        if config != self._context.config:
            self._context.config = config
            self._send_config(other for other in self._sources if other is not source)
        return source

    def detach(self, source: Source) -> None:
        """The socket broke. Its speech stays open, for the rest of it may come on a new one."""
        source.attached = False
        for track in self._timeline.of_source(source.id):
            track.interrupt()
            self._lock.forget(track.participant.id)

    def reattach(self, source: Source) -> None:
        source.attached = True
        self._timeline.expect_audio(self._lifecycle.clock_s)

    def handle(self, source: Source, command: commands.Command, epoch_s: float) -> None:
        """A command that is refused raises a `MacawError`, and has changed nothing."""
        if source.id not in self._roster.sources:
            return
        match command:
            case commands.Cancel(reason):
                self._cancel(source, reason)
            case commands.Close(reason):
                self._close([source], reason)
            case commands.AppendAudio() if source.close_reason:
                return  # It was already on its way when the server closed the session.
            case _ if source.close_reason:
                raise InvalidInputError("the session is closing", "session_closing")
            case commands.AppendAudio():
                self._append(source, command, epoch_s)
            case commands.Configure(changes):
                self._configure(source, changes)
            case commands.Leave(name):
                self._leave([self._roster.track_of(source, name)], "leave")
            case commands.Commit(name):
                for track in self._drain(self._tracks_to_commit(source, name)):
                    track.participant.commit()
            case commands.Clear():
                for track in self._drain(self._timeline.of_source(source.id)):
                    track.participant.clear("clear")
                self._emit(Send(AudioCleared(), source.id))
        self._settle()

    def finish_decode(self, decode: Decode, outcome: Result | MacawError) -> None:
        decode.outcome = outcome
        for queue in self._roster.queues.values():
            queue.advance()
        self._settle()

    def tick(self, now_s: float) -> None:
        """Call this about every 100 ms with a monotonic time."""
        elapsed_s, self._ticked_s = now_s - self._ticked_s, now_s
        if self._is_backlogged or not any(source.attached for source in self._sources):
            return
        self._lifecycle.clock_s += elapsed_s
        idle_ms = self._timeline.idle_ms(self._lifecycle.clock_s)
        if idle_ms and len(self._timeline.tracks) > 1:
            self._lock.filter.idle(idle_ms)
            self._lock.report(self._timeline.position_ms)
        if idle_ms >= max(self._context.config.silence_timeout_ms, 1000):
            speaking = [t for t in self._timeline.tracks.values() if t.participant.hears_speech]
            for track in self._drain(speaking):
                track.participant.finish("timeout")
        self._settle()

    def close(self, reason: str) -> None:
        self._close(self._sources, reason)
        self._settle()

    @property
    def _sources(self) -> list[Source]:
        return list(self._roster.sources.values())

    @property
    def _is_backlogged(self) -> bool:
        waiting_count = sum(queue.ended_count for queue in self._roster.queues.values())
        return waiting_count >= MAX_WAITING_TURNS + len(self._timeline.tracks)

    def _emit(self, effect: Effect) -> None:
        self._effects.append(effect)
        if isinstance(effect, Send):
            self._lifecycle.observe(effect.event)
            if isinstance(effect.event, FinalTranscript) and effect.event.text:
                self._transcribed_count += 1

    def _append(self, source: Source, command: commands.AppendAudio, epoch_s: float) -> None:
        now_s = self._lifecycle.clock_s
        tracks = self._roster.tracks_for(source, source.names_for(command.participant_id), now_s)
        channels, rate = source.decode(command)
        if len(channels[0]):
            self._timeline.place(tracks, len(channels[0]) * 1000 / rate, now_s, epoch_s)
            for track, samples in zip(tracks, channels, strict=True):
                track.participant.receive(samples, rate, now_s)

    def _configure(self, source: Source, changes: Mapping[str, Any]) -> None:
        refuse_unknown_settings(changes)
        earlier = self._context.config
        config = self._environment.change_config(earlier, changes)
        input_config = source.config.changed(changes)
        self._environment.check_input(input_config)
        self._roster.check_names(source, input_config.channel_participants or ())
        self._run(wait=False)
        source.configure(input_config, changes)
        self._context.config = config
        if config.multi_speaker_filter != earlier.multi_speaker_filter:
            self._lock.use(self._environment.filters.build(config.multi_speaker_filter)[0])
        self._send_config(self._sources if config != earlier else [source])

    def _send_config(self, sources: Iterable[Source]) -> None:
        for source in sources:
            self._emit(Send(SessionConfigured(self.config_of(source)), source.id))

    def _tracks_to_commit(self, source: Source, name: str | None) -> list[Track]:
        if name is not None:
            return [self._roster.track_of(source, name)]
        return self._timeline.of_source(source.id) or self._roster.tracks_for(
            source, source.names_for(None), self._lifecycle.clock_s
        )

    def _drain(self, tracks: list[Track]) -> list[Track]:
        """Process all that these participants have sent, without waiting for the others."""
        for track in tracks:
            track.participant.drain(self._lifecycle.clock_s)
        self._run(wait=False)
        return tracks

    def _leave(self, tracks: list[Track], reason: str) -> None:
        for track in self._drain(tracks):
            track.participant.finish(reason)
            self._remove(track)

    def _remove(self, track: Track) -> None:
        self._lock.forget(track.participant.id)
        self._roster.sources[track.source_id].forget(track.participant.id)
        self._timeline.remove(track)

    def _close(self, sources: list[Source], reason: str) -> None:
        for source in sources:
            source.close_reason = source.close_reason or reason
        tracks = [track for source in sources for track in self._timeline.of_source(source.id)]
        self._leave(tracks, "close")
        if all(source.close_reason for source in self._sources):
            self._lifecycle.fire(Trigger.CLOSE, self._timeline.position_ms)

    def _cancel(self, source: Source, reason: str) -> None:
        source.close_reason = reason
        if len(self._sources) == 1:
            self._lifecycle.fire(Trigger.CANCEL, self._timeline.position_ms)
        before_count = len(self._effects)
        for track in self._timeline.of_source(source.id):
            track.participant.clear("cancel")
            self._remove(track)
        for queue in self._roster.queues_of(source):
            queue.discard_ended()
        if self.state is State.CLOSED:  # Only the rest of a room needs its turns closed off.
            self._effects[before_count:] = [
                effect for effect in self._effects[before_count:] if not isinstance(effect, Send)
            ]

    def _run(self, wait: bool) -> None:
        """Process the frames whose time has come."""
        in_step = wait and self._lock.filter.compares_participants
        for participant in self._timeline.due(self._lifecycle.clock_s, in_step):
            score = participant.filter_frame(self._lock.filter)
            self._lock.report(participant.position_ms)
            participant.detect(score)
            self._check_timeouts(participant.position_ms, may_close=False)

    def _check_timeouts(self, position_ms: int, may_close: bool) -> None:
        overdue = self._lifecycle.overdue(position_ms, self._context.config)
        if overdue is None or self._may_be_speech():
            return
        if overdue[0] is Trigger.SILENCE_TIMEOUT:
            self._lifecycle.fire(*overdue)
        elif may_close:
            self._lifecycle.fire(*overdue)
            self._close(self._sources, "hold_timeout")

    def _may_be_speech(self) -> bool:
        """Sound that VAD or the engine has yet to judge."""
        return any(
            track.participant.hears_speech for track in self._timeline.tracks.values()
        ) or any(
            not turn.confirmed for queue in self._roster.queues.values() for turn in queue.turns
        )

    def _settle(self) -> None:
        """Do all that the latest input has made possible."""
        self._run(wait=True)
        for track in self._timeline.newly_paused(self._lifecycle.clock_s):
            self._drain([track])
            track.participant.finish("pause")
        self._check_timeouts(self._timeline.position_ms, may_close=True)
        for track in self._timeline.tracks.values():
            track.participant.plan()
        self._roster.drop_finished_queues()
        for source in self._sources:
            if source.close_reason and not any(q.turns for q in self._roster.queues_of(source)):
                self._send_closed(source, source.close_reason)

    def _send_closed(self, source: Source, reason: str) -> None:
        duration_ms = round(self._timeline.newest_ms)
        if len(self._sources) == 1:
            if self.state in OPEN_STATES:
                self._lifecycle.fire(Trigger.CLOSE, self._timeline.position_ms)
            self._lifecycle.fire(Trigger.FINALS_SENT, self._timeline.position_ms)
        del self._roster.sources[source.id]
        self._emit(Send(SessionClosed(reason, duration_ms, self._transcribed_count), source.id))
