"""The Opus packets of a WebM stream (RFC 8794 and RFC 9559).

A recorder cannot know how long its segment and clusters will be. So elements are read as one flat
list, in which those that hold others are entered and their sizes ignored.
"""

from collections.abc import Generator

from macaw.audio.codecs import invalid_audio
from macaw.audio.opus.framing import MAX_PACKET_BYTES, ByteQueue, Items, read_head
from macaw.errors import InvalidInputError

MARK = b"\x1a\x45\xdf\xa3"
_EBML, _SEGMENT, _TRACKS, _CLUSTER = 0x1A45DFA3, 0x18538067, 0x1654AE6B, 0x1F43B675
_TRACK_ENTRY, _TRACK_NUMBER, _CODEC_ID, _CODEC_PRIVATE = 0xAE, 0xD7, 0x86, 0x63A2
_BLOCK_GROUP, _BLOCKS = 0xA0, (0xA1, 0xA3)
# What else may follow the first cluster. Anything unknown there is damage, which would otherwise
# pass over any amount of speech in silence.
_NUMBERS = (0xE7, 0xA7, 0xAB, 0x9B, 0xFA, 0xFB, 0x75A2, 0xBF)  # Times, positions and checksums.
_EXTRAS = (0xEC, 0x75A1, 0x114D9B74, 0x1C53BB6B, 0x1254C367, 0x1043A770, 0x1941A469)
_REPEATED = (0x1549A966, _TRACKS)  # Info and Tracks may come again, unchanged, for late joiners.
_DOCUMENT_TYPE = b"\x42\x82"
_MAX_EBML_BYTES = 256
_MAX_NUMBER_BYTES = 8
_MAX_SKIPPED_BYTES = 16 << 20
_MAX_TRACKS = 64
_LACING_FLAGS = 0b110

_TrackEntry = dict[int, bytes]


def read_webm(queue: ByteQueue) -> Items:
    """Only the first Opus track is read. A further recording may follow, with its own header."""
    tracks: list[_TrackEntry] = []
    opus_number: int | None = None
    while True:
        element, _ = yield from _read_number(queue, is_id=True)
        size, _ = yield from _read_number(queue)
        if element == _EBML:
            if size > _MAX_EBML_BYTES or _DOCUMENT_TYPE not in (yield from queue.take(size)):
                raise _damaged()
            tracks, opus_number = [], None
        elif element == _CLUSTER and opus_number is None:
            track = _opus_track(tracks)
            opus_number = _number_of(track)
            yield read_head(track.get(_CODEC_PRIVATE, b""))
        elif element == _TRACKS and opus_number is None:
            tracks = []
        elif element in (_SEGMENT, _CLUSTER, _BLOCK_GROUP):
            pass
        elif size > _MAX_SKIPPED_BYTES:
            raise _damaged()
        elif opus_number is None:
            yield from _read_header_element(queue, element, size, tracks)
        elif element in _BLOCKS:
            yield (yield from _read_block(queue, size, opus_number, tracks))
        elif element in _EXTRAS + _REPEATED or (element in _NUMBERS and size <= _MAX_NUMBER_BYTES):
            yield from queue.skip(size)
        else:
            raise _damaged()
        yield b""


def _read_header_element(
    queue: ByteQueue, element: int, size: int, tracks: list[_TrackEntry]
) -> Items:
    is_wanted = element in (_TRACK_NUMBER, _CODEC_ID, _CODEC_PRIVATE) and size <= MAX_PACKET_BYTES
    if element in _BLOCKS or len(tracks) > _MAX_TRACKS:
        raise _damaged()
    if element == _TRACK_ENTRY:
        tracks.append({})
    elif is_wanted and tracks:
        tracks[-1][element] = (yield from queue.take(size))[:64]
    else:
        yield from queue.skip(size)


def _opus_track(tracks: list[_TrackEntry]) -> _TrackEntry:
    codecs = [track.get(_CODEC_ID, b"").rstrip(b"\0").decode("latin-1") for track in tracks]
    if "A_OPUS" not in codecs:
        raise invalid_audio(f"the WebM stream has no Opus track, only {codecs[:4]!a}")
    return tracks[codecs.index("A_OPUS")]


def _number_of(track: _TrackEntry) -> int:
    return int.from_bytes(track.get(_TRACK_NUMBER, b""))


def _read_block(
    queue: ByteQueue, size: int, opus_number: int, tracks: list[_TrackEntry]
) -> Generator[None, None, bytes]:
    number, number_bytes = yield from _read_number(queue)
    *_, flags = yield from queue.take(3)
    size -= number_bytes + 3
    if size >= 0 and number != opus_number and number in map(_number_of, tracks):
        yield from queue.skip(size)
        return b""
    if number != opus_number or not 0 <= size <= MAX_PACKET_BYTES:
        raise _damaged()
    if flags & _LACING_FLAGS:
        raise invalid_audio("the WebM stream laces its packets, which live audio may not")
    return (yield from queue.take(size))


def _read_number(queue: ByteQueue, is_id: bool = False) -> Generator[None, None, tuple[int, int]]:
    """With its length in bytes, which the first set bit marks. An id keeps that bit."""
    (first,) = yield from queue.take(1)
    length = 9 - first.bit_length()
    if length > (4 if is_id else _MAX_NUMBER_BYTES):
        raise _damaged()
    value = int.from_bytes(bytes([first]) + (yield from queue.take(length - 1)))
    return value if is_id else value ^ (1 << 7 * length), length


def _damaged() -> InvalidInputError:
    return invalid_audio("the WebM stream is damaged: bytes are wrong, missing or out of order")
