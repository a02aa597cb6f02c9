"""How much live callers have lately had to wait for each other."""

import math
from enum import IntEnum

CROWDED_FOR_S = 1.0


class Crowding(IntEnum):
    NONE = 0
    BUSY = 1
    """A caller found every worker busy with other callers."""
    BEHIND = 2
    """Several finals were waiting for each worker."""


class RecentCrowding:
    def __init__(self) -> None:
        self._seen_s = dict.fromkeys(Crowding, -math.inf)

    def note(self, level: Crowding, now_s: float) -> None:
        self._seen_s[level] = now_s

    def highest(self, now_s: float) -> Crowding:
        recent = (level for level, at_s in self._seen_s.items() if now_s - at_s < CROWDED_FOR_S)
        return max(recent, default=Crowding.NONE)
