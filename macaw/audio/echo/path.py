"""Learns how a source sounds once it has come back: a frequency-domain Kalman filter in blocks.

It weighs each frequency by how much of it is unexplained, so it learns little, and loses little,
while the near speaker talks.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from macaw.audio.echo.source import EchoSource, power
from macaw.audio.stage import FRAME_SAMPLES, Audio

# The filter starts this far before the echo's peak, and has a block for each share below.
_LEAD_SAMPLES = 96
_EXPECTED_SHARES = np.array([1, 0.1, 0.03, 0.02, 0.01], np.float32)[:, None]
_BLOCK_COUNT = len(_EXPECTED_SHARES)
# How much of its power the path is expected to change by in a frame.
_CHANGE = 0.01
_PHASES = (1j * np.linspace(0, np.pi, FRAME_SAMPLES + 1)).astype(np.complex64)
# A new delay must leave at most this share of a frame unexplained.
_REALIGNED_SHARE = 0.2


class EchoPath:
    def __init__(self, source: EchoSource, delay: int, power_gain: float) -> None:
        self._source = source
        self._offset = max(0, delay - _LEAD_SAMPLES)
        self._weights = np.zeros((_BLOCK_COUNT, FRAME_SAMPLES + 1), np.complex64)
        self._uncertainty = np.tile(2 * power_gain * _EXPECTED_SHARES, FRAME_SAMPLES + 1)
        self._least_change = self._uncertainty * np.float32(0.01)
        self._near_power = np.zeros(FRAME_SAMPLES + 1, np.float32)
        self._power_gain = power_gain
        self._drift_samples = 0.0

    def may_reach(self, end: int, least_power: float) -> bool:
        """Whether the source was loud enough to matter in the frame that ends here."""
        return power(self._heard(end)) * _BLOCK_COUNT * self._power_gain > least_power

    def step(self, frame: Audio, end: int) -> Audio:
        """Predicts the frame's echo, and then learns from the frame."""
        spectra = _spectra(self._heard(end))
        echo = self._filtered(spectra)
        error = fft.rfft(np.concatenate([np.zeros_like(frame), frame - echo]))
        self._near_power = 0.5 * (self._near_power + np.abs(error) ** 2)
        expected = self._uncertainty * np.abs(spectra) ** 2
        scale = 1 / (expected.sum(axis=0) + self._near_power + 1e-12)
        taps = fft.irfft(self._uncertainty * spectra.conj() * (scale * error))
        taps[:, FRAME_SAMPLES:] = 0
        self._weights += fft.rfft(taps)
        self._uncertainty *= (1 - _CHANGE) * (1 - 0.25 * scale * expected)
        self._uncertainty += _CHANGE * (np.abs(self._weights) ** 2 + self._least_change)
        self._follow_drift(echo, frame - echo)
        return echo

    def realign(self, frame: Audio, end: int, error_power: float) -> Audio | None:
        """The frame's echo, if a delay up to a frame away explains it far better.

        Clocks drift apart while the source is silent, and a jitter buffer moves in steps.
        """
        ends = (end - FRAME_SAMPLES, end, end + FRAME_SAMPLES)
        wide = np.concatenate([self._filtered(_spectra(self._heard(at, end))) for at in ends])
        energies = np.concatenate([[0], np.square(wide, dtype=np.float64).cumsum()])
        errors = energies[FRAME_SAMPLES:] - energies[:-FRAME_SAMPLES]
        errors -= 2 * np.correlate(wide, frame)
        start = int(errors[: FRAME_SAMPLES + self._offset + 1].argmin())
        echo = wide[start : start + FRAME_SAMPLES]
        if power(frame - echo) > min(_REALIGNED_SHARE * power(frame), error_power / 2):
            return None
        self._offset += FRAME_SAMPLES - start
        return echo

    def _follow_drift(self, echo: Audio, error: Audio) -> None:
        """An error in the shape of the echo's slope is a delay that is off by part of a sample."""
        slope, error = (echo[2:] - echo[:-2]) / 2, error[1:-1]
        early_samples = 0.5 * float(
            error.dot(slope) / (slope.dot(slope) + error.dot(error) + 1e-20)
        )
        self._drift_samples += early_samples
        whole = min(round(self._drift_samples), self._offset)
        self._offset -= whole
        self._drift_samples -= whole
        self._weights *= np.exp(_PHASES * (early_samples - whole))

    def _heard(self, end: int, now: int | None = None) -> Audio:
        """Nothing after `now` is read, as whether that has come depends on the sender's pace."""
        end -= self._offset
        audio = self._source.read(end - (_BLOCK_COUNT + 1) * FRAME_SAMPLES, end)
        if now is not None and end > now:
            audio[now - end :] = 0
        return audio

    def _filtered(self, spectra: np.ndarray) -> Audio:
        echo: Audio = fft.irfft((spectra * self._weights).sum(axis=0))[FRAME_SAMPLES:]
        return echo


def _spectra(audio: Audio) -> np.ndarray:
    """Of each two frames in a row, the newest first."""
    spectra: np.ndarray = fft.rfft(sliding_window_view(audio, 2 * FRAME_SAMPLES)[::-FRAME_SAMPLES])
    return spectra
