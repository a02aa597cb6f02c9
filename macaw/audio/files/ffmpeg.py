"""Compressed formats and the sound of videos, through PyAV."""

import re
from collections.abc import Iterator
from typing import Any, cast

import av
import numpy as np

from macaw.audio.codecs import invalid_audio
from macaw.audio.files.chain import ends_inside_ogg_page
from macaw.audio.files.source import Source
from macaw.audio.files.timestamps import with_gaps
from macaw.audio.files.track import Losses, TrackBlock, TrackHeader
from macaw.audio.stage import as_audio
from macaw.audio.surround import Layout
from macaw.errors import InvalidInputError

# Only containers that hold their own audio: a playlist or a concat script opens other files.
_CONTAINERS = (
    "aac,ac3,aiff,amr,ape,asf,au,avi,caf,dss,dts,eac3,flac,flv,loas,matroska,mov,mp3,mpeg,mpegts,"
    "nistsphere,ogg,tta,w64,wav,wv"
)
_OPTIONS = {
    "format_whitelist": _CONTAINERS,
    "protocol_whitelist": "none",
    "max_pixels": "1",  # Probing would otherwise decode pictures.
}
# PyAV 18 refuses a tag that is not UTF-8 unless told otherwise. PyAV 19 has no such argument.
_LENIENT_TAGS: dict[str, Any] = {"metadata_errors": "ignore"} if av.__version__[:3] == "18." else {}
# Elsewhere the duration may be a guess from the bit rate or from stray timestamps.
_CONTAINERS_WITH_DURATION = ("flac", "matroska", "mov", "ogg")
_SAMPLE_TYPES = {"u8": "u1", "s16": "i2", "s32": "i4", "s64": "i8", "flt": "f4", "dbl": "f8"}
_BLOCK_SAMPLES = 1 << 16
_MAX_READ_ERRORS = 100
_MAX_LOST_TAIL_S = 2
_DURATION_SLACK_S = 0.5
# In these FFmpeg resumes after any damage, and bad frames at the end are only a tag or picture.
_BARE_STREAMS = ("aac", "mp3")
# These hold no timestamps. FFmpeg makes some up, which go wrong where the rate changes.
_UNTIMED_STREAMS = (*_BARE_STREAMS, "ac3", "dts", "eac3", "loas")
_MP4_FRAGMENT = b"moof\0\0\0\x10mfhd"


