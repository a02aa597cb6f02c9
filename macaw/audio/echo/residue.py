"""Judges what is left of a frame once its echo has been subtracted.

Some echo always is, and the gain stage would raise it until VAD took it for speech.
"""

from collections import deque

import numpy as np
from scipy import fft

from macaw.audio.echo.source import power
from macaw.audio.stage import FRAME_SAMPLES, Audio

_BAND_EDGES = np.array([3, 10, 17, 25, 34, 45, 58, 74, 92, 112, 136, 190])
_WINDOW = np.interp(range(FRAME_SAMPLES), [-1, 48, 463, 512], [0, 1, 1, 0]).astype(np.float32)
# In a band, this share of the echo may be left, and noise may be this far over the quietest frame.
_LEFT_SHARE = 0.25
_NOISE_MARGIN = 4
# Speech must rise further to begin, unless the echo has lately been cancelled well.
_ONSET_MARGIN = 6
_MAX_ONSET_SHARE = 1.5
# A codec or a loudspeaker spreads this share of the echo over other bands.
_SPREAD_SHARE = 0.02
_ECHO_DECAY = 0.6
# The soft ends of words pass too: this many frames after speech of at least two.
_HOLD_FRAMES = 6
_BACKGROUND_FRAMES = 94
# Nothing under -80 dBFS becomes a turn.
_LEAST_POWER = 1e-8


class Background:
    """A line's own noise: its quietest frame of the last three seconds."""

    def __init__(self) -> None:
        self._frames = deque([np.zeros(FRAME_SAMPLES, np.float32)], _BACKGROUND_FRAMES)
        self._powers = deque([0.0], _BACKGROUND_FRAMES)
        self._random = np.random.default_rng(0)

    @property
    def power(self) -> float:
        return max(_LEAST_POWER, min(self._powers))

    @property
    def frame(self) -> Audio:
        return self._frames[self._powers.index(min(self._powers))]

    def add(self, frame: Audio) -> None:
        self._frames.append(frame)
        self._powers.append(power(frame))

    def is_exceeded_by(self, frame: Audio) -> bool:
        return power(frame) > 1.5 * self.power

    def imitation(self) -> Audio:
        """Stands in for echo. Plain zeros would make the noise after them look like an onset."""
        phases = np.exp(2j * np.pi * self._random.random(FRAME_SAMPLES // 2 + 1))
        noise: Audio = fft.irfft(fft.rfft(self.frame) * phases).astype(np.float32)
        return noise


class SpeechDetector:
    def __init__(self, background: Background) -> None:
        self._background = background
        self._echo_bands = np.zeros(len(_BAND_EDGES), np.float32)
        self._leak = 1.0
        """The share of the echo that was left in the latest frames without speech."""
        self._speech_frames = 0
        self._held_frames = 0

    @property
    def holds_speech(self) -> bool:
        return bool(self._speech_frames or self._held_frames)

    def step(self, rest: Audio, echo: Audio) -> None:
        """Speech is whatever the echo and the background cannot account for."""
        spectra = fft.rfft(np.stack([rest, echo, self._background.frame]) * _WINDOW)
        left, echoed, noise = np.add.reduceat(np.abs(spectra) ** 2, _BAND_EDGES, axis=1)
        self._echo_bands = np.maximum(echoed, _ECHO_DECAY * self._echo_bands)
        onset_share = min(_ONSET_MARGIN * self._leak, _MAX_ONSET_SHARE)
        share = _LEFT_SHARE if self._held_frames else max(_LEFT_SHARE, onset_share)
        excess = (left - share * self._echo_bands - _NOISE_MARGIN * noise).clip(min=0).sum()
        least_noise = _LEAST_POWER * FRAME_SAMPLES**2 / 2
        is_speech = excess > _SPREAD_SHARE * self._echo_bands.sum() + noise.sum() + least_noise
        if echoed.sum() < 10 * (noise.sum() + least_noise):  # The path may change meanwhile.
            self._leak = min(1.0, self._leak + 0.01)
        elif not is_speech:
            self._leak += 0.2 * (min(1.0, left.sum() / echoed.sum()) - self._leak)
        self._held_frames = (
            _HOLD_FRAMES if self._speech_frames >= 2 else max(0, self._held_frames - 1)
        )
        self._speech_frames = self._speech_frames + 1 if is_speech else 0
