"""The energy pre-filter: the cheap test that keeps an idle line away from Silero."""

import math

import numpy as np

from macaw.audio import Audio

MAX_FLATNESS = 0.8
_POWER_FLOOR = 1e-12
_FLOOR_RISE_DB = 0.05
_SOUND_OVER_FLOOR_DB = 10
# The periods of pitches from 400 down to 70 Hz, in samples, and how well a voice repeats.
_PITCH_PERIODS = slice(40, 228)
_VOICED_CORRELATION = 0.45


def level_dbfs(frame: Audio) -> float:
    return 10 * math.log10(float(frame.dot(frame)) / len(frame) + _POWER_FLOOR)


class NoiseFloor:
    """Falls at once to the quietest frame, and rises slowly."""

    def __init__(self, lowest_dbfs: float | None = None) -> None:
        self._lowest_dbfs = lowest_dbfs or -math.inf
        self._floor_dbfs = lowest_dbfs or math.inf

    def stands_out(self, frame_dbfs: float) -> bool:
        """Takes the level of each frame in turn."""
        self._floor_dbfs = max(
            self._lowest_dbfs, min(self._floor_dbfs + _FLOOR_RISE_DB, frame_dbfs)
        )
        return frame_dbfs > self._floor_dbfs + _SOUND_OVER_FLOOR_DB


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
