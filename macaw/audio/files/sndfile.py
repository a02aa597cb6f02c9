"""WAV and the other uncompressed formats, through libsndfile."""

import struct
from collections.abc import Iterator
from typing import Self

import soundfile

from macaw.audio import wav
from macaw.audio.codecs import invalid_audio
from macaw.audio.files.source import Source
from macaw.audio.files.track import Losses, TrackBlock, TrackHeader
from macaw.audio.surround import Layout, layout_of_mask

# In these libsndfile stops at the first damage, so FFmpeg reads them.
_COMPRESSED_MARKS = (b"OggS", b"fLaC", b"ID3", b"\xff")
_BLOCK_S = 2
_MAX_BLOCK_SAMPLES = 1 << 18
# A writer that cannot seek declares about 2 or 4 GB, for want of the true size.
_MIN_PLACEHOLDER_BYTES = 0x7FFF0000


class SndfileReader:
    def __init__(self, sound: soundfile.SoundFile, header: bytes, file_bytes: int) -> None:
        self._sound = sound
        self._layout = _wav_layout(header)
        self._is_cut_short = _is_cut_short(header, file_bytes)
        self.tracks = [TrackHeader(sound.channels, sound.samplerate)]
        self.least_duration_s: float = sound.frames / sound.samplerate
        self.duration_s: float | None = self.least_duration_s

    @classmethod
    def open(cls, source: Source, header: bytes) -> Self | None:
        if header.startswith(_COMPRESSED_MARKS):
            return None
        try:
            return cls(soundfile.SoundFile(source.part(), "r"), header, source.size)
        except soundfile.SoundFileError:
            return None

    def blocks(self, track: int, losses: Losses) -> Iterator[TrackBlock]:
        channels, rate = self.tracks[track].channels, self.tracks[track].rate
        frames = min(_BLOCK_S * rate, _MAX_BLOCK_SAMPLES // channels)
        try:
            while len(samples := self._sound.read(frames, "float32", always_2d=True)):
                losses.position_s += len(samples) / rate
                yield TrackBlock(samples, rate, self._layout)
        except soundfile.LibsndfileError as error:
            message = f"the audio is damaged ({error.error_string}): export it again"
            raise invalid_audio(message) from error
        if self._is_cut_short:
            losses.note_early_end()

    def close(self) -> None:
        self._sound.close()


def _wav_layout(header: bytes) -> Layout:
    chunk = wav.find_chunk(header, b"fmt ") if header.startswith(wav.MARKS) else None
    if chunk is None or chunk.size < 24 or chunk.end > len(header):
        return ()
    tag, mask = struct.unpack_from("<H18xI", header, chunk.start)
    return layout_of_mask(mask) if tag == wav.EXTENSIBLE else ()


def _is_cut_short(header: bytes, file_bytes: int) -> bool:
    data = wav.find_chunk(header, b"data") if header.startswith(b"RIFF") else None
    return data is not None and file_bytes - data.start < data.size < _MIN_PLACEHOLDER_BYTES


def has_undeclared_samples(header: bytes, source: Source) -> bool:
    """Whether this is a WAV whose writer stopped, or could not seek, to fill in its size."""
    data = wav.find_chunk(header, b"data") if header.startswith(b"RIFF") else None
    if data is None or data.end + wav.CHUNK_HEADER_BYTES > source.size:
        return False
    for offset in (data.end, data.start + data.size):  # Not every writer pads an odd size.
        after = wav.read_chunk(
            source.read_at(offset, wav.CHUNK_HEADER_BYTES).ljust(wav.CHUNK_HEADER_BYTES)
        )
        is_named = after.name.replace(b" ", b"").replace(b"_", b"").isalnum()
        if after.name.startswith((b"ID3", b"TAG")) or (
            is_named and after.name != b"RIFF" and offset + after.size < source.size
        ):
            return False
    return True
