"""An audio file, recognised by its bytes, decoded in blocks and held to limits."""

import io
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import BinaryIO

from macaw.audio import wav
from macaw.audio.ffmpeg import FFmpegReader
from macaw.audio.sndfile import SndfileReader
from macaw.audio.stage import Block
from macaw.errors import InvalidInputError, TooLargeError


@dataclass(frozen=True)
class AudioLimits:
    max_duration_s: float = 6 * 3600
    max_channels: int = 32
    max_sample_rate: int = 384_000


class AudioFile:
    """Raises `InvalidInputError` as early as the file allows. `file` is seekable and stays open."""

    def __init__(self, file: BinaryIO, limits: AudioLimits | None = None) -> None:
        self._file = file
        self._limits = limits or AudioLimits()
        with closing(self._open()) as reader:
            self.channels = reader.channels
            self.declared_duration_s = reader.duration_s
            """From the header, if it tells. Only the samples give the true duration."""
            self._check(reader.channels, reader.rate, reader.least_duration_s)

    def blocks(self) -> Iterator[Block]:
        """Decode from the start, a second or two at a time, shaped [frames, channels]."""
        duration_s = 0.0
        with closing(self._open()) as reader:
            for block in reader.blocks():
                frames, channels = block.samples.shape
                duration_s += frames / block.rate
                self._check(channels, block.rate, duration_s)
                yield block

    def _open(self) -> SndfileReader | FFmpegReader:
        self._file.seek(0)
        header = self._file.read(wav.MAX_HEADER_BYTES)
        if not header:
            raise InvalidInputError("the file is empty", "invalid_audio", "file")
        if self._has_undeclared_samples(header):
            return FFmpegReader(self._file, ignore_wav_length=True)
        return SndfileReader.open(self._file, header) or FFmpegReader(self._file)

    def _has_undeclared_samples(self, header: bytes) -> bool:
        """Whether this is a WAV whose writer stopped, or could not seek, to fill in its size."""
        data = wav.find_chunk(header, b"data") if header.startswith(b"RIFF") else None
        file_bytes = self._file.seek(0, io.SEEK_END)
        if data is None or data.end + wav.CHUNK_HEADER_BYTES > file_bytes:
            return False
        for offset in (data.end, data.start + data.size):  # Not every writer pads an odd size.
            self._file.seek(offset)
            after = wav.read_chunk(self._file.read(wav.CHUNK_HEADER_BYTES))
            is_named = after.name.replace(b" ", b"").replace(b"_", b"").isalnum()
            if after.name.startswith((b"ID3", b"TAG")) or (
                is_named and after.name != b"RIFF" and offset + after.size < file_bytes
            ):
                return False
        return True

    def _check(self, channels: int, rate: int, duration_s: float) -> None:
        limits = self._limits
        if channels > limits.max_channels:
            excess = f"has {channels} channels; the limit is {limits.max_channels}"
        elif rate > limits.max_sample_rate:
            excess = f"has a sample rate of {rate} Hz; the limit is {limits.max_sample_rate} Hz"
        elif duration_s > limits.max_duration_s + 1e-6:
            excess = f"is longer than the limit of {limits.max_duration_s:g} s"
        else:
            return
        raise TooLargeError(f"the audio {excess}", param="file")
