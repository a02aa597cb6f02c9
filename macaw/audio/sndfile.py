"""WAV and the other uncompressed formats, through libsndfile."""

from collections.abc import Iterator
from typing import BinaryIO, Self

import soundfile

from macaw.audio.source import Source
from macaw.audio.stage import Block
from macaw.errors import InvalidInputError

# In these libsndfile stops at the first damage, or at the end of the first of several joined
# streams, so FFmpeg reads them.
_COMPRESSED_MARKS = (b"OggS", b"fLaC", b"ID3", b"\xff")
_BLOCK_S = 2
_MAX_BLOCK_SAMPLES = 1 << 18


class SndfileReader:
    def __init__(self, sound: soundfile.SoundFile) -> None:
        self._sound = sound
        self.channels: int = sound.channels
        self.rate: int = sound.samplerate
        self.least_duration_s: float = sound.frames / self.rate
        self.duration_s: float | None = self.least_duration_s

    @classmethod
    def open(cls, file: BinaryIO, header: bytes) -> Self | None:
        if header.startswith(_COMPRESSED_MARKS):
            return None
        try:
            return cls(soundfile.SoundFile(Source(file), "r"))
        except soundfile.SoundFileError:
            return None

    def blocks(self) -> Iterator[Block]:
        frames = min(_BLOCK_S * self.rate, _MAX_BLOCK_SAMPLES // self.channels)
        try:
            while len(samples := self._sound.read(frames, "float32", always_2d=True)):
                yield Block(samples, self.rate)
        except soundfile.LibsndfileError as error:
            message = f"the audio is damaged: {error.error_string}"
            raise InvalidInputError(message, "invalid_audio", "file") from error

    def close(self) -> None:
        self._sound.close()
