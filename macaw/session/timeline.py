"""Lines the participants' clocks up, and gives out their frames in time order.

1. Each participant's clock counts its own samples.
2. Audio from a newcomer, or after a pause, is placed so that it ends at the session's newest.
3. A frame waits briefly for participants who are behind it, so the speaker lock goes to whoever
   spoke first rather than whoever sent first.
4. A participant who sends nothing while others go on has paused, and their turn ends.
5. A frame also waits briefly for those whose echo it may hold.
6. After a restart, people come back one by one, and nobody waits for the audio that they resend.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from macaw.audio import Audio
from macaw.session.turns.participant import Participant
from macaw.vad import FRAME_MS

MAX_WAIT_S = 0.2
PAUSE_MS = 1000
MAX_REFERENCE_LAG_MS = 200
# A room waits this long for the rest of a turn whose socket broke.
OUTAGE_MS = 5000
# A longer message is a recording handed over whole, so it starts now instead of ending now.
MAX_CHUNK_MS = 2000
# Whoever continues an earlier session keeps their clock, unless the room's is further off.
MAX_CLOCK_GAP_MS = 60_000
# Audio that is overdue by this much has stopped, and silence stands in for it, up to a limit.
MIN_UNSENT_MS = 300
MAX_UNSENT_MS = 30_000


@dataclass(eq=False)
class ParticipantStream:
    """How one participant's audio arrives: how far it has come, and whether it has paused."""

    participant: Participant
    client_id: int
    heard_s: float
    received_ms: float
    chunk_ms: float = 0
    has_sent: bool = False
    paused: bool = True
    awaited: bool = True
    overtaken: bool = False
    """Its own socket carried so much of someone else's audio that it cannot just be late."""
    interrupted: bool = False
    """Its socket broke while it was sending, so the audio that follows leaves no gap."""
    heard_until_ms: int = 0
    """An earlier session has transcribed its audio up to here."""
    late_until_ms: int = 0
    """The session had got this far when it began to resend the audio of an earlier one."""
    is_sending: bool = False
    """Audio has come on its present connection."""
    unsent_frame_count: int = 0
    """Frames of silence that have stood in for it since its last chunk."""
    message_ms: float = 0
    """The audio that came at `message_epoch_s`, which the server may have cut into chunks."""
    message_epoch_s: float = 0
    muted_ms: float = 0
    """How long its client has been free to send, and has not."""

    @property
    def pause_after_ms(self) -> float:
        return (
            OUTAGE_MS if self.interrupted else max(PAUSE_MS, 2 * min(self.chunk_ms, MAX_CHUNK_MS))
        )

    def jump_to(self, position_ms: int) -> None:
        self.participant.jump_to(position_ms)
        self.received_ms = position_ms

    def unheard(self, samples: Audio, rate: int) -> Audio:
        """The chunk just placed, silent where an earlier session has heard it."""
        heard_ms = self.heard_until_ms - (self.received_ms - self.chunk_ms)
        if (count := round(heard_ms * rate / 1000)) > 0:
            samples = samples.copy()
            samples[:count] = 0
        return samples

    def note_progress(self) -> None:
        """Late audio ends with the speech that began in it."""
        participant = self.participant
        if participant.position_ms >= self.late_until_ms and not participant.hears_speech:
            self.late_until_ms = 0

    def interrupt(self) -> None:
        self.interrupted |= not self.paused
        self.is_sending = False
        self.participant.clock.note_reconnection()


