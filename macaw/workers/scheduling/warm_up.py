"""The audio that a new worker runs before it takes requests."""

from pathlib import Path

import numpy as np
import soundfile

from macaw.engine import SAMPLE_RATE, Request


def hum() -> Request:
    """Proves that a worker can run an inference. A missing GPU library shows only then."""
    time_s = np.arange(SAMPLE_RATE) / SAMPLE_RATE
    audio = 0.3 * np.sin(2 * np.pi * 180 * time_s) * np.sin(np.pi * time_s)
    return Request(audio.astype(np.float32), partial=True)


def turn() -> Request:
    """Measures a model's speed, which depends on the words: 2.7 s of synthetic English speech."""
    audio, _ = soundfile.read(Path(__file__).with_suffix(".flac"), dtype="float32")
    return Request(audio)
