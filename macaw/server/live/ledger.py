"""Which of a socket's bytes are done with, so that its client can take the rest elsewhere.

Bytes count as for a resume: all audio in the order sent. Audio is settled once it is part of a
final, or no turn can need it any more.
"""

from collections import deque
from typing import NamedTuple

from macaw.protocol.commands import AppendAudio
from macaw.protocol.events import Checkpoint
from macaw.session.client_input import ClientInput
from macaw.session.core import Session

CHECKPOINT_EVERY_MS = 5000


class _Chunk(NamedTuple):
    stream: str | None
    first_byte: int
    end_byte: int
    """Of its last whole sample."""
    end_ms: float
    sample_count: int
    sample_bytes: int
    sample_rate: int

    def cut_at(self, position_ms: float) -> tuple[int, float]:
        """The nearest boundary between its samples, as a byte and a time."""
        whole_count = min(self.sample_count, (self.end_byte - self.first_byte) // self.sample_bytes)
        wanted_count = round((self.end_ms - position_ms) * self.sample_rate / 1000)
        count = min(max(wanted_count, 0), whole_count)
        byte = self.end_byte - count * self.sample_bytes
        return byte, self.end_ms - count * 1000 / self.sample_rate


class _Voice:
    def __init__(self) -> None:
        self.chunks: deque[_Chunk] = deque()
        self.settled_ms = 0.0

    def settle(self, position_ms: float) -> None:
        self.settled_ms = max(self.settled_ms, position_ms)
        while len(self.chunks) > 1 and self.chunks[0].end_ms <= self.settled_ms:
            self.chunks.popleft()


class Ledger:
    def __init__(self, session: Session, client: ClientInput, gives_checkpoints: bool) -> None:
        self.gives_checkpoints = gives_checkpoints
        self.taken_bytes = 0
        """What the session took before it began to close."""
        self.loose_bytes = 0
        """At the end of those, the start of a sample whose rest has not come."""
        self._session, self.client = session, client
        self._voices: dict[str, _Voice] = {}
        self._due_ms = 0.0

    def add(self, command: AppendAudio, first_byte: int) -> None:
        """The session has just taken this audio."""
        stream = command.participant_id
        if (decoder := self.client.decoders.get(stream)) is None:
            return
        if decoder.format.is_compressed:  # A new session could not begin in the middle of it.
            self.loose_bytes = decoder.pending_bytes
            return
        self.loose_bytes = min(decoder.pending_bytes, len(command.data))
        if not self.gives_checkpoints or decoder.pending_bytes >= len(command.data):
            return
        span = first_byte, self.taken_bytes - self.loose_bytes
        sample_bytes, rate = decoder.format.frame_bytes, decoder.format.sample_rate
        for name in self.client.names_for(stream):
            track, voice = self._session.track(name), self._voices.get(name)
            if not (track and track.has_sent):
                continue  # So far there was only a header.
            if voice is None:
                voice, self._due_ms = self._voices.setdefault(name, _Voice()), 0
            count = round(track.chunk_ms * rate / 1000)
            voice.chunks.append(_Chunk(stream, *span, track.received_ms, count, sample_bytes, rate))

    def after_final(self, participant_id: str, audio_end_ms: int) -> Checkpoint | None:
        if voice := self._voices.get(participant_id):
            voice.settle(audio_end_ms)
        return self._checkpoint({}) if voice else None

    def when_due(self) -> Checkpoint | None:
        """Silence brings no final, yet the client should not hold it for ever."""
        if not self._voices or self.client.audio_ms < self._due_ms:
            return None
        self._due_ms = self.client.audio_ms + CHECKPOINT_EVERY_MS
        gone: dict[str | None, int] = {}
        for name, voice in list(self._voices.items()):
            if (needed_ms := self._session.needed_from_ms(name)) is not None:
                voice.settle(needed_ms)
            else:
                last = self._voices.pop(name).chunks[-1]
                gone[last.stream] = last.end_byte
        return self._checkpoint(gone)

    def _checkpoint(self, gone: dict[str | None, int]) -> Checkpoint:
        cuts: dict[str | None, int] = {}
        start_ms = {}
        for name, voice in self._voices.items():
            byte, position_ms = (chunk := voice.chunks[0]).cut_at(voice.settled_ms)
            cuts[chunk.stream] = min(byte, cuts.get(chunk.stream, byte))
            start_ms[name] = round(position_ms)
        cuts = gone | cuts
        return Checkpoint(
            settled_bytes=cuts.get(None, 0),
            named_bytes={name: byte for name, byte in cuts.items() if name is not None},
            timestamp_ms=min(start_ms.values(), default=round(self._session.clock_ms)),
            start_ms=start_ms,
        )
