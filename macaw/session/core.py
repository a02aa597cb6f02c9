"""A live session, without I/O.

Commands, engine outcomes and clock ticks go in; `take_effects` gives the events to send and the
engine work to start. Boundaries and final text depend on the samples alone, not on their pace.
"""

from collections.abc import Container, Mapping
from itertools import count
from typing import Any

from macaw.engine import Result
from macaw.errors import InvalidInputError, MacawError
from macaw.models.side import SideResult
from macaw.protocol import commands
from macaw.protocol.events import (
    AudioCleared,
    Event,
    SessionContinued,
    SessionCreated,
    StateChanged,
)
from macaw.protocol.states import State, Trigger
from macaw.session.client_input import ClientInput
from macaw.session.config import SessionConfig
from macaw.session.departures import Departures
from macaw.session.effects import Decode, Effect, Send
from macaw.session.environment import Environment
from macaw.session.lifecycle import Lifecycle
from macaw.session.roster import Roster
from macaw.session.settings import SessionSettings
from macaw.session.speaker_lock import SpeakerLock
from macaw.session.timeline import MAX_CHUNK_MS, ParticipantStream, Timeline
from macaw.session.turns.participant import Participant, SessionContext
from macaw.vad import FRAME_MS

# Past either of these, the connection is no longer read. That bounds a session's memory.
MAX_WAITING_TURNS = 4
MAX_WAITING_FRAMES = 1000 // FRAME_MS
# After a longer tick the server itself has stalled, and audio may be waiting to be read.
MAX_TICK_S = 0.5


