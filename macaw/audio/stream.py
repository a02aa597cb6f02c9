"""The bytes of a stream, cut anywhere, turned into samples."""

import math

from macaw.audio import wav
from macaw.audio.codecs import InputFormat, decode_samples
from macaw.audio.stage import Audio
from macaw.errors import InvalidInputError

_CONTAINERS = {b"OggS": "Ogg", b"fLaC": "FLAC", b"\x1a\x45\xdf\xa3": "WebM"}
_TAG_MARKS = (b"LIST", b"id3 ", b"ID3 ", b"cue ")
_MARKS = (*wav.MARKS, *_CONTAINERS, *_TAG_MARKS)
# Keeps the copying linear when one large message holds many headers.
_SLICE_BYTES = 1 << 14
# About 20 ms of mixing and resampling, and more than 2.5 s of 48 kHz stereo.
_MAX_STEP_SAMPLES = 1 << 18


class StreamDecoder:
    """A WAV header at the start replaces `format`. Tags or another WAV may follow its samples."""

    def __init__(self, format: InputFormat | None = None) -> None:
        self.format = format or InputFormat()
        if self.format.is_compressed:
            raise InvalidInputError(f"{self.format.encoding} is not a raw encoding")
        self._pending = b""
        self._bytes_until_header: float = 0
        self._had_header = False

    @property
    def pending_bytes(self) -> int:
        """The start of a frame or of a header, whose rest has not come."""
        return len(self._pending)

    def step_bytes(self, data: memoryview, duration_s: float) -> int:
        """How much of `data` makes `duration_s` at most, and is quick to process in any format."""
        frames = min(duration_s * self.format.sample_rate, _MAX_STEP_SAMPLES / self.format.channels)
        size = max(1, round(frames)) * self.format.frame_bytes
        start = self._pending + data[:_SLICE_BYTES] if self._bytes_until_header <= 0 else None
        if start is not None and not _may_be_header(start):
            return size
        # The first header goes alone, because it may change how long each byte lasts.
        if start and not self._had_header and (chunk := wav.find_chunk(start, b"data")):
            return max(1, chunk.start - len(self._pending))
        return int(min(size, self._bytes_until_header + _SLICE_BYTES))

    def decode(self, data: bytes) -> Audio:
        """The frames that `data` completes, shaped [frames, channels]."""
        slices = range(0, len(data), _SLICE_BYTES)
        encoded = b"".join([self._unwrap(data[at : at + _SLICE_BYTES]) for at in slices])
        return decode_samples(encoded, self.format.encoding).reshape(-1, self.format.channels)

    def _unwrap(self, data: bytes) -> bytes:
        self._pending += data
        encoded = self._take_frames()
        while self._bytes_until_header <= 0:
            try:
                if not self._skip_header():
                    break
            except InvalidInputError:
                self._pending, self._bytes_until_header = b"", math.inf
                raise
            encoded += self._take_frames()
        return encoded

    def _take_frames(self) -> bytes:
        size = int(min(len(self._pending), self._bytes_until_header))
        size -= size % self.format.frame_bytes
        frames, self._pending = self._pending[:size], self._pending[size:]
        self._bytes_until_header -= size
        return frames

    def _skip_header(self) -> bool:
        """Pass over whatever stands before the next samples. False if that needs more bytes."""
        pending = self._pending
        if not _may_be_header(pending):
            self._bytes_until_header = math.inf
            return True
        if len(pending) < wav.CHUNK_HEADER_BYTES:
            return False
        if pending[:4] in _CONTAINERS:
            raise InvalidInputError(
                f"the stream is {_CONTAINERS[pending[:4]]}: send raw samples or WAV, "
                "or name an Opus encoding",
                "invalid_audio",
            )
        is_wav = pending.startswith(wav.MARKS)
        chunk = wav.find_chunk(pending, b"data") if is_wav else wav.read_chunk(pending)
        size = math.inf if chunk is None else chunk.start if is_wav else chunk.end
        if min(size, len(pending)) > wav.MAX_HEADER_BYTES:
            raise InvalidInputError(
                f"the WAV header has no samples in its first {wav.MAX_HEADER_BYTES} bytes",
                "invalid_audio",
            )
        if chunk is None or size > len(pending):
            return False
        self._pending = pending[int(size) :]
        if is_wav:
            self._adopt(wav.read_format(pending[: chunk.start]))
            self._bytes_until_header = chunk.size + -chunk.size % self.format.frame_bytes
        return True

    def _adopt(self, format: InputFormat) -> None:
        if not self._had_header:
            self.format, self._had_header = format, True
        elif format != self.format:
            raise InvalidInputError("a second WAV header changes the format", "invalid_audio")


def _may_be_header(data: bytes) -> bool:
    return any(mark.startswith(data[:4]) for mark in _MARKS)
