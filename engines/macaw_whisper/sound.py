"""Where a clip is loud and where it is quiet, for checking and correcting the decoder."""

import numpy as np
from numpy.typing import NDArray

from macaw.engine import SAMPLE_RATE
from macaw_whisper.network import POSITION_S, Floats

_STEP_SAMPLES = round(POSITION_S * SAMPLE_RATE)
_RANGE_DB = 30
_PAUSE_STEPS = 10
_SHORT_PAUSE_STEPS = 5
_EDGE_REACH_S = 0.25


class Sound:
    def __init__(self, audio: Floats) -> None:
        steps = np.pad(audio, (0, -len(audio) % _STEP_SAMPLES)).reshape(-1, _STEP_SAMPLES)
        self.duration_s = len(audio) / SAMPLE_RATE
        self._power = np.vecdot(steps, steps) + 1e-12
        levels_db = 10 * np.log10(self._power)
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

    def quietest_near_s(self, time_s: float, reach_s: float) -> float:
        first = max(0, min(_step(time_s - reach_s), len(self._power) - 1))
        summed = np.convolve(self._power, np.ones(_SHORT_PAUSE_STEPS), "same")
        return (first + int(summed[first : _step(time_s + reach_s) + 1].argmin())) * POSITION_S

    def pauses_s(self, start_s: float, end_s: float, apart_s: float) -> list[float]:
        """The middles of the longest pauses, until no stretch of sound is over `apart_s` long."""
        loud = _step(start_s) + np.flatnonzero(self._loud[_step(start_s) : _step(end_s)])
        if len(loud) < 2 or loud[-1] - loud[0] <= _step(apart_s):
            return []
        gaps = np.diff(loud)
        if gaps.max() <= _SHORT_PAUSE_STEPS:
            return []
        longest = int(gaps.argmax())
        cut_s = int(loud[longest] + gaps[longest] // 2) * POSITION_S
        return [
            *self.pauses_s(start_s, cut_s, apart_s),
            cut_s,
            *self.pauses_s(cut_s, end_s, apart_s),
        ]

    def quietest_middle_s(self) -> float:
        """The best place to cut in the middle half."""
        summed = np.convolve(self._power, np.ones(_PAUSE_STEPS), "same")
        quarter = len(summed) // 4
        return (quarter + int(summed[quarter:-quarter].argmin())) * POSITION_S

    def middle_edge_s(self, edges_s: list[float]) -> float:
        """A cut by one of these times, for in unbroken speech the quietest point is in a word."""
        middle_s = self.duration_s / 2
        edge_s = min(edges_s, key=lambda time_s: abs(time_s - middle_s))
        if abs(edge_s - middle_s) < self.duration_s / 4:
            return self.quietest_near_s(edge_s, _EDGE_REACH_S)
        return self.quietest_middle_s()


def _step(time_s: float) -> int:
    return round(time_s / POSITION_S)