class Session:
    def __init__(self, environment: Environment, changes: Mapping[str, Any], now_s: float) -> None:
        config = environment.change_config(SessionConfig(), changes)
        self._environment = environment
        self._context = SessionContext(environment, config, count(), self._emit)
        self._effects: list[Effect] = []
        self._lifecycle = Lifecycle(self._effects.append)
        self._timeline = Timeline()
        self._roster = Roster(self._context, self._timeline, self._emit)
        self._lock = SpeakerLock(self._timeline, self._emit)
        self._settings = SessionSettings(self._context, self._roster, self._lock)
        self._departures = Departures(
            self._roster, self._timeline, self._lock, self._lifecycle, self._drain, self._emit
        )
        self._ticked_s = now_s

    @property
    def state(self) -> State:
        return self._lifecycle.state

    @property
    def lone_participant(self) -> Participant | None:
        """Once their audio has begun."""
        if len(self._timeline.streams) != 1:
            return None
        (stream,) = self._timeline.streams.values()
        return stream.participant if stream.is_sending else None

    @property
    def clock_ms(self) -> float:
        return self._timeline.newest_ms

    @property
    def model(self) -> str:
        return self._context.config.model

    @property
    def speakers(self) -> list[ClientInput]:
        return self._roster.speakers

    def models_needed(self, changes: Mapping[str, Any] | None = None) -> set[str]:
        """By the turns in hand, and by those to come once `changes` apply."""
        config = self._context.config
        if changes and any(name.endswith("model") for name in changes):
            config = self._environment.change_config(config, changes)
        in_use = [turn.config for queue in self._roster.queues.values() for turn in queue.turns]
        speaking = (stream.participant.config_in_use for stream in self._timeline.streams.values())
        return config.models.union(*(each.models for each in (*in_use, *speaking) if each))

    def stream(self, participant_id: str) -> ParticipantStream | None:
        return self._timeline.streams.get(participant_id)

    def needed_from_ms(self, participant_id: str) -> int | None:
        """Where the audio without a final begins. None once they are owed nothing and are away."""
        queue = self._roster.queues.get(participant_id)
        if queue and queue.turns and (ending := queue.turns[0].ending):
            return ending.extent.start_ms
        stream = self.stream(participant_id)
        return stream.participant.needed_from_ms if stream and not stream.paused else None

    def greeting(self, client: ClientInput, session_id: str, resume_token: str) -> list[Event]:
        """Whoever joins a room late also hears how things stand."""
        config, clock_ms = self.config_of(client), round(self.clock_ms)
        created = SessionCreated(
            session_id,
            self.model,
            config,
            resume_token,
            client.participant_id,
            clock_ms,
            self.state,
            self._lock.holder,
            self._settings.warnings_for(client),
            participants=tuple(self._timeline.streams),
        )
        state = [] if self.state is State.INIT else [StateChanged(self.state, clock_ms)]
        return [created, *state, *self._lock.greeting(clock_ms)]

    def config_of(self, client: ClientInput) -> dict[str, Any]:
        return self._settings.shown_to(client)

    def silent_until_ms(self, participant_id: str) -> int | None:
        """How far their audio is known to hold no more speech. None while a turn is under way."""
        stream = self.stream(participant_id)
        if stream is None or stream.participant.hears_speech or stream.participant.queue.turns:
            return None
        return stream.participant.position_ms

    def take_effects(self) -> list[Effect]:
        effects = self._effects.copy()
        self._effects.clear()
        return effects

    def take_frame_counts(self) -> dict[str, int]:
        """How many frames Silero has scored and skipped since the last call."""
        counts = self._context.frame_counts
        self._context.frame_counts = dict.fromkeys(counts, 0)
        return counts

    def accepts_input(self, client: ClientInput) -> bool:
        streams = self._timeline.of_client(client.id)
        # A client that brings several participants must be read on, to get the one awaited.
        ahead = bool(streams) and all(
            len(stream.participant.frames) > MAX_WAITING_FRAMES for stream in streams
        )
        return not ahead and not self._is_backlogged

    def connect(self, participant_id: str | None, changes: Mapping[str, Any]) -> ClientInput:
        return self._settings.add_client(participant_id, changes, self._lifecycle.clock_s)

    def check_names(self, client: ClientInput, names: tuple[str, ...]) -> None:
        """Raises what audio under these names would raise."""
        self._roster.check_names(client, names)

    def detach(self, client: ClientInput) -> None:
        """Its connection broke. Its speech stays open, for the rest of it may come on a new one."""
        client.attached = False
        for stream in self._timeline.of_client(client.id):
            stream.interrupt()
            self._lock.forget(stream.participant.id)

    def reattach(self, client: ClientInput) -> None:
        client.attached = True
        self._timeline.expect_audio(self._lifecycle.clock_s)

    def handle(self, client: ClientInput, command: commands.Command, epoch_s: float) -> None:
        """A command that is refused raises a `MacawError`, and has changed nothing."""
        if client.id not in self._roster.clients:
            return
        match command:
            case commands.Cancel(reason):
                self._cancel(client, reason)
            case commands.Close(reason):
                self._departures.close([client], reason)
            case commands.AppendAudio() if client.close_reason:
                return  # It was already on its way when the server closed the session.
            case _ if client.close_reason:
                raise InvalidInputError("the session is closing", "session_closing")
            case commands.AppendAudio():
                self._queue_audio(client, command, epoch_s)
            case commands.Configure(changes):
                self._settings.change(client, changes, lambda: self._process_due_frames(wait=False))
            case commands.Continue():
                self._continue(client, command)
            case commands.Leave(name):
                self._departures.leave([self._roster.stream_of(client, name)], "leave")
            case commands.Commit(name, at_pause):
                for stream in self._drain(self._streams_to_commit(client, name)):
                    stream.participant.commit(at_pause)
            case commands.PressKey(key, name) if self._context.config.detect_dtmf:
                (stream,) = self._roster.streams_for(client, (name,), self._lifecycle.clock_s)
                stream.participant.keypad.press(key, round(self.clock_ms), self._context.config)
            case commands.Clear():
                for stream in self._drain(self._timeline.of_client(client.id)):
                    stream.participant.clear("clear")
                self._emit(Send(AudioCleared(), client.id))
        self._settle()

    def finish_decode(self, decode: Decode, outcome: Result | SideResult | MacawError) -> None:
        decode.outcome = outcome
        for queue in self._roster.queues.values():
            queue.advance()
        self._settle()

    def tick(self, now_s: float, unread_client_ids: Container[int] = ()) -> None:
        """Call this about every 100 ms with a monotonic time, and whose sockets are not read."""
        elapsed_s, self._ticked_s = now_s - self._ticked_s, now_s
        for stream in self._timeline.streams.values():
            stream.participant.clock.tick(elapsed_s)
        self._end_muted_turns(min(elapsed_s, MAX_TICK_S), unread_client_ids)
        if not self._is_backlogged and any(client.attached for client in self.speakers):
            self._lifecycle.clock_s += elapsed_s
            idle_ms = self._timeline.idle_ms(self._lifecycle.clock_s)
            if idle_ms and len(self._timeline.streams) > 1:
                self._lock.note_idle(idle_ms)
        self._settle()

    def close(self, reason: str) -> None:
        self._departures.close(self._clients, reason)
        self._settle()

    @property
    def _clients(self) -> list[ClientInput]:
        return list(self._roster.clients.values())

    @property
    def _is_backlogged(self) -> bool:
        waiting_count = sum(queue.ended_count for queue in self._roster.queues.values())
        return waiting_count >= MAX_WAITING_TURNS + len(self._timeline.streams)

    def _emit(self, effect: Effect) -> None:
        self._effects.append(effect)
        if isinstance(effect, Send):
            self._lifecycle.observe(effect.event)
            self._departures.observe(effect.event)

    def _queue_audio(
        self, client: ClientInput, command: commands.AppendAudio, epoch_s: float
    ) -> None:
        now_s = self._lifecycle.clock_s
        streams = self._roster.streams_for(client, client.names_for(command.participant_id), now_s)
        channels, rate = client.decode(command)
        if len(channels[0]):
            self._timeline.take_up(streams, client.start_ms)
            self._timeline.place(streams, len(channels[0]) * 1000 / rate, now_s, epoch_s)
            for stream, samples in zip(streams, channels, strict=True):
                stream.participant.receive(stream.unheard(samples, rate), rate, now_s)
        if client.failure:
            self._departures.close([client], "invalid_audio")

    def _continue(self, client: ClientInput, command: commands.Continue) -> None:
        if client.audio_ms:
            raise InvalidInputError(
                "session.continue must come before any audio", "invalid_command"
            )
        position_ms = self._timeline.continue_at(command.timestamp_ms)
        self._lifecycle.skip_to(position_ms)
        shift_ms = position_ms - command.timestamp_ms
        client.start_ms = {name: max(0, ms + shift_ms) for name, ms in command.start_ms.items()}
        self._emit(Send(SessionContinued(position_ms), client.id))

    def _streams_to_commit(self, client: ClientInput, name: str | None) -> list[ParticipantStream]:
        if name is not None:
            return [self._roster.stream_of(client, name)]
        return self._timeline.of_client(client.id) or self._roster.streams_for(
            client, client.names_for(None), self._lifecycle.clock_s
        )

    def _drain(self, streams: list[ParticipantStream]) -> list[ParticipantStream]:
        """Process all that these participants have sent, without waiting for the others."""
        for stream in streams:
            stream.participant.drain(self._lifecycle.clock_s)
        self._process_due_frames(wait=False)
        return streams

    def _cancel(self, client: ClientInput, reason: str) -> None:
        before_count = len(self._effects)
        self._departures.cancel(client, reason)
        if self.state is State.CLOSED:  # Only the rest of a room needs its turns closed off.
            self._effects[before_count:] = [
                effect
                for effect in self._effects[before_count:]
                if not isinstance(effect, Send) or isinstance(effect.event, StateChanged)
            ]

    def _process_due_frames(self, wait: bool) -> None:
        in_step = self._lock.compares_participants
        if (lone := self.lone_participant) and self._lock.passes_all_of(lone.id):
            lone.score_waiting_frames()
        for stream in self._timeline.due(self._lifecycle.clock_s, wait, in_step):
            participant, others = stream.participant, self._timeline.echo_sources(stream)
            self._lock.pass_on_silence(self._lifecycle.clock_s)
            participant.process_frame(self._lock, [other.participant.source for other in others])
            self._check_timeouts(participant.position_ms, may_close=False)

    def _end_muted_turns(self, elapsed_s: float, unread_client_ids: Container[int]) -> None:
        """VAD needs silence to end a turn, and a client on mute sends none."""
        for stream in self._timeline.streams.values():
            participant, client = stream.participant, self._roster.clients[stream.client_id]
            if not participant.is_in_turn:
                continue
            is_read = client.id not in unread_client_ids and self.accepts_input(client)
            stream.muted_ms = (
                stream.muted_ms + 1000 * elapsed_s if client.attached and is_read else 0
            )
            config = self._context.config
            limit_ms = max(config.silence_timeout_ms, 1000) + min(stream.chunk_ms, MAX_CHUNK_MS)
            if (participant.config_in_use or config).commit_strategy != "manual":
                limit_ms = min(limit_ms, max(config.audio_timeout_ms, 2 * stream.message_ms))
            if stream.muted_ms >= limit_ms:
                self._drain([stream])
                participant.finish("timeout")

    def _check_timeouts(self, position_ms: int, may_close: bool) -> None:
        overdue = self._lifecycle.overdue(position_ms, self._context.config)
        if overdue is None or self._may_be_speech():
            return
        if overdue[0] is Trigger.SILENCE_TIMEOUT:
            self._lifecycle.fire(*overdue)
        elif may_close:
            self._lifecycle.fire(*overdue)
            self._departures.close(self._clients, "hold_timeout")

    def _may_be_speech(self) -> bool:
        """Sound that VAD or the engine has yet to judge."""
        return any(
            stream.participant.hears_speech for stream in self._timeline.streams.values()
        ) or any(
            not turn.confirmed for queue in self._roster.queues.values() for turn in queue.turns
        )

    def _settle(self) -> None:
        """Do all that the latest input has made possible."""
        self._process_due_frames(wait=True)
        self._lock.pass_on_silence(self._lifecycle.clock_s)
        if self._lock.failure:
            for client in self._clients:
                client.failure = self._lock.failure
            self._departures.close(self._clients, "error")
        for stream in self._timeline.newly_paused(self._lifecycle.clock_s):
            self._drain([stream])
            stream.participant.finish("pause")
        self._check_timeouts(self._timeline.position_ms, may_close=True)
        for stream in self._timeline.streams.values():
            stream.participant.request_decodes()
        self._roster.drop_finished_queues()
        self._roster.announce_changes()
        if self._departures.dismiss_finished_clients():
            self.close("room_empty")
