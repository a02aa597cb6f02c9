import math

import pytest

from macaw.server.live.admission.capacity import describe
from macaw.server.live.admission.forecast import (
    GATEWAY_CORES_PER_CALL,
    USUAL_TURNS_PER_S,
    Call,
    Capacity,
    LoadForecast,
    Measurement,
    Verdict,
    usual_call_count,
)
from macaw.settings import Settings
from macaw.workers.scheduling.requests import Owner


@pytest.mark.parametrize("capacity", [Capacity(2, 2, 0.2), Capacity(4, math.inf, 1.1)])
def test_the_estimate_is_the_number_of_steady_callers_that_get_in(capacity):
    forecast, count = LoadForecast(2, 1, lambda _: capacity), 0
    while forecast.judge("", "m", math.inf) is Verdict.ADMIT:
        final_s = capacity.turn_s / (1 - count * GATEWAY_CORES_PER_CALL / capacity.cores)
        call, count = Call(Owner(), "m", 0, spoke_s=0), count + 1
        forecast.note_cost(call, Measurement(0, final_s, 1 / USUAL_TURNS_PER_S, 0))
        forecast.add(call)
    assert usual_call_count(capacity, 2) == count > 4


@pytest.mark.parametrize(
    ("model", "capacity", "free_mb", "settings", "ending"),
    [
        ("whisper-base", Capacity(2, 2, 0.1), 4000, {}, "room for whisper-small, with about 19"),
        ("whisper-base", Capacity(2, 2, 0.1), 200, {}, "lacks the memory for whisper-small"),
        ("whisper-base", Capacity(2, 2, 0.8), 4000, {}, "slow for live calls on whisper-small"),
        ("whisper-base", Capacity(2, math.inf, 0.1), 0, {"max_sessions": 3}, "with about 3"),
        ("other", Capacity(64, 64, 0.1), 4000, {}, "about 66 live callers on other"),
        ("other", Capacity(1, 1, 3), 4000, {}, "finals to come in time"),
        ("other", Capacity(1, 1, 3), 4000, {"max_final_wait_s": 0}, "1 live caller on other"),
    ],
)
def test_what_the_server_says_of_its_machine(model, capacity, free_mb, settings, ending):
    assert describe(model, capacity, Settings(**settings), free_mb << 20).endswith(ending)
