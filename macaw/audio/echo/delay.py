"""Finds whether a channel repeats a source, and how late.

An echo keeps the same phase against its source from frame to frame, at every frequency. Two
voices do not. So phase differences are summed for each possible delay, and only an echo's add up.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from macaw.audio.echo.source import MAX_DELAY_SAMPLES
from macaw.audio.stage import FRAME_SAMPLES, Audio

_STEP_SAMPLES = FRAME_SAMPLES // 2
_STEP_COUNT = MAX_DELAY_SAMPLES // _STEP_SAMPLES
SEARCHED_SAMPLES = FRAME_SAMPLES + (_STEP_COUNT - 1) * _STEP_SAMPLES
"""This much of the source is compared with a frame, which finds delays of up to 750 ms."""
# 250 to 3,500 Hz, which any telephone line carries.
_BINS = slice(8, 112)
_BIN_COUNT = _BINS.stop - _BINS.start
_WINDOW = np.sin(np.pi * (np.arange(FRAME_SAMPLES) + 0.5) / FRAME_SAMPLES).astype(np.float32)
_SMOOTHING = np.full(9, 1 / 9, np.float32)
# A frequency counts by half when it is this far over the line's noise.
_NOISE_MARGIN = 4
# Two lines' hums keep their phase too. So a source counts only where it rises over its own quietest
# frame by that margin, and over -56 dBFS.
_MIN_SOURCE_POWER = 10 ** (-56 / 10)
_DECAY = 0.94
# In standard deviations of what unrelated noises would score. Unrelated voices reach 6.
_MIN_SCORE = 8.0


class DelayFinder:
    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._sums = np.zeros((_STEP_COUNT, _BIN_COUNT), np.complex64)
        self._chance = np.zeros((_STEP_COUNT, _BIN_COUNT), np.float32)
        """The square that each sum has by chance, on average."""
        self._variances = np.zeros(_STEP_COUNT, np.float32)

    def step(self, frame: Audio, noise: Audio, source: Audio) -> int | None:
        """The delay in samples, once it is certain. `source` ends where `frame` does."""
        earlier = sliding_window_view(source, FRAME_SAMPLES)[::-_STEP_SAMPLES]
        levels = np.vecdot(earlier, earlier) / FRAME_SAMPLES
        steps = np.flatnonzero(levels > max(_NOISE_MARGIN * levels.min(), _MIN_SOURCE_POWER))
        if not len(steps):
            return None
        near, far = _spectrum(frame), _spectrum(earlier[steps])
        powers = np.abs(near) ** 2 + 1e-20
        noise_powers = np.convolve(np.abs(_spectrum(noise)) ** 2, _SMOOTHING, "same")
        weights = powers / (powers + _NOISE_MARGIN * noise_powers)
        self._sums *= _DECAY
        self._chance *= _DECAY**2
        self._variances *= _DECAY**4
        self._sums[steps] += far.conj() / (np.abs(far) + 1e-20) * (near * weights / powers**0.5)
        self._variances[steps] += 2 * self._chance[steps] @ weights**2
        self._chance[steps] += weights**2
        excess = np.vecdot(self._sums, self._sums).real - self._chance.sum(axis=1)
        scores = excess / np.sqrt(self._variances + 4)
        if scores.max() < _MIN_SCORE:
            return None
        best = int(excess.argmax())
        spectrum = np.pad(self._sums[best], (_BINS.start, 0))
        offset = int(np.abs(fft.ifft(spectrum, FRAME_SAMPLES)).argmax())
        return best * _STEP_SAMPLES + (offset + _STEP_SAMPLES) % FRAME_SAMPLES - _STEP_SAMPLES


def _spectrum(frames: Audio) -> np.ndarray:
    spectrum: np.ndarray = fft.rfft(frames * _WINDOW)[..., _BINS]
    return spectrum
