"""The Opus packets of an Ogg stream (RFC 3533 and RFC 7845)."""

import struct
import zlib
from collections.abc import Generator
from typing import NamedTuple

from macaw.audio.codecs import invalid_audio
from macaw.audio.opus.framing import HEAD_MARK, MAX_PACKET_BYTES, ByteQueue, Items, read_head

MARK = b"OggS"
_HEADER = struct.Struct("<4sxB8xI4x4sB")
_CHECKSUM = slice(22, 26)
_BEGINS_STREAM = 2
_FULL_SEGMENT_BYTES = 255
_MIRRORED_BITS = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


class _Page(NamedTuple):
    serial: int
    is_first: bool
    segment_sizes: bytes
    body: bytes


def read_ogg(queue: ByteQueue) -> Items:
    """Other tracks are passed over. A further recording may follow, with its own header."""
    serial, packet, is_in_tags = None, b"", False
    while True:
        page = yield from _read_page(queue)
        if page.is_first and page.body.startswith(HEAD_MARK):
            serial, packet, is_in_tags = page.serial, b"", True
            yield read_head(page.body)
        elif page.serial == serial:
            offset = 0
            for size in page.segment_sizes:
                if not is_in_tags:  # They may hold a picture of any size.
                    packet += page.body[offset : offset + size]
                offset += size
                if size < _FULL_SEGMENT_BYTES:
                    yield packet
                    packet, is_in_tags = b"", False
            if len(packet) > MAX_PACKET_BYTES:
                raise invalid_audio("the Ogg stream is damaged: a packet has no end")
        elif page.is_first and page.body.startswith((b"\1vorbis", b"\x7fFLAC", b"Speex")):
            raise invalid_audio("the Ogg stream holds another codec: live audio must be Opus")
        elif serial is None and not page.is_first:
            raise invalid_audio("the Ogg stream has no Opus header: send it from its first byte")
        yield b""


def _read_page(queue: ByteQueue) -> Generator[None, None, _Page]:
    header = yield from queue.take(_HEADER.size)
    mark, flags, serial, checksum, segment_count = _HEADER.unpack(header)
    if mark != MARK:
        raise invalid_audio("the Ogg stream is damaged: bytes are missing or out of order")
    sizes = yield from queue.take(segment_count)
    body = yield from queue.take(sum(sizes))
    if _checksum(bytearray(header + sizes + body)) != checksum:
        raise invalid_audio("the Ogg stream is damaged: a page fails its checksum")
    return _Page(serial, bool(flags & _BEGINS_STREAM), sizes, body)


def _checksum(page: bytearray) -> bytes:
    """Ogg's CRC is zlib's with every bit mirrored, and with neither end inverted."""
    page[_CHECKSUM] = bytes(4)
    mirrored = zlib.crc32(page.translate(_MIRRORED_BITS), 0xFFFFFFFF) ^ 0xFFFFFFFF
    return mirrored.to_bytes(4, "big").translate(_MIRRORED_BITS)
