"""One stream of Opus turned into samples, a bounded step at a time."""

import math
import struct

import av

from macaw.audio.codecs import OPUS_RATE, InputFormat, decode_samples, invalid_audio
from macaw.audio.opus import ogg, webm
from macaw.audio.opus.framing import HEAD_MARK, MAX_PACKET_BYTES, ByteQueue, Head, Items, read_head
from macaw.audio.stage import Audio
from macaw.errors import InvalidInputError

READERS = {ogg.MARK: ogg.read_ogg, webm.MARK: webm.read_webm}
MARK_BYTES = 4
# Parts that hold no sound take time too. A recorder writes about 100 items a second.
MAX_ITEMS_PER_STEP = 500
_HEADER_COST_ITEMS = 25
_SAMPLE_BYTES = 2


class OpusDecoder:
    """The first bytes say which container it is. Only the encoding `opus` may have none."""

    def __init__(self, format: InputFormat) -> None:
        self.format = format
        self.failure: str | None = None
        """Why the stream cannot be read past the samples that were returned."""
        self.has_backlog = False
        """The last step ended before its bytes did: call `decode` again, with none."""
        self._queue = ByteQueue()
        self._items = self._read_any()
        self._codec: av.AudioCodecContext | None = None
        self._channels = 0
        self._skip_bytes = 0
        self._sample_count = 0

    @property
    def pending_bytes(self) -> int:
        """What is not decoded yet. A backlog may lie within a page that is already read."""
        return len(self._queue.buffer) + self.has_backlog * self._queue.last_taken_bytes

    def decode(self, data: bytes, step_s: float = math.inf) -> Audio:
        """About `step_s` of samples at most, shaped [frames, channels]."""
        pcm = bytearray()
        self.has_backlog = False
        if not self.failure:
            self._queue.buffer += data
            try:
                self.has_backlog = self._step(pcm, step_s)
            except InvalidInputError as error:
                self.failure = f"{error.message} (at {self._sample_count / OPUS_RATE:.1f} s)"
        channels = self._channels or self.format.channels
        return decode_samples(bytes(pcm), "pcm_s16le").reshape(-1, channels)

    def finish(self) -> None:
        """The sender has no more. Sets `failure` if what it sent never got as far as any sound."""
        if not self._sample_count and (self._queue.buffer or self._queue.is_inside_item):
            self.failure = self.failure or (
                "the stream ended before its first sound: its header is damaged or cut short"
            )

    def _step(self, pcm: bytearray, step_s: float) -> bool:
        """Whether more may be left."""
        end_count = self._sample_count + step_s * OPUS_RATE
        items_left = math.inf if step_s == math.inf else MAX_ITEMS_PER_STEP
        while items_left > 0 and self._sample_count < end_count:
            items_left -= 1
            if (item := next(self._items)) is None:
                return False
            self._queue.is_inside_item = False
            if isinstance(item, Head):
                items_left -= _HEADER_COST_ITEMS
                self._begin(item)
            elif item:
                pcm += self._decode_packet(item)
        return True

    def _read_any(self) -> Items:
        buffer = self._queue.buffer
        while len(buffer) < MARK_BYTES and any(mark.startswith(buffer) for mark in READERS):
            yield None
        if reader := READERS.get(bytes(buffer[:MARK_BYTES])):
            yield from reader(self._queue)
        if self.format.encoding != "opus":
            raise invalid_audio(
                "the stream begins with no WebM or Ogg header: start a recording for each session"
            )
        yield Head(self.format.channels, 0)
        while True:  # Each message is one packet.
            packet = yield from self._queue.take(len(buffer))
            if packet.startswith(HEAD_MARK):
                yield read_head(packet)
            else:
                yield b"" if packet.startswith(b"OpusTags") else packet or None

    def _begin(self, head: Head) -> None:
        # libopus gives any stream as mono or as stereo, so a later recording keeps the shape.
        self._channels = self._channels or max(head.channels, self.format.channels)
        self._skip_bytes = head.pre_skip_samples * self._channels * _SAMPLE_BYTES
        self._codec = av.CodecContext.create("libopus", "r")
        self._codec.layout = "mono" if self._channels == 1 else "stereo"
        # libopus applies the gain that it finds in a header. The pre-skip is dropped here instead.
        fields = struct.pack("<BBHI", 1, self._channels, 0, OPUS_RATE)
        self._codec.extradata = HEAD_MARK + fields + head.gain + b"\0"

    def _decode_packet(self, packet: bytes) -> bytes:
        assert self._codec
        if len(packet) > MAX_PACKET_BYTES:
            raise invalid_audio(f"an Opus packet has at most {MAX_PACKET_BYTES:,} bytes")
        try:
            frames = self._codec.decode(av.Packet(packet))
        except av.FFmpegError:
            raise invalid_audio("a packet is not valid Opus") from None
        self._sample_count += sum(frame.samples for frame in frames)
        frame_bytes = self._channels * _SAMPLE_BYTES
        pcm = b"".join(bytes(frame.planes[0])[: frame.samples * frame_bytes] for frame in frames)
        skipped_bytes = min(self._skip_bytes, len(pcm))
        self._skip_bytes -= skipped_bytes
        return pcm[skipped_bytes:]
