"""WAV and the other uncompressed formats, through libsndfile."""

from collections.abc import Iterator
from typing import Self

import soundfile

from macaw.audio import wav
from macaw.audio.diagnosis import invalid_audio
from macaw.audio.source import Source
from macaw.audio.track import Losses, Track, TrackBlock

# In these libsndfile stops at the first damage, so FFmpeg reads them.
_COMPRESSED_MARKS = (b"OggS", b"fLaC", b"ID3", b"\xff")
_BLOCK_S = 2
_MAX_BLOCK_SAMPLES = 1 << 18


class SndfileReader:
    def __init__(self, sound: soundfile.SoundFile, header: bytes, file_bytes: int) -> None:
        self._sound = sound
        self._layout = wav.read_layout(header)
        self._is_cut_short = wav.is_cut_short(header, file_bytes)
        self.tracks = [Track(sound.channels, sound.samplerate)]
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
