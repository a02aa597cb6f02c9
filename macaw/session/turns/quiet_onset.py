"""Where speech that VAD missed rises out of the noise before it.

An engine stretches its first word back over faint noise, so that word's start may be far too early.
"""

import numpy as np

from macaw.audio import SAMPLE_RATE, Audio

_STEP_S = 0.04
# What lies more than this before the first word's end is taken to be noise.
_LONGEST_WORD_S = 0.6
_SHORT_WORD_S = 0.2
# Speech begins where the level has come this share of the way from the noise to the peak.
_RISE_SHARE = 0.3
# A soft consonant comes before that.
_LEAD_S = 0.1


def first_word_start_s(audio: Audio, start_s: float, end_s: float) -> float:
    """Takes the first word's times as the engine gave them."""
    step_samples = round(_STEP_S * SAMPLE_RATE)
    steps = audio[: len(audio) - len(audio) % step_samples].reshape(-1, step_samples)
    levels_db = 10 * np.log10(np.vecdot(steps, steps) + 1e-12)
    if not len(noise_db := levels_db[: _step(end_s - _LONGEST_WORD_S)]):
        return start_s
    floor_db = np.percentile(noise_db, 90)
    threshold_db = floor_db + _RISE_SHARE * (levels_db.max() - floor_db)
    if len(loud := np.flatnonzero(levels_db[_step(start_s) : _step(end_s) + 1] >= threshold_db)):
        return start_s + max(0.0, int(loud[0]) * _STEP_S - _LEAD_S)
    return start_s if end_s - start_s <= _LONGEST_WORD_S else end_s - _SHORT_WORD_S


def _step(time_s: float) -> int:
    return max(0, round(time_s / _STEP_S))
