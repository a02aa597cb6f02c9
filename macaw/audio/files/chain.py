"""Finds where each recording starts in a file that holds several, as `cat` joins them."""

import re
from collections.abc import Iterator
from itertools import islice, pairwise

from macaw.audio.files.source import Source

# MP3, AAC and MPEG-TS have no header that holds for the whole file, and need no splitting.
_OGG_FIRST_PAGE = re.compile(rb"OggS\x00\x02\x00{8}")
# Each pattern starts with plain bytes, which keeps the search fast. The number says how far into
# a recording they stand.
_HEADERS = (
    (_OGG_FIRST_PAGE, 0),
    (re.compile(rb"\x1a\x45\xdf\xa3.{1,40}\x42\x82.{1,8}(?:webm|matroska)", re.DOTALL), 0),
    (re.compile(rb"fLaC[\x00\x80]\x00\x00\x22"), 0),
    (re.compile(rb"RIFF.{4}WAVE(?:fmt |JUNK|LIST|bext)", re.DOTALL), 0),
    (re.compile(rb"ftyp(?<=\x00\x00\x00.ftyp)[ -~]{4}", re.DOTALL), 4),
)
_MAX_HEADER_BYTES = 64
_SEARCH_BYTES = 1 << 20
_MAX_LINKS = 50_000
_OGG_PAGE_HEADER_BYTES = 27
_MAX_OGG_PAGE_BYTES = 1 << 16


def chain_links(source: Source) -> list[Source]:
    """Each of the file's recordings. Most files hold only one."""
    first_bytes = source.read_at(0, _MAX_HEADER_BYTES)
    for header, lead_bytes in _HEADERS:
        if header.match(first_bytes, lead_bytes):
            starts = [at - lead_bytes for at in islice(_find(header, source), _MAX_LINKS)]
            if header is _OGG_FIRST_PAGE:
                # The tracks of one recording have their first pages side by side.
                page_ends = {_ogg_page_end(source, start) for start in starts}
                starts = [start for start in starts if start not in page_ends]
            return [source.part(*edges) for edges in pairwise([*starts, source.size])]
    return [source]


def ends_inside_ogg_page(source: Source) -> bool:
    first = max(0, source.size - _MAX_OGG_PAGE_BYTES)
    found = source.read_at(first, _MAX_OGG_PAGE_BYTES).rfind(b"OggS\0")
    return found >= 0 and _ogg_page_end(source, first + found) > source.size


def _find(header: re.Pattern[bytes], source: Source) -> Iterator[int]:
    for offset in range(0, source.size, _SEARCH_BYTES):
        first = max(0, offset - _MAX_HEADER_BYTES)
        for match in header.finditer(source.read_at(first, _SEARCH_BYTES + 2 * _MAX_HEADER_BYTES)):
            if offset <= first + match.start() < offset + _SEARCH_BYTES:
                yield first + match.start()


def _ogg_page_end(source: Source, start: int) -> int:
    table_start = start + _OGG_PAGE_HEADER_BYTES
    segment_sizes = source.read_at(table_start, sum(source.read_at(table_start - 1, 1)))
    return table_start + len(segment_sizes) + sum(segment_sizes)
