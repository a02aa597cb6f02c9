"""Where a clip is loud and where it is quiet, for checking and correcting the decoder."""

import numpy as np
from numpy.typing import NDArray

from macaw.engine import SAMPLE_RATE
from macaw_whisper.dimensions import POSITION_S, Floats

_STEP_SAMPLES = round(POSITION_S * SAMPLE_RATE)
_RANGE_DB = 30
_PAUSE_STEPS = 10


class Loudness:
    def __init__(self, audio: Floats) -> None:
        steps = np.pad(audio, (0, -len(audio) % _STEP_SAMPLES)).reshape(-1, _STEP_SAMPLES)
        levels_db = 10 * np.log10(np.vecdot(steps, steps) + 1e-12)
        peak_db, floor_db = levels_db.max(), np.percentile(levels_db, 10)
        self._loud = levels_db >= max(peak_db - _RANGE_DB, floor_db + (peak_db - floor_db) / 3)

    def loud_s(self, start_s: float, end_s: float) -> float:
        return int(self._loud[_step(start_s) : _step(end_s)].sum()) * POSITION_S

    def loud_before(self, end_s: float) -> NDArray[np.intp]:
        """For each position up to this time, how many loud ones come before it."""
        return np.concatenate([[0], self._loud[: _step(end_s)].cumsum()])

    def after_pause_s(self, start_s: float, end_s: float) -> float:
        """Where the sound between these times begins, if a pause comes first."""
        quiet_steps = next(iter(np.flatnonzero(self._loud[_step(start_s) : _step(end_s)])), 0)
        # Two steps are left for a soft first consonant.
        return start_s + (int(quiet_steps) - 2) * POSITION_S * int(quiet_steps >= _PAUSE_STEPS)


def _step(time_s: float) -> int:
    return round(time_s / POSITION_S)
