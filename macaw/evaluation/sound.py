"""A clip's audio at 16 kHz, a block at a time, and the quiet that goes around it."""

import io
import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import soundfile
from scipy.signal import lfilter

from macaw.audio import (
    SAMPLE_RATE,
    Audio,
    AudioFile,
    AudioLimits,
    AudioPreprocessingPipeline,
    ResampleStage,
    TrackChoice,
)
from macaw.errors import InvalidInputError
from macaw.evaluation.clips import Clip

_NO_LENGTH_LIMIT = AudioLimits(max_duration_s=math.inf)


class ClipAudio:
    """Has one speaker, or one for each channel or track."""

    def __init__(self, clip: Clip, track: TrackChoice, split_channels: bool) -> None:
        self._clip = clip
        self._track: TrackChoice = "all" if split_channels and track is None else track
        self._split_channels = split_channels

    @property
    def speaker_count(self) -> int:
        with self._opened() as file:
            return file.channels if self._split_channels else len(file.track_channels)

    def blocks(self, speaker: int) -> Iterator[Audio]:
        clip, position = self._clip, 0
        first = round(clip.start_s * SAMPLE_RATE)
        end = first + (math.inf if clip.duration_s is None else clip.duration_s * SAMPLE_RATE)
        pipeline = AudioPreprocessingPipeline([ResampleStage()])
        with self._opened() as file:
            for outputs in pipeline.blocks(file, self._split_channels):
                audio = outputs[speaker]
                kept = audio[max(0, first - position) : round(min(len(audio), end - position))]
                if len(kept):
                    yield kept
                position += len(audio)
                if position >= end:
                    return
        if first and position <= first:
            raise InvalidInputError("the offset is past the end of the file", param="file")
        if math.inf > end > 100 * position:
            message = (
                "the clip is far longer than the file; for milliseconds, add (ms) to the header"
            )
            raise InvalidInputError(message, param="file")

    def as_wav(self) -> bytes:
        """With a channel for each speaker."""
        speakers = [
            np.concatenate([np.zeros(0, np.float32), *self.blocks(speaker)])
            for speaker in range(self.speaker_count)
        ]
        length = max(map(len, speakers))
        return wav(np.stack([np.pad(each, (0, length - len(each))) for each in speakers], axis=1))

    @contextmanager
    def _opened(self) -> Iterator[AudioFile]:
        with self._clip.path.open("rb") as file:
            yield AudioFile(file, _NO_LENGTH_LIMIT, self._track)


def wav(audio: Audio) -> bytes:
    file = io.BytesIO()
    soundfile.write(file, audio, SAMPLE_RATE, "PCM_16", format="WAV")
    return file.getvalue()


def room_noise(duration_s: float, seed: int = 0, level_dbfs: float = -70) -> Audio:
    white = np.random.default_rng(seed).normal(size=round(duration_s * SAMPLE_RATE))
    noise = lfilter([1], [1, -0.95], white)
    return np.asarray(noise * 10 ** (level_dbfs / 20) / noise.std(), np.float32)
