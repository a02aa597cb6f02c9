"""Several channels to one, without losing a signal that is inverted on one of them."""

import numpy as np
from scipy.signal import lfilter

from macaw.audio.stage import Audio

_SMOOTHING_S = 0.1
# Shares of the power that the average of unrelated channels would have.
_FADE_FROM_SHARE = 0.2
_CANCELLED_SHARE = 0.1
_POWER_FLOOR = 1e-20


class Downmixer:
    """Averages, and fades to a single channel for as long as the average cancels out."""

    def __init__(self, channels: int, rate: int) -> None:
        self.channels = channels
        self._decay = np.exp(-1 / (_SMOOTHING_S * rate))
        self._state = np.zeros((1 + channels, 1))

    def mix(self, audio: Audio) -> Audio:
        total = sum(audio.T[1:], start=audio.T[0])
        powers = np.square([total, *audio.T]) + _POWER_FLOOR
        powers, self._state = lfilter([1], [1, -self._decay], powers, zi=self._state)
        share = powers[0] / sum(powers[1:])
        average: Audio = total / self.channels
        if share.min() >= _FADE_FROM_SHARE:
            return average
        # Not the loudest: between two mirrored channels that would flip the sign at random.
        first_strong = (powers[1:] >= powers[1:].max(axis=0) / 8).argmax(axis=0)
        single: Audio = audio[np.arange(len(audio)), first_strong]
        fade = np.interp(share, [_CANCELLED_SHARE, _FADE_FROM_SHARE], [1, 0]).astype(np.float32)
        average += fade * (single - average)
        return average
