"""Several channels to one, without losing a signal that is inverted on one of them."""

import numpy as np
from scipy.signal import lfilter

from macaw.audio.stage import Audio, Stage, as_audio

_SMOOTHING_S = 0.1
# Shares of the power that the average of unrelated channels would have.
_FADE_FROM_SHARE = 0.2
_CANCELLED_SHARE = 0.1
_POWER_FLOOR = 1e-20


class DownmixStage(Stage):
    """Averages, and fades to a single channel for as long as the average cancels out.

    The stages that work on mono floats start with it, so they can come in any order.
    """

    def __init__(self) -> None:
        self._rate = 0
        self._state = np.zeros((0, 1))

    def process(self, audio: Audio, rate: int) -> tuple[Audio, int]:
        audio = as_audio(audio)
        if audio.size == len(audio):
            return audio.ravel(), rate
        state_shape = (1 + audio.shape[1], 1)
        if (rate, state_shape) != (self._rate, self._state.shape):
            self._rate, self._state = rate, np.zeros(state_shape)
        return self._mix(audio), rate

    def _mix(self, audio: Audio) -> Audio:
        decay = np.exp(-1 / (_SMOOTHING_S * self._rate))
        total = sum(audio.T[1:], start=audio.T[0])
        powers = np.square([total, *audio.T]) + _POWER_FLOOR
        powers, self._state = lfilter([1], [1, -decay], powers, zi=self._state)
        share = powers[0] / sum(powers[1:])
        average: Audio = total / audio.shape[1]
        if share.min() >= _FADE_FROM_SHARE:
            return average
        # Not the loudest: between two mirrored channels that would flip the sign at random.
        first_strong = (powers[1:] >= powers[1:].max(axis=0) / 8).argmax(axis=0)
        single: Audio = audio[np.arange(len(audio)), first_strong]
        fade = np.interp(share, [_CANCELLED_SHARE, _FADE_FROM_SHARE], [1, 0]).astype(np.float32)
        average += fade * (single - average)
        return average
