"""Compressed formats and the sound of videos, through PyAV."""

from collections.abc import Iterator
from typing import BinaryIO, cast

import av
import numpy as np

from macaw.audio.source import Source
from macaw.audio.stage import Block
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
# Elsewhere the duration may be a guess from the bit rate or from stray timestamps.
_CONTAINERS_WITH_DURATION = ("flac", "matroska", "mov", "ogg")
_SAMPLE_TYPES = {"u8": "u1", "s16": "i2", "s32": "i4", "s64": "i8", "flt": "f4", "dbl": "f8"}
_BLOCK_SAMPLES = 1 << 16
# A smaller jump in the timestamps is a recorder's jitter; a larger one is a new clock.
_MIN_GAP_S = 0.25
_MAX_GAP_S = 3600
# A recorder starts its tracks a moment apart, which adds nothing to the sound's duration.
_MAX_START_LAG_S = 0.5
_MAX_READ_ERRORS = 100
_MAX_LOST_TAIL_S = 2
# These find any frame that follows damage, and take a trailing tag or picture for bad frames.
_BARE_STREAMS = ("aac", "mp3")
_MP4_FRAGMENT = b"moof\0\0\0\x10mfhd"


class FFmpegReader:
    def __init__(self, file: BinaryIO, ignore_wav_length: bool = False) -> None:
        self._file = file
        options = {**_OPTIONS, "ignore_length": str(int(ignore_wav_length))}
        try:
            self._container = av.open(Source(file), "r", options=options, metadata_errors="ignore")
        except av.FFmpegError as error:
            raise _invalid(
                "the file is not audio in a supported format (such as WAV, FLAC, OGG, MP3, M4A "
                "or WebM), or it is damaged or cut short"
            ) from error
        stream = self._container.streams.best("audio")
        if not isinstance(stream, av.AudioStream):
            self.close()
            raise _invalid("the file has no audio track")
        if not stream.codec_context or not stream.channels or stream.rate <= 0:
            self.close()
            raise _invalid("the file's audio encoding is not supported, or its header is damaged")
        self._stream = stream
        self.channels = stream.channels
        self.rate = stream.rate
        self.duration_s = (self._container.duration or 0) / av.time_base or None
        is_exact = self._container.format.name.startswith(_CONTAINERS_WITH_DURATION)
        self.least_duration_s = max(0, (self.duration_s or 0) - 1) if is_exact else 0
        self._position_s = 0.0

    def blocks(self) -> Iterator[Block]:
        queue, queued_kind = av.AudioFifo(), None
        origin_s = expected_s = (self._container.start_time or 0) / av.time_base
        for frame in self._frames():
            time_s = expected_s if frame.time is None else frame.time
            if not self._position_s and time_s - origin_s < _MAX_START_LAG_S:
                origin_s = expected_s = time_s
            gap_s = min(time_s - expected_s, time_s - origin_s - self._position_s)
            has_gap = _MIN_GAP_S < gap_s < _MAX_GAP_S
            kind = (frame.format.name, frame.layout.name, frame.rate)
            if has_gap or kind != queued_kind or queue.samples >= _BLOCK_SAMPLES:
                yield from _drain(queue)
                queue, queued_kind = av.AudioFifo(), kind
            if has_gap:  # Silence in place of what is missing keeps later times right.
                yield from _silence(gap_s, frame)
                self._position_s += gap_s
            frame.pts = None
            queue.write(frame)
            self._position_s += frame.samples / frame.rate
            expected_s = time_s + frame.samples / frame.rate
        yield from _drain(queue)

    def close(self) -> None:
        self._container.close()

    def _frames(self) -> Iterator[av.AudioFrame]:
        """Pass over damage, as long as sound follows it."""
        lost_s, failed = 0.0, False
        for packet in self._packets():
            try:
                frames = self._stream.decode(packet)
            except av.FFmpegError:
                lost_s += float((packet.duration or 0) * (packet.time_base or 0))
                failed = True
                continue
            for frame in frames:
                if frame.samples and frame.rate > 0:
                    lost_s = 0.0
                    yield frame
        lost_tail = lost_s > _MAX_LOST_TAIL_S and self._container.format.name not in _BARE_STREAMS
        if lost_tail or (failed and not self._position_s):
            raise self._damaged()

    def _packets(self) -> Iterator["av.Packet[av.AudioStream]"]:
        is_mp4 = self._container.format.name.startswith("mov")
        streams = list(self._container.streams) if is_mp4 else [self._stream]
        errors = read_bytes = 0
        while errors < _MAX_READ_ERRORS:
            try:
                for packet in self._container.demux(streams):
                    errors, read_bytes = 0, max(read_bytes, packet.pos or 0)
                    if packet.stream is self._stream:
                        yield cast("av.Packet[av.AudioStream]", packet)
                break
            except av.FFmpegError:
                errors += 1
        # FFmpeg takes a broken fragment of an MP4 for the end of the file.
        if errors == _MAX_READ_ERRORS or (is_mp4 and self._count_fragments(read_bytes) > 1):
            raise self._damaged()

    def _count_fragments(self, from_byte: int) -> int:
        source = Source(self._file)
        source.seek(from_byte)
        return sum(data.count(_MP4_FRAGMENT) for data in iter(lambda: source.read(1 << 20), b""))

    def _damaged(self) -> InvalidInputError:
        return _invalid(f"the audio is damaged and cannot be read past {self._position_s:.1f} s")


def _drain(queue: av.AudioFifo) -> Iterator[Block]:
    if not queue.samples or (frame := queue.read()) is None:
        return
    sample_type = _SAMPLE_TYPES[frame.format.packed.name]
    count = frame.samples * (1 if frame.format.is_planar else frame.layout.nb_channels)
    raw = np.stack([np.frombuffer(memoryview(plane), sample_type, count) for plane in frame.planes])
    with np.errstate(over="ignore", invalid="ignore"):
        samples = raw.astype(np.float32, copy=False)
    if raw.dtype.kind != "f":
        samples = samples / 2 ** (8 * raw.itemsize - 1) - (raw.dtype.kind == "u")
    by_frame = samples.T if frame.format.is_planar else samples.reshape(frame.samples, -1)
    yield Block(by_frame, frame.rate)


def _silence(duration_s: float, like: av.AudioFrame) -> Iterator[Block]:
    step = min(_BLOCK_SAMPLES, like.rate)
    for frames_left in range(round(duration_s * like.rate), 0, -step):
        shape = (min(frames_left, step), like.layout.nb_channels)
        yield Block(np.zeros(shape, np.float32), like.rate)


def _invalid(message: str) -> InvalidInputError:
    return InvalidInputError(message, "invalid_audio", "file")
