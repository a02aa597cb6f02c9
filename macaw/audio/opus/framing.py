"""What the readers of Opus's containers share."""

from collections.abc import Generator, Iterator
from typing import NamedTuple

from macaw.audio.codecs import invalid_audio

HEAD_MARK = b"OpusHead"
HEAD_BYTES = 19
# 48 frames of the largest size, with their lengths.
MAX_PACKET_BYTES = 61_440


class Head(NamedTuple):
    channels: int
    pre_skip_samples: int
    """What the encoder put before the recording's first sample."""
    gain: bytes = bytes(2)
    """The output gain, as the header writes it: 256ths of a decibel."""


Items = Iterator[Head | bytes | None]
"""A reader's output: headers, packets, `b""` for a part that held neither, None to ask for more."""


class ByteQueue:
    """Its generators yield None until enough has arrived, so a stream may be cut anywhere."""

    def __init__(self) -> None:
        self.buffer = bytearray()
        self.last_taken_bytes = 0
        self.is_inside_item = False
        """Bytes have been taken since the reader last gave an item."""

    def take(self, count: int) -> Generator[None, None, bytes]:
        while len(self.buffer) < count:
            yield None
        taken, self.last_taken_bytes = bytes(self.buffer[:count]), count
        del self.buffer[:count]
        self.is_inside_item |= count > 0
        return taken

    def skip(self, count: int) -> Iterator[None]:
        while len(self.buffer) < count:
            count -= len(self.buffer)
            self.buffer.clear()
            yield None
        del self.buffer[:count]


def read_head(packet: bytes) -> Head:
    if not packet.startswith(HEAD_MARK) or len(packet) < HEAD_BYTES:
        raise invalid_audio("the stream's Opus header is damaged")
    channels, has_mapping = packet[9], packet[18] != 0
    stream_count = packet[HEAD_BYTES : HEAD_BYTES + 1] if has_mapping else b"\1"
    if channels not in (1, 2) or stream_count != b"\1":
        raise invalid_audio(
            f"live Opus must be one mono or stereo stream; this has {channels} separate channels"
        )
    return Head(channels, int.from_bytes(packet[10:12], "little"), packet[16:18])
