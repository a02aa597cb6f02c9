"""Finds a telephone's key presses: two steady tones, one of four low and one of four high."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from macaw.audio.stage import SAMPLE_RATE, Audio

KEYS = "123A456B789C*0#D"
ROW_HZ = (697, 770, 852, 941)
COLUMN_HZ = (1209, 1336, 1477, 1633)

_WINDOW_SAMPLES = 384
_STEP_SAMPLES = 64
_WINDOW = np.hanning(_WINDOW_SAMPLES).astype(np.float32)
_FFT_SAMPLES = 2048
_BIN_HZ = SAMPLE_RATE / _FFT_SAMPLES
_TONE_BINS = round(70 / _BIN_HZ)
_HUM_BINS = round(120 / _BIN_HZ)
# A keypad may be off by 1.5 %, and a line may favour one tone by 8 dB.
_MAX_DEVIATION = 0.024
_MAX_TWIST = 10.0
_MIN_POWER = 10 ** (-48 / 10)
# A voice has other harmonics beside any two that fit, and its pitch moves.
_MIN_TONE_SHARE = 0.92
# No key is a note and its octave, as a whistle or a crow may be.
_OCTAVE_MARGIN = 0.025
# A tone of 40 ms fills at least so many windows. A gap of 10 ms spoils fewer than the second.
_PRESS_STEPS = 6
_RELEASE_STEPS = 9


class DtmfDetector:
    def __init__(self) -> None:
        self._tail = np.zeros(_WINDOW_SAMPLES - _STEP_SAMPLES, np.float32)
        self._latest: str | None = None
        self._latest_steps = 0
        self._held: str | None = None
        self._released_steps = 0

    def process(self, frame: Audio) -> list[tuple[str, int]]:
        """Each new press, and how many ms before the end of this 16 kHz frame it began."""
        audio = np.concatenate([self._tail, frame])
        self._tail = audio[len(frame) :]
        keys = _keys_in(sliding_window_view(audio, _WINDOW_SAMPLES)[::_STEP_SAMPLES])
        presses = []
        for index, key in enumerate(keys, 1):
            self._latest_steps = self._latest_steps + 1 if key == self._latest else 1
            self._latest = key
            self._released_steps = 0 if key == self._held else self._released_steps + 1
            if self._released_steps >= _RELEASE_STEPS:
                self._held = None
            if key and key != self._held and self._latest_steps == _PRESS_STEPS:
                self._held, self._released_steps = key, 0
                steps = len(keys) - index + _PRESS_STEPS - 2
                ago_samples = steps * _STEP_SAMPLES + _WINDOW_SAMPLES
                presses.append((key, ago_samples * 1000 // SAMPLE_RATE))
        return presses


def _keys_in(windows: Audio) -> list[str | None]:
    is_loud = np.vecdot(windows, windows) >= _MIN_POWER * _WINDOW_SAMPLES
    if not is_loud.any():
        return [None] * len(windows)
    spectra = np.abs(fft.rfft(windows * _WINDOW, _FFT_SAMPLES)) ** 2
    rows, low_hz, low = _strongest_tones(spectra, ROW_HZ)
    columns, high_hz, high = _strongest_tones(spectra, COLUMN_HZ)
    is_pure = low + high > _MIN_TONE_SHARE * spectra[:, _HUM_BINS:].sum(axis=1)
    is_pure &= np.abs(high_hz / low_hz - 2) > _OCTAVE_MARGIN
    is_key = is_loud & is_pure & (np.maximum(low, high) < _MAX_TWIST * np.minimum(low, high))
    numbers = 4 * rows + columns
    return [KEYS[number] if fits else None for number, fits in zip(numbers, is_key, strict=True)]


def _strongest_tones(
    spectra: Audio, tones_hz: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray, Audio]:
    """For each window, which tone is nearest, the peak, and its power: 0 if out of tune."""
    first, end = round(0.94 * tones_hz[0] / _BIN_HZ), round(1.06 * tones_hz[-1] / _BIN_HZ)
    peaks = first + spectra[:, first:end].argmax(axis=1)[:, None]
    deviations = np.abs(peaks * _BIN_HZ / tones_hz - 1)
    around = np.take_along_axis(spectra, peaks + np.arange(-_TONE_BINS, _TONE_BINS + 1), axis=1)
    powers = around.sum(axis=1) * (deviations.min(axis=1) < _MAX_DEVIATION)
    return deviations.argmin(axis=1), peaks[:, 0] * _BIN_HZ, powers
