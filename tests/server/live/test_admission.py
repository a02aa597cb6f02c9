"""The forecast that admits calls, on a clock that only the test moves."""

import math

import pytest

from macaw.server.common.shares import may_take_slot
from macaw.server.live.admission.forecast import (
    COST_MEMORY_S,
    FEW_CALLS,
    FIRST_SPEECH_WITHIN_S,
    GATEWAY_CORES_PER_CALL,
    MAX_WAIT_FOR_VERDICT_S,
    TALK_MEMORY_S,
    Call,
    Capacity,
    LoadForecast,
    Measurement,
    Verdict,
)
from macaw.workers.scheduling.requests import Owner
from tests.support.rush import Machine, Simulation, callers_held

TURN_S = 5
MACHINES = {
    "a quick model": Machine(0.045, 0.03),
    "a slow model": Machine(0.09, 0.06),
    "a fixed window on another machine": Machine(
        0.3, 0, gateway_cores_per_call=0, draft_saving=0, is_remote=True
    ),
}


class Server:
    def __init__(self, final_s, max_wait_s=2, key_count=1):
        self.final_s = self.warm_up_s = final_s
        self.now_s, self.calls = 0.0, []
        self.forecast = LoadForecast(
            max_wait_s, key_count, lambda model: Capacity(2, math.inf, self.warm_up_s)
        )

    def judge(self, key="", waited_s=0):
        self.forecast.update(self.now_s)
        return self.forecast.judge(key, "model", waited_s)

    def open(self, key=""):
        self.calls.append(call := Call(Owner(key), "model", self.now_s))
        self.forecast.add(call)
        return call

    def talk(self, call, wait_s=0):
        call.spoke_s = self.now_s
        self.forecast.note_cost(call, Measurement(self.now_s, self.final_s, TURN_S, wait_s))

    def fill(self, key=""):
        """With callers who each have a final before the next one asks."""
        count = 0
        while self.judge(key) is Verdict.ADMIT and count < 200:
            self.talk(self.open(key))
            count += 1
        return count

    def burst(self):
        calls = []
        while self.judge() is Verdict.ADMIT and len(calls) < 200:
            calls.append(self.open())
        return calls


@pytest.mark.parametrize("is_warm", [False, True])
@pytest.mark.parametrize("per_s", [2, 50])
@pytest.mark.parametrize("name", MACHINES)
def test_a_rush_fills_the_server_and_does_not_swamp_it(name, per_s, is_warm):
    simulation, held_count = Simulation(MACHINES[name], seed=7), callers_held(MACHINES[name])
    if is_warm:
        simulation.run(1, 1)
    served, p95_s = simulation.run(4 * held_count, per_s)
    assert served >= 0.7 * held_count
    assert p95_s < 4


@pytest.mark.parametrize("warm_up_error", [0.2, 1, 3])
@pytest.mark.parametrize("final_s", [0.1, 0.3, 0.8])
def test_measured_finals_set_the_limit_whatever_the_warm_up_said(final_s, warm_up_error):
    server = Server(final_s)
    server.warm_up_s *= warm_up_error
    assert 0.4 <= server.fill() * final_s / TURN_S / 2 <= 0.9
    assert server.judge() is Verdict.REFUSE
    server.forecast.remove(server.calls[0], server.now_s)
    assert server.judge() is Verdict.ADMIT


def test_the_time_that_the_gateway_takes_from_the_workers_is_charged_once():
    count, own_s = 30, 0.15
    gateway_load = count * GATEWAY_CORES_PER_CALL / 2
    forecast = LoadForecast(2, 1, lambda _: Capacity(workers=2, cores=2, turn_s=own_s))
    for call in (calls := [Call(Owner(), "model", 0, spoke_s=0) for _ in range(count)]):
        forecast.add(call)
    for call in calls:
        forecast.note_cost(call, Measurement(0, own_s / (1 - gateway_load), TURN_S, 0))
    forecast.update(0)
    assert forecast.load == pytest.approx(gateway_load + count * own_s / TURN_S / 2, rel=0.02)


def test_the_setting_moves_the_limit_and_zero_lifts_it():
    counts = [Server(0.5, max_wait_s).fill() for max_wait_s in (0.5, 2, 0)]
    assert counts[0] < counts[1] < counts[2] == 200


def test_a_few_calls_get_in_on_any_machine_until_finals_are_really_late():
    assert Server(final_s=60).fill() == FEW_CALLS
    server = Server(final_s=60)
    server.talk(server.open(), wait_s=30)
    assert server.judge() is Verdict.REFUSE
    server.now_s += COST_MEMORY_S + 1
    assert server.fill() == FEW_CALLS


def test_late_finals_on_a_machine_with_room_refuse_nobody():
    server = Server(final_s=0.3)
    server.talk(server.open(), wait_s=30)
    assert server.judge() is Verdict.ADMIT


def test_while_the_model_loads_all_but_a_few_callers_wait_for_it():
    server = Server(0.1)
    server.warm_up_s = None
    for call in server.burst():
        call.spoke_s = server.now_s
    assert (len(server.calls), server.judge()) == (FEW_CALLS, Verdict.WAIT)
    assert server.judge(waited_s=MAX_WAIT_FOR_VERDICT_S) is Verdict.REFUSE
    server.warm_up_s = 0.1
    assert server.judge() is Verdict.ADMIT


def test_silent_and_unpaced_sessions_do_not_count():
    server = Server(0.5)
    room = server.fill()
    server.now_s += TALK_MEMORY_S
    assert server.fill() == room
    for call in server.calls:
        call.owner.is_ahead = True
    assert server.fill() == room


def test_a_broken_call_keeps_its_place_only_once_it_has_had_a_final():
    server = Server(0.2)
    first = server.burst()
    for call in first:
        call.spoke_s, call.is_connected = server.now_s, False
    assert len(server.burst()) == len(first)
    server = Server(0.2)
    server.fill()
    for call in server.calls:
        call.is_connected = False
    assert server.judge() is Verdict.REFUSE


@pytest.mark.parametrize("they_speak", [True, False])
def test_a_burst_of_sockets_waits_until_the_first_show_what_they_are(they_speak):
    server, room = Server(0.2), Server(0.2).fill()
    first = server.burst()
    assert FEW_CALLS < len(first) < room / 2
    assert server.judge() is Verdict.WAIT
    server.now_s += FIRST_SPEECH_WITHIN_S
    if they_speak:
        for call in first:
            server.talk(call)
        assert len(first) + server.fill() == room
    else:
        assert len(server.burst()) == 200


def test_the_last_of_the_load_is_for_keys_that_hold_little():
    whole = Server(0.3).fill()
    server = Server(0.3, key_count=2)
    greedy, modest = server.fill("greedy"), server.fill("modest")
    assert 0.85 * whole <= greedy <= 0.92 * whole
    assert greedy + modest == whole


@pytest.mark.parametrize(
    ("held", "total", "keys", "may"),
    [
        (89, 89, 2, True),
        (90, 90, 2, False),
        (49, 99, 2, True),
        (0, 100, 2, False),
        (99, 99, 1, True),
    ],
)
def test_the_last_tenth_of_the_slots_too(held, total, keys, may):
    assert may_take_slot(held, total, 100, keys) is may


def test_callers_who_are_heard_late_are_not_taken_for_idle_lines():
    forecast = LoadForecast(2.0, 1, lambda _: Capacity(workers=2, cores=2, turn_s=0.1))
    for _ in range(40):
        forecast.add(Call(Owner("key"), "model", admitted_s=0.0))
    forecast.update(4.5)
    assert forecast.judge("key", "model", waited_s=4.5) is Verdict.WAIT
