"""The second stage: removing a constant offset."""

import functools

import numpy as np
from numpy.typing import NDArray
from scipy.signal import butter, lfilter

from macaw.audio.downmix import DownmixStage
from macaw.audio.stage import Audio, Stage


class DCRemoveStage(Stage):
    """A second-order Butterworth high-pass."""

    def __init__(self, cutoff_hz: float = 20.0) -> None:
        self._cutoff_hz = cutoff_hz
        self._state = np.zeros(2)
        self._downmix = DownmixStage()

    def process(self, audio: Audio, rate: int) -> tuple[Audio, int]:
        audio, _ = self._downmix.process(audio, rate)
        if not len(audio):
            return audio, rate
        # With one section, `lfilter` is the same filter as `sosfilt` at a quarter of the overhead.
        filtered, self._state = lfilter(*_high_pass(self._cutoff_hz, rate), audio, zi=self._state)
        if abs(self._state[0]) < 1e-100:  # Digital silence would decay into slow denormals.
            self._state[:] = 0
        return filtered.astype(np.float32), rate


@functools.lru_cache(maxsize=16)
def _high_pass(cutoff_hz: float, rate: int) -> tuple[NDArray[np.float64], ...]:
    return tuple(butter(2, cutoff_hz, "highpass", fs=rate))
