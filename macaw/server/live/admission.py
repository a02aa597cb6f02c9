"""Whether the workers can take one more call. Only speech that comes in real time counts.

A socket that has just opened may be a caller about to speak, or an idle line. Where the answer
depends on such sockets, it is put off until they have shown which they are.
"""

from collections import defaultdict, deque
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum, auto
from statistics import fmean

from macaw.server.common.shares import RESERVE, is_under_share
from macaw.server.live.demand import TALK_MEMORY_S, Call, Typical, tail_wait_s

FIRST_SPEECH_WITHIN_S = 2.5
MAX_HOLD_S = 6.0  # Clients commonly give a handshake 10 s.
# This many get in on any machine, until finals are really late.
FEW_CALLS = 4
# Below this, late finals have another cause than the calls, such as a model that was loading.
BUSY_UTILISATION = 0.7
REMEMBERED_CALLS = 16
REMEMBERED_WAITS = 8


class Verdict(Enum):
    ADMIT = auto()
    HOLD = auto()
    REFUSE = auto()


@dataclass
class _Load:
    calls: float = 0.0
    utilisation: float = 0.0
    by_key: defaultdict[str, float] = field(default_factory=lambda: defaultdict(float))

    def add(self, key_id: str, utilisation: float, weight: float) -> None:
        self.calls += weight
        self.utilisation += weight * utilisation
        self.by_key[key_id] += weight * utilisation


class Admission:
    def __init__(self, max_wait_s: float, key_count: int, workers_of: Callable[[str], int]) -> None:
        self._max_wait_s, self._key_count, self._workers_of = max_wait_s, key_count, workers_of
        self._calls: set[Call] = set()
        self._measured: deque[Call] = deque(maxlen=REMEMBERED_CALLS)
        self._waits: deque[tuple[float, float]] = deque(maxlen=REMEMBERED_WAITS)
        self._typical: dict[str, Typical] = {}
        self._talking, self._expected = _Load(), _Load()
        self._talk_share = 1.0

    @property
    def utilisation(self) -> float:
        """The share of the workers' time that the calls under way need for their finals."""
        return self._talking.utilisation

    def add(self, call: Call) -> None:
        self._calls.add(call)
        self.survey(call.admitted_s)

    def remove(self, call: Call, now_s: float) -> None:
        if call in self._calls:
            self._calls.remove(call)
            self.survey(now_s)

    def note_final(
        self, call: Call, engine_s: float, span_s: float, wait_s: float, now_s: float
    ) -> None:
        call.add_final(engine_s, span_s)
        if call in self._measured:
            self._measured.remove(call)
        self._measured.append(call)
        self._waits.append((now_s, wait_s))
        self._typical.clear()

    def survey(self, now_s: float) -> None:
        """Call this about every 100 ms."""
        recent = [call for call in self._calls if now_s - call.admitted_s < 2 * MAX_HOLD_S]
        known = [call.is_talking(now_s) for call in recent if not _is_unproven(call, now_s)]
        self._talk_share = fmean(known) if known else 1.0
        self._talking, self._expected = _Load(), _Load()
        workers = {model: self._workers_of(model) for model in {c.model for c in self._calls}}
        for call in self._calls:
            if (is_talking := call.is_talking(now_s)) or _is_unproven(call, now_s):
                share = call.busy_workers(self._typical_of(call.model)) / workers[call.model]
                self._talking.add(call.owner.key_id, share, weight=is_talking)
                self._expected.add(call.owner.key_id, share, is_talking or self._talk_share)

    def judge(self, key_id: str, model: str, held_s: float, now_s: float) -> Verdict:
        if not self._max_wait_s or self._has_room(self._expected, key_id, model, now_s):
            return Verdict.ADMIT
        if not self._has_room(self._talking, key_id, model, now_s):
            return Verdict.REFUSE
        if held_s < MAX_HOLD_S:
            return Verdict.HOLD
        return Verdict.REFUSE if self._talk_share >= 0.5 else Verdict.ADMIT

    def _has_room(self, load: _Load, key_id: str, model: str, now_s: float) -> bool:
        if load.utilisation > BUSY_UTILISATION and self._finals_are_late(now_s):
            return False
        if load.calls < FEW_CALLS:
            return True
        workers, typical = self._workers_of(model), self._typical_of(model)
        one_call = typical.busy_workers / workers
        needed = load.utilisation + one_call
        if not is_under_share(load.by_key[key_id], needed, self._key_count):
            needed = max(needed / (1 - RESERVE), needed + one_call)
        return tail_wait_s(needed, workers, typical.final_s) <= self._max_wait_s

    def _finals_are_late(self, now_s: float) -> bool:
        waits_s = [wait_s for at_s, wait_s in self._waits if now_s - at_s < TALK_MEMORY_S]
        return bool(waits_s) and fmean(waits_s) > self._max_wait_s

    def _typical_of(self, model: str) -> Typical:
        if model not in self._typical:
            same = [call for call in self._measured if call.model == model]
            self._typical[model] = Typical.of(same or self._measured)
        return self._typical[model]


def _is_unproven(call: Call, now_s: float) -> bool:
    is_new = now_s - call.admitted_s < FIRST_SPEECH_WITHIN_S
    return is_new and not call.owner.is_ahead and not call.is_talking(now_s)
