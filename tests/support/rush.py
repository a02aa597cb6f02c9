"""A simulated server under callers who talk, admitted by the real forecast."""

import math
from collections import deque
from dataclasses import dataclass
from functools import cache
from itertools import count
from random import Random

import numpy as np

from macaw.server.live.admission.forecast import Call, Capacity, LoadForecast, Measurement, Verdict
from macaw.workers.scheduling.requests import Owner

STEP_S = 0.02
STEPS_PER_TICK = 5
PAUSE_S = 0.3
WARM_UP_AUDIO_S = 2.7
LAST_CALL_S = 60


@dataclass(frozen=True)
class Machine:
    fixed_s: float
    per_audio_s: float
    """With `fixed_s`, a final's time on an idle core."""
    cores: int = 2
    gateway_cores_per_call: float = 0.012
    draft_saving: float = 0.5
    """The share of a final's time that a partial saves, as its draft."""
    turn_range_s: tuple[float, float] = (1, 6)
    gap_s: float = 1.5
    warm_up_error: float = 1.0
    is_remote: bool = False

    def final_s(self, audio_s):
        return self.fixed_s + self.per_audio_s * audio_s


class Simulation:
    def __init__(self, machine, max_wait_s=2, seed=0):
        self.machine, self.random, self.now_s = machine, Random(seed), 0.0
        turn_s = machine.final_s(WARM_UP_AUDIO_S) * machine.warm_up_error
        capacity = Capacity(machine.cores, math.inf if machine.is_remote else machine.cores, turn_s)
        self.forecast = LoadForecast(max_wait_s, 1, lambda _: capacity)

    def run(self, callers, per_s):
        """All who get in talk to the end. Returns their number, and their finals' p95."""
        started_s, self.turns, self.latencies_s = self.now_s, {}, []
        self.queue, self.running = deque(), []
        asking = [started_s + number / per_s for number in range(callers)]
        for step in count():
            self.now_s += STEP_S
            is_over = self.now_s > started_s + callers / per_s + LAST_CALL_S
            if is_over and not self.queue and not self.running:
                break
            if step % STEPS_PER_TICK == 0 and not is_over:
                self.forecast.update(self.now_s)
                asking = [at_s for at_s in asking if at_s > self.now_s or self._must_wait(at_s)]
                self._talk()
            self._work()
        for call in self.turns:
            self.forecast.remove(call, self.now_s)
        return len(self.turns), float(np.percentile(self.latencies_s, 95))

    def _must_wait(self, asked_s):
        verdict = self.forecast.judge("", "model", self.now_s - asked_s)
        if verdict is Verdict.ADMIT:
            self.forecast.add(call := Call(Owner(), "model", self.now_s))
            self._plan_turn(call, self.random.uniform(1, 2))
        return verdict is Verdict.WAIT

    def _plan_turn(self, call, after_s):
        length_s = self.random.uniform(*self.machine.turn_range_s)
        self.turns[call] = self.now_s, self.now_s + after_s, self.now_s + after_s + length_s

    def _talk(self):
        for call, (since_s, start_s, end_s) in self.turns.items():
            if self.now_s >= start_s:
                call.spoke_s = self.now_s
            if self.now_s >= end_s:
                work_s = self.machine.final_s(end_s - start_s) * self.random.lognormvariate(0, 0.25)
                self.queue.append((call, self.now_s, self.now_s - since_s, work_s))
                self._plan_turn(call, self.machine.gap_s * self.random.uniform(0.7, 1.3))

    def _work(self):
        machine, now_s = self.machine, self.now_s
        while self.queue and len(self.running) < machine.cores:
            call, ended_s, span_s, work_s = self.queue.popleft()
            # Partials get only spare time, so drafts become rare as the server fills.
            drafted = min(1, machine.cores / (2 * len(self.turns) * machine.final_s(3)))
            work_s *= 1 - machine.draft_saving * drafted
            self.running.append([work_s, call, ended_s, span_s, now_s])
        free_cores = max(0.2, machine.cores - machine.gateway_cores_per_call * len(self.turns))
        for final in self.running:
            final[0] -= STEP_S * min(1, free_cores / len(self.running))
        for left_s, call, ended_s, span_s, began_s in self.running:
            if left_s <= 0:
                engine_s = now_s + STEP_S - began_s
                self.forecast.note_cost(
                    call, Measurement(now_s, engine_s, span_s, began_s - ended_s)
                )
                self.latencies_s.append(now_s - ended_s + PAUSE_S)
        self.running = [final for final in self.running if final[0] > 0]


@cache
def callers_held(machine):
    """The most callers whose final p95 is under 2 s, with admission off."""
    low, high = 1, 512
    while high - low > 1 + low // 30:
        middle = round(math.sqrt(low * high))
        _, p95_s = Simulation(machine, max_wait_s=0).run(middle, middle / 6)
        low, high = (middle, high) if p95_s < 2 else (low, middle)
    return low