class Timeline:
    def __init__(self) -> None:
        self.streams: dict[str, ParticipantStream] = {}
        self.position_ms = 0
        """The furthest that any participant has been processed."""
        self.newest_ms = 0.0
        self._expected_s = 0.0
        self._last_departure_ms = 0
        self._continues_another = False

    def add(self, participant: Participant, client_id: int, now_s: float) -> None:
        # Whoever comes back after leaving must not reach back into their own earlier turns.
        participant.jump_to(self._last_departure_ms)
        self.streams[participant.id] = ParticipantStream(
            participant, client_id, now_s, self._last_departure_ms
        )

    def remove(self, stream: ParticipantStream) -> None:
        del self.streams[stream.participant.id]
        self._last_departure_ms = max(self._last_departure_ms, round(stream.received_ms))

    def continue_at(self, position_ms: int) -> int:
        """Returns where that moment of an earlier session lies on this one's clock."""
        if not any(
            stream.has_sent or stream.participant.queue.turns for stream in self.streams.values()
        ):
            self.position_ms = self._last_departure_ms = max(position_ms, self.position_ms)
            self.newest_ms = max(self.newest_ms, position_ms)
            self._continues_another = True
            for stream in self.streams.values():
                stream.jump_to(self.position_ms)
        is_near = abs(position_ms - self.newest_ms) <= MAX_CLOCK_GAP_MS
        return position_ms if is_near else round(self.newest_ms)

    def take_up(self, senders: list[ParticipantStream], start_ms: dict[str, int]) -> None:
        """Channels share their bytes, so all begin where the earliest of them does."""
        own_ms = {
            t: start_ms.pop(t.participant.id) for t in senders if t.participant.id in start_ms
        }
        if own_ms and not any(stream.has_sent for stream in senders):
            for stream in senders:
                stream.jump_to(min(own_ms.values()))
                stream.heard_until_ms = own_ms.get(stream, 0)
                if self._continues_another and stream.received_ms < self.position_ms:
                    stream.late_until_ms = self.position_ms
                stream.interrupted = True
                stream.participant.clock.expect_old_audio()

    def of_client(self, client_id: int) -> list[ParticipantStream]:
        return [stream for stream in self.streams.values() if stream.client_id == client_id]

    def place(
        self, senders: list[ParticipantStream], duration_ms: float, now_s: float, epoch_s: float
    ) -> None:
        """Account for one chunk of audio from each of `senders`."""
        reach_ms = duration_ms if duration_ms <= MAX_CHUNK_MS else 0
        start_ms = min(self.position_ms, round(self.newest_ms - reach_ms))
        for stream in senders:
            gap_ms = round(start_ms - stream.received_ms)
            # A reference that fell behind at each short pause would soon be too early to match.
            is_late = stream.participant.is_reference and gap_ms > MAX_REFERENCE_LAG_MS
            if (stream.paused or is_late) and not stream.interrupted and gap_ms > 0:
                stream.participant.jump_to(stream.participant.position_ms + gap_ms)
                stream.received_ms += gap_ms
                stream.participant.clock.note_jump(stream.received_ms, gap_ms)
            stream.participant.clock.note_chunk(stream.received_ms, duration_ms, epoch_s)
        for other in self.of_client(senders[0].client_id):
            if senders[0].received_ms - other.received_ms > other.pause_after_ms:
                other.overtaken = True
        for stream in senders:
            stream.received_ms += duration_ms
            stream.chunk_ms, stream.heard_s = duration_ms, now_s
            stream.has_sent = stream.is_sending = True
            stream.message_ms = duration_ms + stream.message_ms * (
                epoch_s == stream.message_epoch_s
            )
            stream.message_epoch_s = epoch_s
            stream.unsent_frame_count = stream.muted_ms = 0
            stream.paused = stream.overtaken = stream.interrupted = False
            self.newest_ms = max(self.newest_ms, stream.received_ms)
        self.expect_audio(now_s + reach_ms / 1000)

    def expect_audio(self, due_s: float) -> None:
        self._expected_s = due_s

    def idle_ms(self, now_s: float) -> float:
        """How long ago anyone's next chunk was due."""
        return max(0.0, now_s - self._expected_s) * 1000

    def unsent_frames(self, now_s: float) -> Iterator[tuple[str, int]]:
        """Each participant who has stopped sending, and how many frames they newly lack."""
        for name, stream in self.streams.items():
            overdue_ms = (now_s - stream.heard_s) * 1000 - min(stream.chunk_ms, MAX_CHUNK_MS)
            has_stopped = stream.overtaken or overdue_ms >= MIN_UNSENT_MS
            is_filtered = stream.is_sending and not stream.participant.is_reference
            if is_filtered and has_stopped and not stream.participant.frames:
                unsent_ms = max(overdue_ms, self.position_ms - stream.received_ms)
                count = int(min(unsent_ms, MAX_UNSENT_MS) // FRAME_MS)
                yield name, count - stream.unsent_frame_count
                stream.unsent_frame_count = max(count, stream.unsent_frame_count)

    def echo_sources(self, stream: ParticipantStream) -> list[ParticipantStream]:
        """The others on its socket, and the references on any."""
        if not stream.participant.next_config.cancel_echo or stream.participant.is_reference:
            return []
        return [
            other
            for other in self.streams.values()
            if other is not stream
            and (other.client_id == stream.client_id or other.participant.is_reference)
        ]

    def due(self, now_s: float, wait: bool, in_step: bool) -> Iterator[ParticipantStream]:
        """The stream whose frame is next, again and again. The caller consumes the frame."""
        if len(self.streams) == 1:  # The usual case, and the one that idle lines pay for.
            (stream,) = self.streams.values()
            while stream.participant.frames:
                yield stream
                self.position_ms = max(self.position_ms, stream.participant.position_ms)
                stream.awaited = True
        for stream in self.streams.values():
            if stream.participant.frames and self._is_echo_source(stream):
                stream.participant.share_audio()
        while ready := [stream for stream in self.streams.values() if stream.participant.frames]:
            stream = min(ready, key=lambda stream: stream.participant.position_ms)
            if wait and self._must_wait(stream, now_s, in_step):
                return
            yield stream
            position_ms = stream.participant.position_ms
            self.position_ms = max(self.position_ms, position_ms)
            if position_ms >= self.position_ms - 2 * FRAME_MS:
                stream.awaited = True

    def newly_paused(self, now_s: float) -> Iterator[ParticipantStream]:
        for stream in self.streams.values():
            left_behind = self.position_ms - stream.received_ms > PAUSE_MS
            stopped = stream.overtaken or (now_s - stream.heard_s) * 1000 > stream.pause_after_ms
            if left_behind and stopped and not stream.paused and not stream.participant.frames:
                yield stream
                stream.paused, stream.awaited = True, False

    def _is_echo_source(self, stream: ParticipantStream) -> bool:
        may_be_heard = stream.participant.is_reference or len(self.of_client(stream.client_id)) > 1
        return may_be_heard and stream.participant.next_config.cancel_echo

    def _must_wait(self, stream: ParticipantStream, now_s: float, in_step: bool) -> bool:
        participant = stream.participant
        frame, arrived_s = participant.frames[0]
        if participant.is_reference or not (
            in_step or participant.canceller.needs_sources_for(frame)
        ):
            return False
        overdue = now_s - arrived_s >= MAX_WAIT_S
        for other in self.streams.values() if in_step else self.echo_sources(stream):
            behind = other.participant.position_ms <= participant.position_ms
            if other.awaited and behind and not other.participant.frames:
                if not overdue and not other.overtaken:
                    return True
                other.awaited = False
        return False
