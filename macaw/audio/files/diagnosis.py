"""Why a file could not be opened, and what its sender can do about it."""

import re
from itertools import islice

from macaw.audio.codecs import invalid_audio
from macaw.audio.files.source import Source
from macaw.errors import InvalidInputError

_SAMPLE_BYTES = 1 << 20
_WEBM_CLUSTER = re.compile(rb"\x1f\x43\xb6\x75.{1,8}\xe7[\x81-\x88]", re.DOTALL)
# An ID, a size of one or two bytes, a track, a time and flags.
_WEBM_BLOCK = re.compile(rb"\xa3([\x80-\xff]|[\x40-\x7f].)[\x81-\x84]..[\x00\x80]", re.DOTALL)
_BLOCKS_FOR_PROOF = 3
_MAX_BLOCK_CANDIDATES = 1000
_OTHER_FILES = {
    rb"%PDF": "a PDF document; send the recording itself",
    rb"PK\x03\x04|\x1f\x8b|7z\xbc\xaf|Rar!": "an archive; unpack it and send the recording inside",
    rb"\x89PNG|\xff\xd8\xff|GIF8": "a picture; send the recording itself",
    rb"MThd": "MIDI, which holds notes and no sound; send a recording",
    rb"#EXTM3U|ffconcat|\[playlist]": "a playlist; send the recordings that it names",
    rb"data:|[A-Za-z0-9+/\r\n]{200}": "base64 text; decode it and send the bytes",
    rb"https?://": "an address; download the recording and send its bytes",
    rb"\s*(?:<[!?a-zA-Z]|\{\s*\")": "a web page, XML or JSON; check that its download succeeded",
}


def diagnose(source: Source) -> InvalidInputError | None:
    """The error to give for a file that no reader opens, or None if its bytes show no cause."""
    data = source.read_at(0, _SAMPLE_BYTES)
    if not data:
        return invalid_audio("the file is empty: check that the recording was saved in full")
    if container := _sliced_container(data):
        return invalid_audio(
            f"the header is missing: this is a later slice of a recording in {container}, and "
            "only the first slice has the header. Join the slices to the first, in order, and "
            "send them as one file"
        )
    if data[4:8] == b"ftyp" and not _has_mp4_index(source):
        return invalid_audio(
            "the MP4 has no index (its moov box), so it was cut short or its recorder never "
            "finished: send the whole file, once the recording has stopped"
        )
    for mark, description in _OTHER_FILES.items():
        if re.match(mark, data):
            return invalid_audio(f"the file is not audio but {description}")
    return None


def _sliced_container(data: bytes) -> str | None:
    if data.startswith((b"\x1a\x45\xdf\xa3", b"OggS\x00\x02")) or data[4:8] == b"ftyp":
        return None
    if _WEBM_CLUSTER.search(data) or _has_webm_blocks(data):
        return "WebM"
    if re.search(rb"OggS\x00[\x00\x01\x04\x05]", data):
        return "Ogg"
    return "MP4" if b"moof\0\0\0\x10mfhd" in data else None


def _has_webm_blocks(data: bytes) -> bool:
    """A browser's slice is often shorter than a cluster, but each block leads to the next."""
    for first in islice(_WEBM_BLOCK.finditer(data), _MAX_BLOCK_CANDIDATES):
        block: re.Match[bytes] | None = first
        for _ in range(_BLOCKS_FOR_PROOF - 1):
            if block:
                size = int.from_bytes(block[1]) & ((1 << 7 * len(block[1])) - 1)
                block = _WEBM_BLOCK.match(data, block.end(1) + size)
        if block:
            return True
    return False


def _has_mp4_index(source: Source) -> bool:
    offset = 0
    for _ in range(64):
        box = source.read_at(offset, 16)
        size = int.from_bytes(box[:4])
        size = int.from_bytes(box[8:]) if size == 1 else size
        if box[4:8] == b"moov" or not size:
            return box[4:8] == b"moov" and offset + size <= source.size
        offset += size
    return False
