"""Stages joined up, for a stream and for a file."""

import copy
import os
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import soundfile
from numpy.typing import NDArray

from macaw.audio.codecs import InputFormat
from macaw.audio.dc_remove import DCRemoveStage
from macaw.audio.downmix import DownmixStage
from macaw.audio.files.file import AudioFile
from macaw.audio.files.track import Recording, TrackBlock
from macaw.audio.gain import GainNormalizeStage
from macaw.audio.resample import ResampleStage
from macaw.audio.stage import NO_AUDIO, SAMPLE_RATE, Audio, Stage, as_audio
from macaw.audio.stream import StreamDecoder
from macaw.audio.surround import SurroundMixStage
from macaw.errors import InvalidInputError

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
        self._stages = [*(default_stages() if stages is None else stages), DownmixStage()]
        self._decoder = StreamDecoder(format)
        self._input_rates = [SAMPLE_RATE] * len(self._stages)

    def process_frame(self, pcm_bytes: bytes | NDArray[Any]) -> Audio:
        """An array is taken as samples at the format's rate."""
        if isinstance(pcm_bytes, np.ndarray):
            return self.process_samples(pcm_bytes, self._decoder.format.sample_rate)
        samples = self._decoder.decode(pcm_bytes)
        return self.process_samples(samples, self._decoder.format.sample_rate)

    def process_samples(self, audio: Audio, rate: int) -> Audio:
        if not len(audio := as_audio(audio)):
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
            if len(own := stage.flush()):
                tail = np.concatenate([tail, own]) if len(tail) else own
        return tail if len(tail) else NO_AUDIO


class AudioPreprocessingPipeline:
    """Runs each file through a copy of the stages, so that one pipeline serves many files."""

    def __init__(self, stages: Sequence[Stage] | None = None) -> None:
        self._stages = default_stages() if stages is None else stages

    def process(self, file: BinaryIO | Path | str) -> Audio:
        """The whole of a short file at once. `blocks` does the same in bounded memory."""
        with _opened(file) as opened:
            return np.concatenate([audio for (audio,) in self.blocks(AudioFile(opened))])

    def write_wav(self, file: BinaryIO | Path | str, destination: BinaryIO | Path | str) -> None:
        """Write the result as a 16-bit mono WAV at 16 kHz, a block at a time."""
        with _opened(file) as opened:
            recording = AudioFile(opened)  # First, so that a bad file overwrites nothing.
            if _is_same_file(opened, destination):
                raise InvalidInputError(f"{destination} is the file being read: write to another")
            pipeline = AudioPreprocessingPipeline([*self._stages, ResampleStage()])
            with soundfile.SoundFile(
                destination, "w", SAMPLE_RATE, 1, "PCM_16", format="WAV"
            ) as wav:
                for (audio,) in pipeline.blocks(recording):
                    wav.write(audio)

    def blocks(self, file: Recording, split_channels: bool = False) -> Iterator[list[Audio]]:
        """Each item holds the next audio of every chosen track's mix, or of every channel.

        Items are empty while a quiet file is searched for its peak, so that a caller can give up.
        """
        stages = copy.deepcopy(self._stages)
        for stage in stages:
            if isinstance(stage, GainNormalizeStage):
                for _ in fit_gain(stage, file):
                    yield [NO_AUDIO] * output_count(file, split_channels)
        tracks = [
            _TrackPipeline(file, number, stages, split_channels) for number in file.track_channels
        ]
        while running := [track for track in tracks if not track.has_ended]:
            # The track that is furthest behind goes next, so that little audio has to be buffered.
            behind = min(running, key=lambda track: track.position_s)
            outputs = {behind: behind.step()}
            for track in tracks:
                if track.has_ended and track is not behind:
                    outputs[track] = track.pad_to(behind.position_s)
            yield [audio for track in tracks for audio in outputs.get(track, track.nothing)]
        yield [audio for track in tracks for audio in track.flush()]


class _TrackPipeline:
    """One sound track's way through the stages, mixed or channel by channel."""

    def __init__(
        self, file: Recording, number: int, stages: Sequence[Stage], split_channels: bool
    ) -> None:
        self._file = file
        self._blocks = file.track_blocks(number)
        self._split_channels = split_channels
        count = file.track_channels[number] if split_channels else 1
        if not any(isinstance(stage, SurroundMixStage) for stage in stages) and any(
            isinstance(stage, ResampleStage) for stage in stages
        ):
            stages = [SurroundMixStage(), *stages]
        copies = [copy.deepcopy(stages) for _ in range(count)]
        self._mixers = [stage for stage in copies[0] if isinstance(stage, SurroundMixStage)]
        self._preprocessors = [StreamingPreprocessor(each) for each in copies]
        self.nothing = [NO_AUDIO] * count
        self.position_s = 0.0
        self.has_ended = False

    def step(self) -> list[Audio]:
        block = next(self._blocks, None)
        self.has_ended = block is None
        return self._process(block) if block and len(block.samples) else self.nothing

    def pad_to(self, position_s: float) -> list[Audio]:
        """Silence after the track's end, so that the other tracks need not wait for it."""
        frames = int((position_s - self.position_s) * SAMPLE_RATE)
        if frames <= 0:
            return self.nothing
        return self._process(TrackBlock(np.zeros((frames, 1), np.float32), SAMPLE_RATE))

    def flush(self) -> list[Audio]:
        return [preprocessor.flush() for preprocessor in self._preprocessors]

    def _process(self, block: TrackBlock) -> list[Audio]:
        samples, rate, layout = block
        frames, channels = samples.shape
        self.position_s += frames / rate
        if self._split_channels:
            inputs = _distinct_channels(samples, len(self._preprocessors))
        else:
            inputs = [samples]
            for mixer in self._mixers:
                mixer.layout = layout
            if channels > 2 and len(layout) != channels:
                self._file.note_unknown_layout(channels)
        return [
            preprocessor.process_samples(audio, rate)
            for preprocessor, audio in zip(self._preprocessors, inputs, strict=True)
        ]


def _opened(file: BinaryIO | Path | str) -> AbstractContextManager[BinaryIO]:
    return Path(file).open("rb") if isinstance(file, Path | str) else nullcontext(file)


def _is_same_file(file: BinaryIO, other: BinaryIO | Path | str) -> bool:
    with suppress(OSError):  # One of them is not on the disk.
        if isinstance(other, Path | str):
            return os.path.samestat(os.fstat(file.fileno()), Path(other).stat())
    return file is other


def output_count(file: Recording, split_channels: bool) -> int:
    """The length of each item of `AudioPreprocessingPipeline.blocks`."""
    return file.channels if split_channels else len(file.track_channels)


def fit_gain(stage: GainNormalizeStage, file: Recording) -> Iterator[None]:
    """Read until the file proves loud enough for the usual cap on gain, as most do at once."""
    stage.allow_for_faint_sounds()
    peak = 0.0
    for number in file.track_channels:
        for samples, *_ in file.track_blocks(number):
            if len(samples):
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
