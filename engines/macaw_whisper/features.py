"""Whisper's log-mel spectrogram, computed for the clip alone and not for its padding."""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from macaw.engine import SAMPLE_RATE
from macaw_whisper.dimensions import Floats

HOP_SAMPLES = 160
_FFT_SAMPLES = 400
_RANGE_BELS = 8
MEL_RANGE = _RANGE_BELS / 4
_HANN = np.hanning(_FFT_SAMPLES + 1)[:-1].astype(np.float32)


def log_mel(audio: Floats, bands: int, frames: int) -> Floats:
    """[frames, bands] for the audio followed by digital silence."""
    margin = _FFT_SAMPLES // 2
    padded = np.pad(np.pad(audio, (0, _FFT_SAMPLES)), (margin, 0), "reflect")
    windows = sliding_window_view(padded, _FFT_SAMPLES)[::HOP_SAMPLES][:frames]
    # Only when it scales the result does NumPy stay in float32, which is four times as fast.
    spectrum = np.fft.rfft(windows * (_HANN * _FFT_SAMPLES), norm="forward")
    power = (spectrum.real**2 + spectrum.imag**2) @ _filters(bands)
    bels = np.full((frames, bands), -10, np.float32)
    bels[: len(power)] = np.log10(np.maximum(power, 1e-10))
    scaled: Floats = (np.maximum(bels, bels.max() - _RANGE_BELS) + 4) / 4
    return scaled


@cache
def _filters(bands: int) -> Floats:
    """Triangles of equal area on Slaney's scale: linear to 1 kHz (15 mel), then logarithmic."""
    log_step = np.log(6.4) / 27
    mels = np.linspace(0, 15 + np.log(SAMPLE_RATE / 2000) / log_step, bands + 2)
    edges_hz = np.where(mels < 15, mels * 1000 / 15, 1000 * np.exp(log_step * (mels - 15)))
    bins_hz = np.fft.rfftfreq(_FFT_SAMPLES, 1 / SAMPLE_RATE)
    triangles = [
        np.interp(bins_hz, edges_hz[band : band + 3], [0, 2, 0])
        / (edges_hz[band + 2] - edges_hz[band])
        for band in range(bands)
    ]
    return np.stack(triangles, axis=1).astype(np.float32)
