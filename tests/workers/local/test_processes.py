"""Supervision of real worker processes, with the scripted engine."""

import asyncio
import contextlib
import os
import signal
import threading

import psutil
import pytest

from macaw.engine import EngineSetup, RequestCancelledError
from macaw.errors import ConfigurationError, EngineError
from macaw.models.catalog import Catalog
from macaw.settings import Settings
from macaw.workers import sizing
from macaw.workers.launch import running_scheduler
from macaw.workers.local import process
from macaw.workers.local.messages import Cancel, Load, Submit
from macaw.workers.scheduling import scheduler, supervisor
from macaw.workers.scheduling.requests import Priority
from tests.support.engine import write_manifest
from tests.support.workers import manifest_of, request_of, until

PID = "eval os.getpid()"


@pytest.fixture
def start(tmp_path):
    @contextlib.asynccontextmanager
    async def start(engine_config=None, **settings):
        write_manifest(tmp_path, **(engine_config or {}))
        write_manifest(tmp_path, "other")
        catalog = Catalog("scripted", tmp_path)
        settings = Settings(**{"cache_dir": tmp_path / "cache", "workers": 1, **settings})
        children_before = set(psutil.Process().children())
        async with running_scheduler(settings, catalog) as running:

            async def run(script, model=None):
                scheduled = running.submit(
                    catalog.resolve(model), request_of(script), Priority.FINAL
                )
                return (await scheduled.result).text

            await running.wait_ready()
            yield running, run
        assert set(psutil.Process().children()) <= children_before

    return start


async def test_an_engines_error_fails_one_request_and_a_broken_engine_is_replaced(start, tmp_path):
    async with start() as (_, run):
        first = await run(PID)
        with pytest.raises(EngineError, match="RuntimeError: scripted failure"):
            await run("raise")
        assert await run(PID) == first
        await run(f"once {tmp_path / 'broken'}; break")
        assert await run(PID) != first


async def test_a_request_that_kills_workers_fails_alone(start, tmp_path):
    async with start(workers=2) as (_, run):
        others = [run(f"sleep 0.05; say {number}") for number in range(8)]
        poison = run(f"touch {tmp_path / 'victims'}; crash")
        failure, *texts = await asyncio.gather(poison, *others, return_exceptions=True)
        assert "failed 3 times: the worker died of signal 9" in failure.message
        assert texts == [str(number) for number in range(8)]
        assert len(set((tmp_path / "victims").read_text().split())) == 3
        assert await run("say still here") == "still here"


async def test_a_worker_that_hangs_is_replaced_at_its_deadline(start, tmp_path):
    async with start(worker_deadline_s=1) as (_, run):
        hung = await run(PID)
        assert await run(f"{PID}; once {tmp_path / 'hung'}; hang") != hung
        assert not psutil.pid_exists(int(hung))


async def test_an_engine_that_holds_the_gil_is_not_taken_for_frozen(start, monkeypatch):
    monkeypatch.setattr(process, "HEARTBEAT_S", 0.4)
    # A loop that runs wholly in C, so that the heartbeat thread gets no turn.
    spin = "any(map((time.time() + 2.5).__lt__, iter(time.time, 0)))"
    async with start() as (_, run):
        first = await run(PID)
        assert await run(f"eval {spin}; {PID}") == first


async def test_an_interrupt_reaches_the_engine_and_spares_the_next_request(start, tmp_path):
    async with start() as (_, run):
        first = await run(PID)
        abandoned = asyncio.create_task(run(f"touch {tmp_path / 'begun'}; sleep 3600"))
        await until((tmp_path / "begun").exists)
        abandoned.cancel()
        assert await run(f"sleep 0.05; {PID}") == first


async def test_readiness_follows_a_worker_that_dies_idle_and_cannot_return(start, tmp_path):
    healthy = tmp_path / "healthy"
    healthy.touch()
    async with start({"on_load": f"eval open('{healthy}').close()"}) as (running, run):
        pid = int(await run(PID))
        healthy.unlink()
        os.kill(pid, signal.SIGKILL)
        await until(lambda: "FileNotFoundError" in (running.not_ready_reason() or ""))
        healthy.touch()
        await until(lambda: running.not_ready_reason() is None)
        assert await run("say back") == "back"