class FFmpegReader:
    def __init__(self, source: Source, ignore_wav_length: bool = False) -> None:
        self._source = source
        options = {**_OPTIONS, "ignore_length": str(int(ignore_wav_length))}
        try:
            self._container = av.open(source.part(), "r", options=options, **_LENIENT_TAGS)
        except av.FFmpegError as error:
            raise invalid_audio(
                "the file is not audio in a supported format, or its start is damaged or missing: "
                "send a whole WAV, FLAC, OGG, MP3, M4A or WebM file (raw samples need a WAV header)"
            ) from error
        self._is_stuck = self._has_lost_tail = False
        self._format = self._container.format.name
        self.tracks = [_describe(stream) for stream in self._container.streams.audio]
        self.duration_s = (self._container.duration or 0) / av.time_base or None
        is_exact = self._format.startswith(_CONTAINERS_WITH_DURATION)
        self.least_duration_s = max(0, (self.duration_s or 0) - 1) if is_exact else 0

    def blocks(self, track: int, losses: Losses) -> Iterator[TrackBlock]:
        stream = self._container.streams.audio[track]
        start_s = (self._container.start_time or 0) / av.time_base
        lead_s = _start_s(stream) - min(map(_start_s, self._container.streams.audio))
        began_s = losses.position_s
        queue, queued_kind = av.AudioFifo(), None
        for gap_s, frame in with_gaps(self._frames(stream, losses), start_s, lead_s):
            kind = (frame.format.name, frame.layout.name, frame.rate)
            if gap_s or kind != queued_kind or queue.samples >= _BLOCK_SAMPLES:
                yield from _drain(queue)
                queue = av.AudioFifo()
            if gap_s and queued_kind:  # A track that starts late has lost nothing.
                losses.gap_count += 1
                losses.gaps_s += gap_s
            yield from _silence(gap_s, frame)
            frame.pts, queued_kind = None, kind
            queue.write(frame)
            losses.position_s += gap_s + frame.samples / frame.rate
        yield from _drain(queue)
        if self._is_stuck:
            raise _damaged(losses.position_s)
        missing_s = self._promised_s(stream) - (losses.position_s - began_s)
        is_cut = self._format == "ogg" and ends_inside_ogg_page(self._source)
        if is_cut or self._has_lost_tail or missing_s > _DURATION_SLACK_S:
            losses.note_early_end()

    def close(self) -> None:
        self._container.close()

    def _frames(self, stream: av.AudioStream, losses: Losses) -> Iterator[av.AudioFrame]:
        """Pass over damage, as long as sound follows it."""
        lost_s, is_failing, has_sound = 0.0, False, False
        for packet in self._packets(stream):
            try:
                frames = stream.decode(packet)
            except av.FFmpegError:
                lost_s += float((packet.duration or 0) * (packet.time_base or 0))
                is_failing = True
                continue
            for frame in frames:
                if frame.samples and frame.rate > 0:
                    if is_failing and has_sound:
                        losses.note_damage()
                    lost_s, is_failing, has_sound = 0.0, False, True
                    frame.pts = None if self._format in _UNTIMED_STREAMS else frame.pts
                    yield frame
        self._has_lost_tail = is_failing and self._format not in _BARE_STREAMS
        if (self._has_lost_tail and lost_s > _MAX_LOST_TAIL_S) or (is_failing and not has_sound):
            self._is_stuck = True

    def _packets(self, stream: av.AudioStream) -> Iterator["av.Packet[av.AudioStream]"]:
        is_mp4 = self._format.startswith("mov")
        streams = list(self._container.streams) if is_mp4 else [stream]
        errors = read_bytes = 0
        while errors < _MAX_READ_ERRORS:
            try:
                for packet in self._container.demux(streams):
                    errors, read_bytes = 0, max(read_bytes, packet.pos or 0)
                    if packet.stream is stream:
                        yield cast("av.Packet[av.AudioStream]", packet)
                break
            except av.FFmpegError:
                errors += 1
        # FFmpeg takes a broken fragment of an MP4 for the end of the file.
        if errors == _MAX_READ_ERRORS or (is_mp4 and self._count_fragments(read_bytes) > 1):
            self._is_stuck = True

    def _count_fragments(self, from_byte: int) -> int:
        offsets = range(from_byte, self._source.size, 1 << 20)
        return sum(self._source.read_at(at, 1 << 20).count(_MP4_FRAGMENT) for at in offsets)

    def _promised_s(self, stream: av.AudioStream) -> float:
        """The track's duration, where a header states it. Otherwise 0."""
        if self._format.startswith("matroska"):
            if len(self._container.streams) == 1:
                return (self.duration_s or 0) - _start_s(stream)
            tag = re.fullmatch(r"(\d+):(\d+):(\d+\.?\d*)", stream.metadata.get("DURATION", ""))
            hours, minutes, seconds = map(float, tag.groups()) if tag else (0, 0, 0)
            return 3600 * hours + 60 * minutes + seconds - _start_s(stream)
        counts_frames = self._format == "mp3" and re.search(
            rb"\0(?:Xing|Info)\0", self._source.read_at(0, 4096)
        )
        if counts_frames or self._format.startswith(("flac", "mov")):
            return float((stream.duration or 0) * (stream.time_base or 0))
        return 0


def _describe(stream: av.AudioStream) -> TrackHeader:
    codec = stream.codec_context
    is_default = av.stream.Disposition.default in stream.disposition
    return TrackHeader(codec.channels, codec.rate, is_default) if codec else TrackHeader(0, 0)


def _start_s(stream: av.AudioStream) -> float:
    return float((stream.start_time or 0) * (stream.time_base or 0))


def _layout(frame: av.AudioFrame) -> Layout:
    if frame.layout.nb_channels <= 2:
        return ()
    names = tuple(channel.name for channel in frame.layout.channels)
    return names if len(set(names)) == len(names) else ()


def _drain(queue: av.AudioFifo) -> Iterator[TrackBlock]:
    if not queue.samples or (frame := queue.read()) is None:
        return
    sample_type = _SAMPLE_TYPES[frame.format.packed.name]
    count = frame.samples * (1 if frame.format.is_planar else frame.layout.nb_channels)
    raw = np.stack([np.frombuffer(memoryview(plane), sample_type, count) for plane in frame.planes])
    with np.errstate(over="ignore", invalid="ignore"):
        samples = as_audio(raw) if sample_type != "i8" else as_audio(raw / 2**63)
    by_frame = samples.T if frame.format.is_planar else samples.reshape(frame.samples, -1)
    yield TrackBlock(by_frame, frame.rate, _layout(frame))


def _silence(duration_s: float, like: av.AudioFrame) -> Iterator[TrackBlock]:
    step = min(_BLOCK_SAMPLES, like.rate)
    for frames_left in range(round(duration_s * like.rate), 0, -step):
        shape = (min(frames_left, step), like.layout.nb_channels)
        yield TrackBlock(np.zeros(shape, np.float32), like.rate, _layout(like))


def _damaged(position_s: float) -> InvalidInputError:
    return invalid_audio(
        f"the audio is damaged and cannot be read past {position_s:.1f} s: export or copy it again"
    )
