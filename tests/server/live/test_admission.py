"""The forecast that admits calls, on a clock that only the test moves."""

import pytest

from macaw.server.common.shares import may_take_slot
from macaw.server.live.admission import FEW_CALLS, MAX_HOLD_S, Admission, Verdict
from macaw.server.live.demand import TALK_MEMORY_S, Call, tail_wait_s
from macaw.server.live.pace import Pace
from macaw.workers.scheduling.requests import Owner

TURN_S = 5


class Machine:
    def __init__(self, final_s, max_wait_s=2, key_count=1):
        self.final_s, self.now_s, self.calls = final_s, 0.0, []
        self.admission = Admission(max_wait_s, key_count, lambda model: 2)

    def judge(self, key="", held_s=0):
        self.admission.survey(self.now_s)
        return self.admission.judge(key, "model", held_s, self.now_s)

    def open(self, key=""):
        self.calls.append(call := Call(Owner(key), "model", self.now_s))
        self.admission.add(call)
        return call

    def talk(self, call, wait_s=0):
        call.spoke_s = self.now_s
        self.admission.note_final(call, self.final_s, TURN_S, wait_s, self.now_s)

    def fill(self, key=""):
        count = 0
        while self.judge(key) is Verdict.ADMIT and count < 200:
            self.talk(self.open(key))
            count += 1
        return count


@pytest.mark.parametrize("final_s", [0.1, 0.3, 0.8])
def test_calls_are_admitted_until_the_workers_are_nearly_full(final_s):
    machine = Machine(final_s)
    assert 0.6 <= machine.fill() * final_s / TURN_S / 2 <= 0.9
    assert machine.judge() is Verdict.REFUSE
    machine.admission.remove(machine.calls[0], machine.now_s)
    assert machine.judge() is Verdict.ADMIT


def test_the_setting_moves_the_limit_and_zero_lifts_it():
    counts = [Machine(0.5, max_wait_s).fill() for max_wait_s in (0.5, 2, 0)]
    assert counts[0] < counts[1] < counts[2] == 200


def test_the_forecast_follows_the_known_figures_of_a_queue():
    assert tail_wait_s(0.04, 1, 1) == 0
    # With one worker, the share that waits over t is load * exp(-(1 - load) * t).
    assert tail_wait_s(0.5, 1, 1) == pytest.approx(0.75 * 4.605, abs=0.01)


def test_a_few_calls_get_in_on_any_machine_until_finals_are_really_late():
    assert Machine(final_s=60).fill() == FEW_CALLS
    machine = Machine(final_s=60)
    machine.talk(machine.open(), wait_s=30)
    assert machine.judge() is Verdict.REFUSE
    machine.now_s += TALK_MEMORY_S
    assert machine.fill() == FEW_CALLS


def test_late_finals_on_a_machine_with_room_refuse_nobody():
    machine = Machine(final_s=0.3)
    machine.talk(machine.open(), wait_s=30)
    assert machine.judge() is Verdict.ADMIT


def test_silent_and_unpaced_sessions_do_not_count():
    machine = Machine(0.5)
    room = machine.fill()
    machine.now_s += TALK_MEMORY_S
    assert machine.fill() == room
    for call in machine.calls:
        call.owner.is_ahead = True
    assert machine.fill() == room


@pytest.mark.parametrize("they_speak", [True, False])
def test_a_burst_of_sockets_is_held_until_the_first_show_what_they_are(they_speak):
    machine = Machine(0.5)
    room = machine.fill()
    machine.now_s += 60
    burst = []
    while machine.judge() is Verdict.ADMIT and len(burst) < 200:
        burst.append(machine.open())
    assert (len(burst), machine.judge()) == (room, Verdict.HOLD)
    machine.now_s += MAX_HOLD_S / 2
    if they_speak:
        for call in burst:
            call.spoke_s = machine.now_s
        assert machine.judge() is Verdict.REFUSE
    else:
        for _ in range(200):
            assert machine.judge() is Verdict.ADMIT
            machine.open()


def test_the_last_of_the_load_is_for_keys_that_hold_little():
    whole = Machine(0.3).fill()
    machine = Machine(0.3, key_count=2)
    greedy, modest = machine.fill("greedy"), machine.fill("modest")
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


def test_pace_tells_a_caller_from_a_file():
    def is_ahead_after(*steps):
        pace = Pace()
        for wait_s, audio_s in steps:
            pace.note_wait(wait_s)
            pace.note_audio(audio_s)
        return pace.is_ahead

    caller, file = [(0.02, 0.02)] * 150, [(0.001, 0.02)] * 3000
    assert not is_ahead_after(*caller, (0.8, 0.02), *[(0, 0.02)] * 40)
    assert not is_ahead_after((12, 10))
    assert is_ahead_after((3600, 0), *file)
    assert not is_ahead_after(*file, *caller)
