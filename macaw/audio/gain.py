"""The third stage: bringing audio to a steady level."""

import math
from collections import deque

import numpy as np

from macaw.audio.downmix import DownmixStage
from macaw.audio.stage import FRAME_SAMPLES, NO_AUDIO, Audio, Stage

_STEPS = np.arange(1, FRAME_SAMPLES + 1, dtype=np.float32)
_PEAK_DECAY_PER_FRAME = 0.997
_MAX_FILE_GAIN = 1000.0
_TARGET_DBFS = -3.0
# A peak no longer counts once the sound has stayed 20 dB under it for longer than a dip within a
# word, and then rises 15 dB: a pause does not rise, and neither does an echo.
_SOFT_SHARE = 10 ** (-20 / 20)
_SOFT_FRAMES = 10
_RISE = 10 ** (15 / 20)
# Just enough for speech to pass the energy gate.
_FAINT_TARGET = 10 ** (-16 / 20)
_FAINT_MAX_GAIN = 40.0


class GainNormalizeStage(Stage):
    """Brings a slowly decaying peak to the target. Gives whole frames on the same grid as VAD.

    A much softer sound that follows a loud one starts a peak of its own.
    """

    def __init__(self, target_dbfs: float = _TARGET_DBFS, max_gain: float = 10.0) -> None:
        self._target: float = 10 ** (target_dbfs / 20)
        self._max_gain = max_gain
        self._downmix = DownmixStage()
        self._peak = 0.0
        self._soft_peaks: deque[float] = deque(maxlen=_SOFT_FRAMES)
        self._soft_floor = math.inf
        self._faint_max_gain = 0.0
        self._follows_faint_sound = False
        self._gain: float | None = None
        self._partial_frame = NO_AUDIO
        self._frame_samples = FRAME_SAMPLES
        """Fewer after a flush, until the stream is back on the grid."""

    def reaches_target(self, peak: float) -> bool:
        return peak * self._max_gain >= self._target

    def allow_for(self, peak: float) -> None:
        """Raise the cap on gain for a recording whose highest peak is known."""
        wanted_gain = self._target / max(peak, self._target / _MAX_FILE_GAIN)
        self._max_gain = max(self._max_gain, wanted_gain)

    def allow_for_faint_sounds(self) -> None:
        """Let faint speech after a loud sound have the gain that it would get in its own file."""
        self._faint_max_gain = _FAINT_MAX_GAIN

    def process(self, audio: Audio, rate: int) -> tuple[Audio, int]:
        audio, _ = self._downmix.process(audio, rate)
        audio = np.concatenate([self._partial_frame, audio], dtype=np.float32)
        done = 0
        while done + self._frame_samples <= len(audio):
            frame = audio[done : done + self._frame_samples]
            frame *= self.gain_for(frame)
            done += self._frame_samples
            self._frame_samples = FRAME_SAMPLES
        self._partial_frame = audio[done:].copy()
        return audio[:done], rate

    def flush(self) -> Audio:
        tail, self._partial_frame = self._partial_frame, NO_AUDIO
        if len(tail):
            tail *= self.gain_for(tail)
            self._frame_samples -= len(tail)
        return tail

    def gain_for(self, frame: Audio) -> Audio | float:
        """Step over the next frame, and give its gain: one for all samples, or one for each."""
        magnitudes = np.abs(frame)
        peak = float(magnitudes[magnitudes.argmax()])  # A third of the cost of `max`.
        # A sample past full scale weighs on the following frames no more than a click would.
        self._peak = max(peak, min(self._peak, 1.0) * _PEAK_DECAY_PER_FRAME)
        self._follow_soft_sound(peak)
        gain = self._target / max(self._peak, self._target / self._max_gain)
        if self._follows_faint_sound and self._faint_max_gain:
            gain = max(gain, _FAINT_TARGET / max(self._peak, _FAINT_TARGET / self._faint_max_gain))
        earlier_gain, self._gain = self._gain or gain, gain
        if gain == earlier_gain:
            return gain
        steps = _STEPS[: len(frame)]
        if gain > earlier_gain:
            return earlier_gain + steps * np.float32((gain - earlier_gain) / len(frame))
        # The gentlest ramp down that lets no sample pass the target.
        allowed = self._target / np.maximum(magnitudes, self._target / earlier_gain)
        slope = ((earlier_gain - allowed) / steps).max()
        ramp: Audio = np.maximum(earlier_gain - steps * slope, gain).clip(max=allowed)
        return ramp

    def _follow_soft_sound(self, peak: float) -> None:
        if peak >= self._peak * _SOFT_SHARE:
            self._follows_faint_sound &= peak < _FAINT_TARGET / self._max_gain
            self._soft_peaks.clear()
            self._soft_floor = math.inf
            return
        self._soft_peaks.append(peak)
        self._soft_floor = min(self._soft_floor, peak)
        if len(self._soft_peaks) == _SOFT_FRAMES and peak > self._soft_floor * _RISE:
            self._peak = max(self._soft_peaks)
            self._follows_faint_sound = True


def at_target_peak(audio: Audio) -> Audio:
    """One gain for a whole piece, as an engine gets it.

    The stage's moving gain suits VAD, but it flattens the start of a word after a pause, and
    engines then mishear short words.
    """
    peak = float(np.abs(audio).max(initial=0))
    return audio * np.float32(10 ** (_TARGET_DBFS / 20) / peak) if peak > 1e-9 else audio
