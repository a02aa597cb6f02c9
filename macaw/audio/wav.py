"""Just enough of the WAV header to find the samples, whatever sizes it declares."""

import struct
from typing import NamedTuple

from macaw.audio.codecs import Encoding, InputFormat
from macaw.errors import InvalidInputError

MARKS = (b"RIFF", b"RF64")
MAX_HEADER_BYTES = 1 << 18
CHUNK_HEADER_BYTES = 8
_MAX_CHUNKS = 64
EXTENSIBLE = 0xFFFE
_ENCODINGS_BY_TAG_AND_BYTES: dict[tuple[int, int], Encoding] = {
    (1, 1): "pcm_u8",
    (1, 2): "pcm_s16le",
    (1, 3): "pcm_s24le",
    (1, 4): "pcm_s32le",
    (3, 4): "pcm_f32le",
    (3, 8): "pcm_f64le",
    (6, 1): "alaw",
    (7, 1): "mulaw",
}


class Chunk(NamedTuple):
    name: bytes
    start: int
    size: int

    @property
    def end(self) -> int:
        return self.start + self.size + self.size % 2


def read_chunk(data: bytes, offset: int = 0) -> Chunk:
    name, size = struct.unpack_from("<4sI", data, offset)
    return Chunk(name, offset + CHUNK_HEADER_BYTES, size)


def find_chunk(header: bytes, name: bytes) -> Chunk | None:
    offset = 12
    for _ in range(_MAX_CHUNKS):
        if offset + CHUNK_HEADER_BYTES > len(header):
            break
        if (chunk := read_chunk(header, offset)).name == name:
            return chunk
        offset = chunk.end
    return None


def read_format(header: bytes) -> InputFormat:
    """`header` is everything before the samples."""
    chunk = find_chunk(header, b"fmt ")
    if chunk is None or chunk.size < 16 or chunk.end > len(header):
        raise InvalidInputError("the WAV header does not say its format", "invalid_audio")
    tag, channels, rate, _, _, bits = struct.unpack_from("<HHIIHH", header, chunk.start)
    if tag == EXTENSIBLE and chunk.size >= 26:
        (tag,) = struct.unpack_from("<H", header, chunk.start + 24)
    encoding = _ENCODINGS_BY_TAG_AND_BYTES.get((tag, (bits + 7) // 8))
    if encoding is None or not channels or not rate:
        raise InvalidInputError(
            f"a WAV stream must hold PCM, float or G.711 samples; this one has format {tag}, "
            f"{bits} bits, {channels} channels and {rate} Hz",
            "invalid_audio",
        )
    return InputFormat(rate, encoding, channels)


def open_header(format: InputFormat) -> bytes:
    """For raw samples whose length is not known yet."""
    tag, sample_bytes = next(
        key for key, encoding in _ENCODINGS_BY_TAG_AND_BYTES.items() if encoding == format.encoding
    )
    rate, frame_bytes, open_size = format.sample_rate, format.frame_bytes, b"\xff" * 4
    fields = (tag, format.channels, rate, rate * frame_bytes, frame_bytes, 8 * sample_bytes)
    format_chunk = struct.pack("<4sIHHIIHH", b"fmt ", 16, *fields)
    return b"RIFF" + open_size + b"WAVE" + format_chunk + b"data" + open_size
