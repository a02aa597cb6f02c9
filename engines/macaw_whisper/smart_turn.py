"""Runs smart-turn, a Whisper encoder that hears whether a turn is over, beside any engine."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Protocol

import numpy as np

from macaw.engine import SAMPLE_RATE
from macaw_whisper.dimensions import Floats
from macaw_whisper.features import HOP_SAMPLES, log_mel

if TYPE_CHECKING:
    from onnxruntime import InferenceSession

_BANDS = 80
_FRAMES = 8 * SAMPLE_RATE // HOP_SAMPLES
# The model is meant to run some 200 ms into a pause, and a turn's audio stops sooner.
_PAUSE_SAMPLES = 2400


class HasAudio(Protocol):
    @property
    def audio(self) -> Floats: ...


def end_probability(
    session: "InferenceSession", request: HasAudio, _cancelled: Callable[[], bool]
) -> Floats:
    """From the last 8 s of the audio, with silence in front of a shorter turn."""
    inputs = session.get_inputs()
    if [each.shape[1:] for each in inputs] != [[_BANDS, _FRAMES]]:
        raise ValueError(f"it is not smart-turn v3, which takes {_BANDS} by {_FRAMES} features")
    audio = np.pad(request.audio, (0, _PAUSE_SAMPLES))[-_FRAMES * HOP_SAMPLES :]
    audio = np.pad(audio, (_FRAMES * HOP_SAMPLES - len(audio), 0))
    audio = (audio - audio.mean()) / np.sqrt(audio.var() + 1e-7)
    features = log_mel(audio, _BANDS, _FRAMES).T[None]
    output: Floats = session.run(None, {inputs[0].name: features})[0]
    if output.size != 1 or not 0 <= output.item() <= 1:
        raise ValueError("it does not give one probability, as smart-turn v3 does")
    return output
