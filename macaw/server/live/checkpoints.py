"""Checkpoints tell a client which of its audio it need not send again after a restart.

That audio is called settled: it is part of a final, or no turn can need it any more.
"""

from collections import deque
from typing import NamedTuple

from macaw.protocol.commands import AppendAudio
from macaw.protocol.events import Checkpoint
from macaw.server.live.counts import InputCounts
from macaw.session.client_input import ClientInput
from macaw.session.core import Session

CHECKPOINT_EVERY_MS = 5000


class _Chunk(NamedTuple):
    stream: str | None
    first_byte: int
    end_byte: int
    """Where its last whole sample ends."""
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


class _Unsettled:
    def __init__(self) -> None:
        self.chunks: deque[_Chunk] = deque()
        self.settled_ms = 0.0

    @property
    def duration_ms(self) -> float:
        return sum(
            min(1000 * each.sample_count / each.sample_rate, max(each.end_ms - self.settled_ms, 0))
            for each in self.chunks
        )

    def settle(self, position_ms: float) -> None:
        self.settled_ms = max(self.settled_ms, position_ms)
        while len(self.chunks) > 1 and self.chunks[0].end_ms <= self.settled_ms:
            self.chunks.popleft()


class Checkpoints:
    def __init__(self, session: Session, client: ClientInput) -> None:
        self._session, self.client = session, client
        self._unsettled: dict[str, _Unsettled] = {}
        self._due_ms = 0.0

    @property
    def unsettled_ms(self) -> float:
        """How much audio the client would send again. Streams side by side count once."""
        return max((audio.duration_ms for audio in self._unsettled.values()), default=0.0)

    def add(self, command: AppendAudio, counts: InputCounts) -> None:
        """The session has just taken this audio."""
        stream, decoder = command.participant_id, self.client.decoders.get(command.participant_id)
        span = counts.accepted_bytes - len(command.data), counts.decoded_bytes
        # A new session could not begin in the middle of compressed audio.
        if decoder is None or decoder.format.is_compressed or span[0] >= span[1]:
            return
        sample_bytes, rate = decoder.format.frame_bytes, decoder.format.sample_rate
        for name in self.client.names_for(stream):
            sent = self._session.stream(name)
            if not (sent and sent.has_sent):
                continue  # So far there was only a header.
            if name not in self._unsettled:
                self._unsettled[name], self._due_ms = _Unsettled(), 0
            count = round(sent.chunk_ms * rate / 1000)
            chunk = _Chunk(stream, *span, sent.received_ms, count, sample_bytes, rate)
            self._unsettled[name].chunks.append(chunk)

    def after_final(self, participant_id: str, audio_end_ms: int) -> Checkpoint | None:
        if audio := self._unsettled.get(participant_id):
            audio.settle(audio_end_ms)
        return self._checkpoint({}) if audio else None

    def when_due(self) -> Checkpoint | None:
        """Silence brings no final, so its checkpoints come at intervals."""
        if not self._unsettled or self.client.audio_ms < self._due_ms:
            return None
        self._due_ms = self.client.audio_ms + CHECKPOINT_EVERY_MS
        gone: dict[str | None, int] = {}
        for name, audio in list(self._unsettled.items()):
            if (needed_ms := self._session.needed_from_ms(name)) is not None:
                audio.settle(needed_ms)
            else:
                last = self._unsettled.pop(name).chunks[-1]
                gone[last.stream] = last.end_byte
        return self._checkpoint(gone)

    def _checkpoint(self, gone: dict[str | None, int]) -> Checkpoint:
        cuts: dict[str | None, int] = {}
        start_ms = {}
        for name, audio in self._unsettled.items():
            byte, position_ms = (chunk := audio.chunks[0]).cut_at(audio.settled_ms)
            cuts[chunk.stream] = min(byte, cuts.get(chunk.stream, byte))
            start_ms[name] = round(position_ms)
        cuts = gone | cuts
        return Checkpoint(
            settled_bytes=cuts.get(None, 0),
            named_bytes={name: byte for name, byte in cuts.items() if name is not None},
            timestamp_ms=min(start_ms.values(), default=round(self._session.clock_ms)),
            start_ms=start_ms,
        )
