"""The size of the pieces in which audio enters a session.

Small frames are batched, because each call into the session has a fixed cost. Long messages are
sliced, so that flow control and other connections get their turn between the slices.
"""

from collections.abc import Iterator
from typing import NamedTuple

from macaw.audio import StreamDecoder
from macaw.protocol.commands import AppendAudio, Command
from macaw.server.live.counts import InputCounts
from macaw.session.client_input import ClientInput
from macaw.session.core import Session
from macaw.workers.scheduling.crowding import Crowding

SLICE_S = 2.5
# Callers must not wait while VAD runs over audio that was sent ahead.
AHEAD_SLICE_S = 0.5
MIN_SLICE_S = 0.032
# No less than the largest bare Opus packet, which must not be cut.
COMPRESSED_SLICE_BYTES = 1 << 16


class Batching(NamedTuple):
    batch_s: float
    read_interval_s: float


# Here the two times add up to less than VAD needs to confirm a start or an end of speech.
IDLE = Batching(0.14, 0.11)
MID_SPEECH = Batching(0.08, 0.07)
# This one can delay the end of a turn. But it nearly halves the gateway's work, which leaves the
# workers more time to clear a long queue.
BEHIND = Batching(0.26, 0.23)


def batching_for(session: Session, crowding: Crowding) -> Batching | None:
    """Batching speech delays partials and early decodes, so it pays only on a crowded server."""
    if not (participant := session.lone_participant):
        return None
    if crowding is Crowding.BEHIND:
        return BEHIND
    if participant.is_idle:
        return IDLE
    return MID_SPEECH if crowding and participant.is_mid_speech else None


def slices(
    command: Command, session: Session, client: ClientInput, counts: InputCounts
) -> Iterator[Command]:
    """Give each slice to the session before taking the next."""

    def slice_s() -> float:
        stream_count = len(client.names_for(None))
        # In a room, the timeline tells a recording from live audio by the length of its slices.
        if stream_count > 2 or (counts.is_ahead and len(session.speakers) == 1):
            return max(AHEAD_SLICE_S / stream_count, MIN_SLICE_S)
        return SLICE_S

    if not isinstance(command, AppendAudio):
        yield command
        return
    rest, stream = memoryview(command.data), command.participant_id
    while True:
        size = COMPRESSED_SLICE_BYTES
        if not client.format.is_compressed:  # A WAV header may have changed the decoder's format.
            decoder = client.decoders.get(stream) or StreamDecoder(client.format)
            if isinstance(decoder, StreamDecoder):
                size = decoder.step_bytes(rest, slice_s())
        yield AppendAudio(bytes(rest[:size]), stream, slice_s())
        # A few compressed bytes may hold minutes of sound, which is decoded a slice at a time.
        while streams := client.backlogged_streams:
            yield AppendAudio(b"", streams[0], slice_s())
        if not (rest := rest[size:]):
            return


def bytes_in(duration_s: float, client: ClientInput) -> int:
    return round(duration_s * client.format.sample_rate) * client.format.frame_bytes
