"""Estimates the workers' load from live calls, and whether one more call fits.

A call's first final comes seconds after it was admitted, and in a rush hundreds more ask meanwhile.
So every call is charged at once. The charge starts from the time of the warm-up's turn, and
measured finals correct it. A call without a final yet may cost more or less than that, so the
forecast has a lowest, a likely and a highest load. A caller gets in if there is room at the
highest, is refused if there is none at the lowest, and otherwise waits for the others' finals.
"""

import math
from collections import defaultdict, deque
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from enum import Enum, auto
from statistics import fmean
from typing import NamedTuple, Self

from macaw.server.common.shares import RESERVE, is_under_share
from macaw.workers.scheduling.requests import Owner

# A call counts for this long after its last speech, because the other side answers in between.
TALK_MEMORY_S = 15.0
# A socket that has been silent for this long since it opened is an idle line.
# It must outlast a slow start, or a rush is taken for idle lines and all of it is let in.
FIRST_SPEECH_WITHIN_S = 5.0
MAX_WAIT_FOR_VERDICT_S = 6.0  # Clients commonly give a handshake 10 s.
# This many get in on any machine, unless finals are in fact late.
FEW_CALLS = 4
# First partials need some of the machine too, and every estimate is a little off.
MAX_LOAD = 0.9
GATEWAY_CORES_PER_CALL = 0.015  # For decoding, preprocessing and VAD.
# What a call costs, in warm-up turns a second: one who talks steadily, and one of short turns.
USUAL_TURNS_PER_S, MOST_TURNS_PER_S = 0.25, 0.7
# The usual cost weighs as much as this many seconds of measured calls.
USUAL_WEIGHT_S = 5.0
COST_MEMORY_S = 20.0


class Verdict(Enum):
    ADMIT = auto()
    WAIT = auto()
    REFUSE = auto()


class Capacity(NamedTuple):
    workers: int
    cores: float
    """That the workers share with the gateway; infinite if they run elsewhere."""
    turn_s: float | None
    """A worker's time for the warm-up's turn. None while the model loads."""


@dataclass(eq=False)
class Call:
    owner: Owner
    model: str
    admitted_s: float
    spoke_s: float = -math.inf
    is_measured: bool = False
    is_connected: bool = True

    def is_talking(self, now_s: float) -> bool:
        return not self.owner.is_ahead and now_s - self.spoke_s < TALK_MEMORY_S

    def may_start_talking(self, now_s: float) -> bool:
        is_new = now_s - self.admitted_s < FIRST_SPEECH_WITHIN_S
        return is_new and not self.owner.is_ahead and not self.is_talking(now_s)


class Measurement(NamedTuple):
    at_s: float
    engine_s: float
    span_s: float
    """The stretch of the call that this final covers. It is 0 for a side model's request."""
    wait_s: float


@dataclass(frozen=True)
class _ModelCost:
    capacity: Capacity
    workers_per_call: float
    final_s: float
    latest_wait_s: float

    @classmethod
    def of(cls, capacity: Capacity, measurements: Collection[Measurement]) -> Self:
        finals = [each for each in measurements if each.span_s]
        usual_finals = USUAL_WEIGHT_S * USUAL_TURNS_PER_S
        engine_s = usual_finals * (capacity.turn_s or 0.0) + sum(m.engine_s for m in measurements)
        return cls(
            capacity,
            engine_s / (USUAL_WEIGHT_S + sum(final.span_s for final in finals)),
            engine_s / (usual_finals + len(finals)),
            fmean([final.wait_s for final in finals[-8:]] or [0.0]),
        )

    def load_of_call(self, least_turns_per_s: float = 0.0) -> float:
        workers, cores, turn_s = self.capacity
        least = least_turns_per_s * (turn_s or 0.0)
        return max(self.workers_per_call, least) / workers + GATEWAY_CORES_PER_CALL / cores

    def max_load(self, max_wait_s: float) -> float:
        # A queue's longer waits are about one final's time, divided by the workers that are idle.
        return min(MAX_LOAD, 1 - self.final_s / (self.capacity.workers * max_wait_s))


def usual_call_count(capacity: Capacity, max_wait_s: float) -> int:
    """How many callers who talk steadily fit. A gateway's own work must fit one core."""
    cost = _ModelCost.of(capacity, ())
    count = cost.max_load(max_wait_s) / max(cost.load_of_call(), 1e-9)
    return max(0, int(min(count, 1 / GATEWAY_CORES_PER_CALL)))


