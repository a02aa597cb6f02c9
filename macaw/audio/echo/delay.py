"""Finds whether a channel repeats a source, and how late.

An echo keeps the same phase against its source from frame to frame, at every frequency. Two
voices do not. So phase differences are summed for each possible delay, and only an echo's add up.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from macaw.audio.echo.source import FRAME_SAMPLES
from macaw.audio.stage import Audio

_STEP_SAMPLES = FRAME_SAMPLES // 2
_STEP_COUNT = 48
SEARCHED_SAMPLES = FRAME_SAMPLES + (_STEP_COUNT - 1) * _STEP_SAMPLES
"""This much of the source is compared with a frame, which finds delays of up to 750 ms."""
# 250 to 3,500 Hz, which any telephone line carries.
_BINS = slice(8, 112)
_BIN_COUNT = _BINS.stop - _BINS.start
_WINDOW = np.sin(np.pi * (np.arange(FRAME_SAMPLES) + 0.5) / FRAME_SAMPLES).astype(np.float32)
_SMOOTHING = np.full(9, 1 / 9, np.float32)
# A frequency counts by half when it is this far over the line's noise.
_NOISE_MARGIN = 4
_DECAY = 0.94
# In standard deviations of what unrelated noises would score. Unrelated voices reach 6.
_MIN_SCORE = 8.0


class DelayFinder:
    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._sums = np.zeros((_STEP_COUNT, _BIN_COUNT), np.complex64)
        self._chance = np.zeros(_BIN_COUNT)
        """The square that each sum has by chance, on average."""
        self._variance = 0.0

    def step(self, frame: Audio, noise: Audio, source: Audio) -> int | None:
        """The delay in samples, once it is certain. `source` ends where `frame` does."""
        near = _spectrum(frame)
        powers = np.abs(near) ** 2 + 1e-20
        noise_powers = np.convolve(np.abs(_spectrum(noise)) ** 2, _SMOOTHING, "same")
        weights = powers / (powers + _NOISE_MARGIN * noise_powers)
        earlier = _spectrum(sliding_window_view(source, FRAME_SAMPLES)[::-_STEP_SAMPLES])
        self._sums *= _DECAY
        self._sums += (
            earlier.conj() * (1 / (np.abs(earlier) + 1e-20)) * (near * weights / powers**0.5)
        )
        self._chance *= _DECAY**2
        self._variance = self._variance * _DECAY**4 + 2 * self._chance.dot(weights**2)
        self._chance += weights**2
        squares = np.vecdot(self._sums, self._sums).real
        best = int(squares.argmax())
        if squares[best] - self._chance.sum() < _MIN_SCORE * (self._variance + 1) ** 0.5:
            return None
        spectrum = np.pad(self._sums[best], (_BINS.start, 0))
        offset = int(np.abs(fft.ifft(spectrum, FRAME_SAMPLES)).argmax())
        return best * _STEP_SAMPLES + (offset + _STEP_SAMPLES) % FRAME_SAMPLES - _STEP_SAMPLES


def _spectrum(frames: Audio) -> np.ndarray:
    spectrum: np.ndarray = fft.rfft(frames * _WINDOW)[..., _BINS]
    return spectrum
