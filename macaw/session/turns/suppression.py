"""Notices, by level alone, that a participant makes sound while a speaker filter drops it."""

from macaw.audio import Audio
from macaw.vad import FRAME_MS
from macaw.vad.config import MIN_BURST_MS
from macaw.vad.energy import NoiseFloor, level_dbfs

# The floor starts here and never falls under it, since a line may open in mid-word or be muted.
LOWEST_FLOOR_DBFS = -70.0
# A shorter quiet is a pause within one stretch of sound.
STRETCH_GAP_MS = 700


class SuppressionMeter:
    def __init__(self) -> None:
        self._floor = NoiseFloor(LOWEST_FLOOR_DBFS)
        self._sound_ms = 0
        self._quiet_ms = STRETCH_GAP_MS

    @property
    def is_sound(self) -> bool:
        """The latest frame was dropped, and held sound."""
        return self._sound_ms > 0

    def step(self, frame: Audio, dropped: Audio | None, threshold_dbfs: float) -> bool:
        """Returns whether a stretch of dropped sound began `MIN_BURST_MS` ago.

        `frame` is before gain, which lifts a steady noise and would hide speech over it.
        `dropped` is the same frame after gain, if the filter dropped it.
        """
        stands_out = self._floor.stands_out(level_dbfs(frame))
        is_sound = stands_out and dropped is not None and level_dbfs(dropped) >= threshold_dbfs
        self._sound_ms = self._sound_ms + FRAME_MS if is_sound else 0
        if self._sound_ms < MIN_BURST_MS:
            self._quiet_ms += FRAME_MS
            return False
        quiet_ms, self._quiet_ms = self._quiet_ms, 0
        return quiet_ms >= STRETCH_GAP_MS
