"""Writes a copy of a recording in which some spans are silence or a tone."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import BinaryIO

import numpy as np
import soundfile

from macaw.audio.files.file import AudioFile
from macaw.errors import InvalidInputError

_TONE_HZ = 1000
_TONE_AMPLITUDE = 0.1


def write_masked_copy(
    file: BinaryIO, destination: Path, spans_s: Sequence[tuple[float, float]], has_tone: bool
) -> None:
    """Of the main sound track, with its rate and channels, in 16 bits. No tags are copied."""
    recording = AudioFile(file)
    ((number, channels),) = recording.track_channels.items()
    with ExitStack() as stack:
        copy, position = None, 0
        for samples, rate, *_ in recording.track_blocks(number):
            if not len(samples):
                continue
            if copy is None:
                copy = stack.enter_context(_opened(destination, rate, channels))
            if (rate, samples.shape[1]) != (copy.samplerate, channels):
                raise InvalidInputError("its format changes midway: convert it to WAV first")
            times_s = (position + np.arange(len(samples))) / rate
            tone = has_tone * _TONE_AMPLITUDE * np.sin(2 * np.pi * _TONE_HZ * times_s)
            samples = np.nan_to_num(samples).clip(-1, 1)
            for span_s in spans_s:
                masked = slice(*np.searchsorted(times_s, span_s))
                samples[masked] = tone[masked, None]
            copy.write(samples)
            position += len(samples)
        if not position:
            raise InvalidInputError("it holds no sound")


def _opened(path: Path, rate: int, channels: int) -> soundfile.SoundFile:
    try:
        return soundfile.SoundFile(path, "w", rate, channels, "PCM_16")
    except soundfile.SoundFileError:
        raise InvalidInputError(
            f"{path.name} cannot hold {channels} channels at {rate} Hz: use .wav"
        ) from None
