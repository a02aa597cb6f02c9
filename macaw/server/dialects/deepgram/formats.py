"""A live stream's input settings: from the query, or else from the container's first bytes."""

from typing import Any

from macaw.audio import wav
from macaw.audio.codecs import invalid_audio
from macaw.audio.opus.decoder import MARK_BYTES, READERS
from macaw.audio.opus.framing import HEAD_BYTES, HEAD_MARK, read_head
from macaw.errors import InvalidInputError
from macaw.server.dialects.deepgram.query import RAW_ENCODINGS, Query

_OPUS_ENCODINGS = ("opus", "ogg-opus")
# A header says how many channels there are well before this.
_MAX_HEAD_BYTES = 4096


def declared_settings(query: Query, splits_channels: bool) -> dict[str, Any]:
    """Nothing for a container, whose header has yet to come."""
    if query.encoding not in ("", *RAW_ENCODINGS, *_OPUS_ENCODINGS):
        known = ", ".join((*RAW_ENCODINGS, *_OPUS_ENCODINGS))
        message = f"encoding {query.encoding[:40]!r} is not supported live; send {known} or WebM"
        raise InvalidInputError(message, "unsupported_parameter", "encoding")
    if query.encoding not in RAW_ENCODINGS:
        return {}
    if not query.sample_rate:
        message = f"encoding={query.encoding} needs a sample_rate"
        raise InvalidInputError(message, "invalid_value", "sample_rate")
    settings = _settings(RAW_ENCODINGS[query.encoding], query.channels, splits_channels)
    return settings | {"input_sample_rate": query.sample_rate}


def sniffed_settings(
    head: bytes, query: Query, splits_channels: bool, is_all: bool
) -> dict[str, Any] | None:
    """None while it takes more bytes to tell."""
    mark, start = head[:MARK_BYTES], head[:_MAX_HEAD_BYTES]
    may_wait = not is_all and len(head) < _MAX_HEAD_BYTES
    if mark in READERS:
        at = start.find(HEAD_MARK)
        if 0 <= at < len(start) - HEAD_BYTES:
            return _settings("webm_opus", read_head(start[at:]).channels, splits_channels)
        return None if may_wait else _settings("webm_opus", 1, splits_channels)
    if mark in wav.MARKS:
        if wav.find_chunk(start, b"data"):
            return _settings("pcm_s16le", wav.read_format(start).channels, splits_channels)
        return None if may_wait else _settings("pcm_s16le", query.channels, splits_channels)
    if query.encoding == "opus" and not any(each.startswith(mark) for each in READERS):
        return _settings("opus", query.channels, splits_channels)
    if may_wait and len(head) < 2 * MARK_BYTES:
        return None
    if head[4:8] == b"ftyp":
        raise invalid_audio("the stream is MP4: record with the type audio/webm;codecs=opus")
    raise invalid_audio(
        "the stream begins with no WebM, Ogg or WAV header: start a recording for each "
        "connection, or give encoding and sample_rate for raw audio"
    )


def _settings(encoding: str, channels: int, splits_channels: bool) -> dict[str, Any]:
    settings = {"input_encoding": encoding, "input_channels": channels}
    if splits_channels and channels > 1:
        settings["channel_participants"] = [str(number) for number in range(channels)]
        settings["multi_speaker_filter"] = {"name": "pass_through"}
    return settings