@dataclass
class _Load:
    calls: float = 0.0
    total: float = 0.0
    """As a share of the machine."""
    by_key: defaultdict[str, float] = field(default_factory=lambda: defaultdict(float))

    def add(self, call: Call, weight: float, load: float) -> None:
        self.calls += weight
        self.total += weight * load
        self.by_key[call.owner.key_id] += weight * load


class LoadForecast:
    def __init__(
        self, max_wait_s: float, key_count: int, capacity_of: Callable[[str], Capacity]
    ) -> None:
        self._max_wait_s, self.key_count, self._capacity_of = max_wait_s, key_count, capacity_of
        self._calls: set[Call] = set()
        self._measurements: dict[str, deque[Measurement]] = defaultdict(lambda: deque(maxlen=256))
        self._costs: dict[str, _ModelCost] = {}
        self._lowest, self._likely, self._highest = _Load(), _Load(), _Load()
        self.load = 0.0
        """The share of the machine that the calls which talk need."""

    def add(self, call: Call) -> None:
        self._calls.add(call)
        self.update(call.admitted_s)

    def remove(self, call: Call, now_s: float) -> None:
        if call in self._calls:
            self._calls.remove(call)
            self.update(now_s)

    def note_cost(self, call: Call, measurement: Measurement) -> None:
        call.is_measured |= measurement.span_s > 0
        # The gateway's work holds the workers up. It is charged apart, and must not count twice.
        talking_calls, cores = self._lowest.calls, self._capacity_of(call.model).cores
        gateway_load = min(talking_calls * GATEWAY_CORES_PER_CALL / cores, MAX_LOAD)
        own_s = measurement.engine_s * (1 - gateway_load)
        self._measurements[call.model].append(measurement._replace(engine_s=own_s))

    def update(self, now_s: float) -> None:
        """Call this about every 100 ms."""
        self._costs.clear()
        for measurements in self._measurements.values():
            while measurements and now_s - measurements[0].at_s > COST_MEMORY_S:
                measurements.popleft()
        # A call that broke off before its first final is unlikely to be resumed.
        calls = [call for call in self._calls if call.is_connected or call.is_measured]
        # New sockets are expected to talk as often as those just before them did.
        recent = (c for c in calls if now_s - c.admitted_s < 2 * MAX_WAIT_FOR_VERDICT_S)
        known = [call.is_talking(now_s) for call in recent if not call.may_start_talking(now_s)]
        talk_share = fmean(known) if known else 1.0
        self._lowest, self._likely, self._highest, self.load = _Load(), _Load(), _Load(), 0.0
        for call in calls:
            cost, is_talking = self._cost_of(call.model), call.is_talking(now_s)
            weight = talk_share if call.may_start_talking(now_s) else is_talking
            lowest = likely = highest = cost.load_of_call()
            self.load += is_talking * likely
            if not call.is_measured:
                lowest /= 2
                likely = cost.load_of_call(USUAL_TURNS_PER_S)
                highest = cost.load_of_call(MOST_TURNS_PER_S)
            self._lowest.add(call, is_talking, lowest)
            self._likely.add(call, weight, likely)
            self._highest.add(call, weight, highest)

    def judge(self, key_id: str, model: str, waited_s: float) -> Verdict:
        cost = self._cost_of(model)
        if not self._max_wait_s or self._has_room(self._highest, key_id, cost):
            return Verdict.ADMIT
        if waited_s >= MAX_WAIT_FOR_VERDICT_S:
            return Verdict.ADMIT if self._has_room(self._likely, key_id, cost) else Verdict.REFUSE
        may_fit = cost.capacity.turn_s is None or self._has_room(self._lowest, key_id, cost)
        return Verdict.WAIT if may_fit else Verdict.REFUSE

    def _cost_of(self, model: str) -> _ModelCost:
        if model not in self._costs:
            self._costs[model] = _ModelCost.of(self._capacity_of(model), self._measurements[model])
        return self._costs[model]

    def _has_room(self, load: _Load, key_id: str, cost: _ModelCost) -> bool:
        # Under half load, late finals have another cause, such as a model that was loading.
        if cost.latest_wait_s > self._max_wait_s and self.load > 0.5:
            return False
        if load.calls < FEW_CALLS or cost.capacity.turn_s is None:
            return load.calls < FEW_CALLS
        one_call = cost.load_of_call()
        needed = load.total + one_call
        if not is_under_share(load.by_key[key_id], needed, self.key_count):
            needed = max(needed / (1 - RESERVE), needed + one_call)
        return needed <= cost.max_load(self._max_wait_s)
