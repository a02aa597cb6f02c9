"""What live calls ask of the workers, measured by their finals, and the wait that follows."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from statistics import median
from typing import NamedTuple, Self

from macaw.workers.scheduling.requests import Owner

# A call counts for this long after its last speech: the other side's answer is part of it.
TALK_MEMORY_S = 15.0
DECAY_PER_FINAL = 0.85
# A call counts as typical until it has about this much history of its own.
TYPICAL_WEIGHT_S = 10.0
# One short word right at the start says little about the rest of a call.
MIN_SPAN_S = 4.0
# Turns vary in length less than the exponential law assumes, which shortens queues by this much.
REGULARITY = 0.75
# The gateway and first partials need some of the machine too, and every estimate is a little off.
MAX_UTILISATION = 0.9
LATE_SHARE = 0.05


@dataclass(eq=False)
class Call:
    owner: Owner
    model: str
    admitted_s: float
    spoke_s: float = -math.inf
    engine_s: float = 0.0
    span_s: float = 0.0
    """The time on the call in which `engine_s` was needed."""
    final_count: float = 0.0

    def is_talking(self, now_s: float) -> bool:
        return not self.owner.is_ahead and now_s - self.spoke_s < TALK_MEMORY_S

    def add_final(self, engine_s: float, span_s: float) -> None:
        self.engine_s = self.engine_s * DECAY_PER_FINAL + engine_s
        self.span_s = self.span_s * DECAY_PER_FINAL + span_s
        self.final_count = self.final_count * DECAY_PER_FINAL + 1

    def busy_workers(self, typical: "Typical") -> float:
        assumed_s = typical.busy_workers * TYPICAL_WEIGHT_S
        return (self.engine_s + assumed_s) / (self.span_s + TYPICAL_WEIGHT_S)


class Typical(NamedTuple):
    busy_workers: float
    final_s: float

    @classmethod
    def of(cls, measured: Iterable[Call]) -> Self:
        """Medians, so that one odd call cannot make all others look costly."""
        pairs = [
            (call.engine_s / max(call.span_s, MIN_SPAN_S), call.engine_s / call.final_count)
            for call in measured
        ]
        return cls(*map(median, zip(*pairs, strict=True))) if pairs else cls(0.0, 0.0)


def tail_wait_s(utilisation: float, workers: int, final_s: float) -> float:
    """The wait for a worker that one final in twenty exceeds, by Erlang's C formula."""
    if utilisation > MAX_UTILISATION:
        return math.inf
    busy, blocking = utilisation * workers, 1.0
    for count in range(1, workers + 1):
        blocking = busy * blocking / (count + busy * blocking)
    waiting_share = blocking / (1 - utilisation * (1 - blocking))
    if waiting_share <= LATE_SHARE:
        return 0.0
    return REGULARITY * final_s * math.log(waiting_share / LATE_SHARE) / (workers - busy)