@pytest.mark.parametrize(
    ("engine_config", "cause"),
    [
        ({"always": "crash"}, "died of signal 9"),
        ({"always": "raise"}, "scripted failure"),
        ({"on_load": "raise"}, "scripted failure"),
    ],
)
async def test_a_worker_that_cannot_run_an_inference_is_never_ready(start, engine_config, cause):
    with pytest.raises(ConfigurationError, match=f"cannot load model scripted: .*{cause}"):
        async with start(engine_config):
            pass


def test_back_off_begins_at_once_and_is_capped():
    waits_s = [supervisor.backoff_s(restarts) for restarts in (0, 1, 2, 3, 6, 10_000)]
    assert waits_s == [0, 0.25, 0.75, 1.75, 15, 15]


async def test_ten_loads_and_unloads_leave_nothing_behind(start, monkeypatch):
    monkeypatch.setattr(scheduler, "SWEEP_S", 0.01)
    gateway, usage = psutil.Process(), []
    async with start(model_idle_s=0.01) as (_, run):
        for _ in range(10):
            pid = int(await run(PID, "other"))
            await until(lambda pid=pid: not psutil.pid_exists(pid))
            await run("sleep 0.02")
            usage.append((gateway.memory_info().rss, gateway.num_fds(), len(asyncio.all_tasks())))
    # The least of a few, because one reading may catch an unload that is not quite over.
    before, after = (list(map(min, *readings)) for readings in (usage[:3], usage[-3:]))
    assert after[0] < before[0] + (5 << 20)
    assert after[1] <= before[1] + 2
    assert after[2] <= before[2] + 2


@pytest.mark.parametrize(
    ("settings", "workers", "threads"),
    [({"workers": None}, 1, "2"), ({"workers": None, "worker_threads": 1}, 2, "1")],
)
async def test_a_slow_model_gets_fewer_workers_with_more_threads(
    start, monkeypatch, settings, workers, threads
):
    monkeypatch.setattr(sizing, "available_cores", lambda: 2)
    monkeypatch.setattr(sizing, "SLOW_TURN_S", 0.05)
    async with start({"always": "sleep 0.06"}, **settings) as (running, run):
        assert await run("eval os.environ['OMP_NUM_THREADS']") == threads
        assert running.worker_count(manifest_of("scripted")) == workers
        assert running.turn_s(manifest_of("scripted")) >= 0.06


async def test_a_slow_model_gets_a_longer_deadline_unless_one_was_set(start, monkeypatch):
    monkeypatch.setattr(supervisor, "DEADLINE_TURNS", 1e6)
    async with start({"always": "sleep 0.01"}) as (running, _):
        assert running._default.deadline_s > 1e4
    async with start({"always": "sleep 0.01"}, worker_deadline_s=120) as (running, _):
        assert running._default.deadline_s == 120


async def test_an_engine_that_the_warm_ups_turn_kills_still_starts(start):
    only_the_turn = "eval os.sys._getframe(2).f_locals['request'].partial or os._exit(1)"
    async with start({"always": only_the_turn}) as (running, _):
        assert running.turn_s(manifest_of("scripted"))


async def test_a_worker_is_replaced_while_the_default_threads_are_all_stuck(start):
    loop, gate = asyncio.get_running_loop(), threading.Event()
    async with start() as (_, run):
        first = await run(PID)
        stuck = [loop.run_in_executor(None, gate.wait) for _ in range(40)]
        try:
            os.kill(int(first), signal.SIGKILL)
            assert await asyncio.wait_for(run(PID), 60) != first
        finally:
            gate.set()
        await asyncio.gather(*stuck)


async def test_only_the_request_with_that_id_is_cancelled(tmp_path):
    child, begun = process.ChildProcess({}), tmp_path / "begun"
    try:
        await child.ask(Submit(0, Load("m", manifest_of("m").engine, EngineSetup(tmp_path, {}))))
        scripts = [f"touch {begun}; sleep 0.3; say one", "sleep 3600", "sleep 0.01; say three"]
        one, two, three = (
            asyncio.create_task(child.ask(Submit(number, request_of(script))))
            for number, script in enumerate(scripts, 1)
        )
        await until(begun.exists)
        child.send(Cancel(2))
        assert ((await one).text, (await three).text) == ("one", "three")
        with pytest.raises(RequestCancelledError):
            await two
    finally:
        await child.stop()
