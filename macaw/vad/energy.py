"""The energy pre-filter: the cheap test that keeps an idle line away from Silero."""

import math

import numpy as np

from macaw.audio import Audio

MAX_FLATNESS = 0.8
_POWER_FLOOR = 1e-12
# The periods of pitches from 400 down to 70 Hz, in samples, and how well a voice repeats.
_PITCH_PERIODS = slice(40, 228)
_VOICED_CORRELATION = 0.45


def level_dbfs(frame: Audio) -> float:
    return 10 * math.log10(float(frame.dot(frame)) / len(frame) + _POWER_FLOOR)


def spectral_flatness(frame: Audio) -> float:
    """From 0 for a tone to 1 for a click. On magnitudes, where white noise scores about 0.85."""
    magnitudes = np.abs(np.fft.rfft(frame)) + _POWER_FLOOR
    return (
        math.exp(np.log(magnitudes).sum() / len(magnitudes))
        * len(magnitudes)
        / float(magnitudes.sum())
    )


def may_be_speech(frame: Audio, frame_dbfs: float, threshold_dbfs: float) -> bool:
    return frame_dbfs >= threshold_dbfs and spectral_flatness(frame) <= MAX_FLATNESS


def is_voiced(frame: Audio) -> bool:
    """Whether it has a pitch. The spectrum is flattened a little, or a resonance would pass."""
    correlations = np.fft.irfft(np.abs(np.fft.rfft(frame, 2 * len(frame))) ** 1.5)
    return bool(correlations[_PITCH_PERIODS].max() > _VOICED_CORRELATION * correlations[0])
