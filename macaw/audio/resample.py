"""The first stage: `scipy.signal.resample_poly`, with its history carried between calls."""

import functools
import math

import numpy as np
from scipy.signal import firwin

from macaw.audio.downmix import DownmixStage
from macaw.audio.stage import NO_AUDIO, SAMPLE_RATE, Audio, Stage

_ZERO_CROSSINGS = 10
# An odd rate such as 191,999 Hz would need millions of taps, so its phases are rounded to this
# many for each zero crossing. No usual rate comes near it.
_MAX_PHASES = 4096
_BATCH_SAMPLES = 1024


class ResampleStage(Stage):
    """To mono at `SAMPLE_RATE`. Holds back about ten samples, which need input still to come."""

    def __init__(self) -> None:
        self._rate = SAMPLE_RATE
        self._resampler: _Resampler | None = None
        self._downmix = DownmixStage()

    def process(self, audio: Audio, rate: int) -> tuple[Audio, int]:
        if not len(audio):
            return NO_AUDIO, SAMPLE_RATE
        if rate != self._rate:
            tail = self.flush()
            self._rate = rate
            self._resampler = None if rate == SAMPLE_RATE else _Resampler(rate)
            return np.concatenate([tail, self.process(audio, rate)[0]]), SAMPLE_RATE
        mono, _ = self._downmix.process(audio, rate)
        return self._resampler.process(mono) if self._resampler else mono, SAMPLE_RATE

    def flush(self) -> Audio:
        return self._resampler.flush() if self._resampler else NO_AUDIO


class _Resampler:
    def __init__(self, rate: int) -> None:
        common = math.gcd(rate, SAMPLE_RATE)
        self._up, self._down = SAMPLE_RATE // common, rate // common
        self._taps = _taps_by_phase(self._up, self._down)
        self._reach = self._taps.shape[1] // 2
        self._history: Audio = np.zeros(self._reach, np.float32)
        self._position = 0
        """Where the next output's window starts in the history, in input samples times `up`."""

    def process(self, audio: Audio) -> Audio:
        history = np.concatenate([self._history, audio], dtype=np.float32)
        output = self._filter(history)
        used = min(self._position // self._up, max(0, len(history) - 2 * self._reach))
        self._history = history[used:].copy()
        self._position -= used * self._up
        return output

    def flush(self) -> Audio:
        return self._filter(np.pad(self._history, (0, self._reach)))

    def _filter(self, audio: Audio) -> Audio:
        """Every output still owed whose window lies inside `audio`."""
        rows, width = self._taps.shape
        window_count = len(audio) - width + 1
        positions = np.arange(self._position, window_count * self._up, self._down)
        if not len(positions):
            return NO_AUDIO
        self._position += len(positions) * self._down
        windows: Audio = np.ndarray((window_count, width), np.float32, audio, strides=(4, 4))
        output = np.empty(len(positions), np.float32)
        if self._up == 1:
            return np.vecdot(windows[positions[0] :: self._down], self._taps[0], out=output)
        starts, offsets = np.divmod(positions, self._up)
        phases = (offsets * (rows - 1) + self._up // 2) // self._up
        for first in range(0, len(output), _BATCH_SAMPLES):
            batch = slice(first, first + _BATCH_SAMPLES)
            np.vecdot(windows[starts[batch]], self._taps[phases[batch]], out=output[batch])
        return output


@functools.lru_cache(maxsize=16)
def _taps_by_phase(up: int, down: int) -> Audio:
    """A row for each position of an output from one input sample to the next, both included."""
    phases = min(up, math.ceil(_MAX_PHASES * up / max(up, down)))
    taps_per_crossing = phases * max(up, down) / up
    half = round(_ZERO_CROSSINGS * taps_per_crossing)
    kernel = firwin(2 * half + 1, 1 / taps_per_crossing, window=("kaiser", 5.0)) * phases
    reach = half // phases + 1
    offsets = np.arange(phases + 1)[:, None] - np.arange(-reach, reach + 1) * phases
    taps: Audio = np.pad(kernel, 2 * phases)[offsets + half + 2 * phases].astype(np.float32)
    return taps
