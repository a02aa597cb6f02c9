"""Stages joined up, for a stream and for a file."""

import copy
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np

from macaw.audio.codecs import InputFormat
from macaw.audio.file import AudioFile
from macaw.audio.filters import DCRemoveStage, GainNormalizeStage
from macaw.audio.resample import ResampleStage
from macaw.audio.stage import NO_AUDIO, SAMPLE_RATE, Audio, Stage
from macaw.audio.stream import StreamDecoder

# Some programs write floats on the 16-bit scale. Anything far past that is not sound.
_MAX_SAMPLE = 2.0**16
_REPEAT_POWER_SHARE = 0.01


def default_stages() -> list[Stage]:
    return [*stages_before_gain(), GainNormalizeStage()]


def stages_before_gain() -> list[Stage]:
    return [ResampleStage(), DCRemoveStage()]


class StreamingPreprocessor:
    """One stream's stages. `format` describes the bytes given to `process_frame`."""

    def __init__(
        self, stages: Sequence[Stage] | None = None, format: InputFormat | None = None
    ) -> None:
        self._stages = default_stages() if stages is None else stages
        self._decoder = StreamDecoder(format)
        self._input_rates = [SAMPLE_RATE] * len(self._stages)

    def process_frame(self, pcm_bytes: bytes) -> Audio:
        samples = self._decoder.decode(pcm_bytes)
        return self.process_samples(samples, self._decoder.format.sample_rate)

    def process_samples(self, audio: Audio, rate: int) -> Audio:
        if not len(audio):
            return NO_AUDIO
        audio = _without_wild_samples(audio.ravel() if audio.size == len(audio) else audio)
        for index, stage in enumerate(self._stages):
            self._input_rates[index] = rate
            audio, rate = stage.process(audio, rate)
        return audio

    def flush(self) -> Audio:
        """Give what the stages hold back. The stream may go on, and its clock does not shift."""
        tail = NO_AUDIO
        for stage, rate in zip(self._stages, self._input_rates, strict=True):
            if len(tail):
                tail, _ = stage.process(tail, rate)
            tail = np.concatenate([tail, stage.flush()])
        return tail


class AudioPreprocessingPipeline:
    """Runs each file through a copy of the stages, so that one pipeline serves many files."""

    def __init__(self, stages: Sequence[Stage] | None = None) -> None:
        self._stages = default_stages() if stages is None else stages

    def process(self, file: BinaryIO | Path | str) -> Audio:
        """The whole of a short file at once. `blocks` does the same in bounded memory."""
        if isinstance(file, Path | str):
            with Path(file).open("rb") as opened:
                return self.process(opened)
        return np.concatenate([audio for (audio,) in self.blocks(AudioFile(file))])

    def blocks(self, file: AudioFile, split_channels: bool = False) -> Iterator[list[Audio]]:
        """Each item holds the next audio of the mix, or of every channel.

        Items are empty while a quiet file is searched for its peak, so that a caller can give up.
        """
        track_count = file.channels if split_channels else 1
        stages = copy.deepcopy(self._stages)
        for stage in stages:
            if isinstance(stage, GainNormalizeStage):
                for _ in fit_gain(stage, file):
                    yield [NO_AUDIO] * track_count
        tracks = [StreamingPreprocessor(copy.deepcopy(stages)) for _ in range(track_count)]
        for samples, rate in file.blocks():
            inputs = _distinct_channels(samples, track_count) if split_channels else [samples]
            yield [
                track.process_samples(audio, rate)
                for track, audio in zip(tracks, inputs, strict=True)
            ]
        yield [track.flush() for track in tracks]


def fit_gain(stage: GainNormalizeStage, file: AudioFile) -> Iterator[None]:
    """Read until the file proves loud enough for the usual cap on gain, as most do at once."""
    peak = 0.0
    for samples, _ in file.blocks():
        channels = _without_wild_samples(samples).T
        peak = max(peak, *(float(np.ptp(channel)) / 2 for channel in channels))
        if stage.reaches_target(peak):
            return
        yield
    stage.allow_for(peak)


def _distinct_channels(samples: Audio, count: int) -> list[Audio]:
    """A channel that only repeats an earlier one, as in mono saved as stereo, becomes silence."""
    samples = _without_wild_samples(samples)
    products = samples.T @ samples
    powers = products.diagonal()
    differences = powers + powers[:, None] - 2 * np.abs(products)
    repeats = np.tril(differences < _REPEAT_POWER_SHARE * powers, -1).any(axis=1)
    silence = np.zeros(len(samples), np.float32)
    return [
        samples[:, index] if index < len(repeats) and not repeats[index] else silence
        for index in range(count)
    ]


def _without_wild_samples(audio: Audio) -> Audio:
    magnitudes = np.abs(audio)
    if magnitudes.max() <= _MAX_SAMPLE:
        return audio
    return np.where(magnitudes <= _MAX_SAMPLE, audio, np.float32(0))
