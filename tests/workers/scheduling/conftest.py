from types import SimpleNamespace

import pytest

from macaw.workers.scheduling import dispatcher, requests, supervisor
from macaw.workers.scheduling import scheduler as scheduler_module


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    clock = SimpleNamespace(now_s=1000.0, monotonic=lambda: clock.now_s)
    for module in (dispatcher, requests, scheduler_module, supervisor):
        monkeypatch.setattr(module, "time", clock)
    monkeypatch.setattr(scheduler_module, "SWEEP_S", 0.001)
    monkeypatch.setattr(supervisor, "FIRST_BACKOFF_S", 0.001)
    monkeypatch.setattr(supervisor, "CAPACITY_POLL_S", 0.001)
    return clock
