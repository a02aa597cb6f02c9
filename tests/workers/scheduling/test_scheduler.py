"""The scheduler's policy, on fake workers and a clock that only the test moves."""

import asyncio
import random

import pytest

from macaw.errors import ConfigurationError, EngineError, UnavailableError
from macaw.workers.scheduling import dispatcher, supervisor
from macaw.workers.scheduling.requests import DroppedError, Owner, Priority
from tests.support.scheduler import IDLE_S, running
from tests.support.workers import settle, until

FINAL, PARTIAL, UPLOAD = Priority.FINAL, Priority.PARTIAL, Priority.UPLOAD


async def test_finals_go_first_and_in_order_then_early_decodes_then_uploads(clock):
    async with running() as (pool, submit):
        await submit("busy", FINAL)
        await submit("upload", UPLOAD)
        await submit("early", PARTIAL, early=True)
        await submit("first", FINAL, seconds=20)
        clock.now_s += 0.001
        await submit("second", FINAL)
        order = ["busy", "first", "second", "early", "upload"]
        for prompt in order:
            await pool.finish(prompt)
        assert pool.started == order


async def test_a_partial_goes_ahead_of_uploads_beyond_their_half_of_the_workers():
    async with running(workers=3) as (pool, submit):
        for prompt, priority in [("a", FINAL), ("b", FINAL), ("up 1", UPLOAD), ("up 2", UPLOAD)]:
            await submit(prompt, priority)
        await submit("partial", PARTIAL)
        await pool.finish("a")
        assert set(pool.running) == {"b", "up 1", "partial"}


async def test_under_load_a_partial_is_dropped_and_a_final_or_early_decode_never(clock):
    async with running() as (pool, submit):
        await submit("busy", FINAL)
        partial = await submit("partial", PARTIAL)
        kept = [await submit("final", FINAL), await submit("early", PARTIAL, early=True)]
        clock.now_s += 3600
        with pytest.raises(DroppedError):
            await partial.result
        for prompt in ("busy", "final", "early"):
            await pool.finish(prompt)
        assert [scheduled.result.result().text for scheduled in kept] == ["final", "early"]


async def test_a_final_interrupts_a_partial():
    async with running() as (pool, submit):
        partial = await submit("partial", PARTIAL)
        await submit("final", FINAL)
        assert list(pool.running) == ["final"]
        assert isinstance(partial.result.exception(), DroppedError)


async def test_a_final_interrupts_an_upload_which_runs_again():
    async with running() as (pool, submit):
        upload = await submit("upload", UPLOAD)
        await submit("final", FINAL)
        await pool.finish("final")
        await pool.finish("upload")
        assert pool.started == ["upload", "final", "upload"]
        assert upload.result.result().text == "upload"


async def test_uploads_take_every_worker_unless_someone_is_live(clock):
    async with running(workers=2) as (pool, submit):
        await submit("final", FINAL)
        await pool.finish("final")
        for number in range(4):
            await submit(f"up {number}", UPLOAD)
        assert list(pool.running) == ["up 0"]
        clock.now_s += dispatcher.LIVE_MEMORY_S + 1
        await pool.finish("up 0")
        assert set(pool.running) == {"up 1", "up 2"}


@pytest.mark.parametrize("workers", [1, 2, 4])
async def test_uploads_finish_under_an_endless_queue_of_finals(clock, workers):
    async with running(workers) as (pool, submit):
        for number in range(workers + 2):
            await submit(f"backlog {number}", FINAL)
        uploads = [await submit(f"up {number}", UPLOAD) for number in range(3)]
        for second in range(3 * (int(dispatcher.BULK_STARVES_AFTER_S) + workers + 2)):
            clock.now_s += 1
            await submit(f"final {second}", FINAL)
            await pool.finish(next(iter(pool.running)))
        assert [scheduled.result.result().text for scheduled in uploads] == ["up 0", "up 1", "up 2"]


async def test_a_short_upload_overtakes_a_long_one_that_has_not_waited_long(clock):
    async with running() as (pool, submit):
        await submit("busy", FINAL)
        await submit("old", UPLOAD, seconds=30)
        clock.now_s += 60
        await submit("long", UPLOAD, seconds=30)
        await submit("short", UPLOAD, seconds=2)
        for prompt in ("busy", "old", "short", "long"):
            await pool.finish(prompt)
        assert pool.started == ["busy", "old", "short", "long"]


async def test_one_files_windows_go_in_order_whatever_their_lengths(clock):
    async with running() as (pool, submit):
        file = Owner("key")
        await submit("busy", FINAL)
        for prompt, seconds in (("first", 25), ("second", 15), ("third", 2)):
            await submit(prompt, UPLOAD, seconds=seconds, owner=file)
        order = ["busy", "first", "second", "third"]
        for prompt in order:
            await pool.finish(prompt)
        assert pool.started == order


async def test_a_promoted_early_decode_is_a_final_and_is_not_run_twice():
    async with running() as (pool, submit):
        await submit("busy", FINAL)
        await submit("other", PARTIAL, early=True)
        (await submit("early", PARTIAL, early=True)).promote()
        for prompt in ("busy", "early", "other"):
            await pool.finish(prompt)
        assert pool.started == ["busy", "early", "other"]


async def test_cancelled_work_stops_or_never_starts():
    async with running() as (pool, submit):
        under_way, waiting = await submit("under way", UPLOAD), await submit("waiting", UPLOAD)
        waiting.cancel()
        under_way.cancel()
        await settle()
        assert (pool.started, pool.running) == (["under way"], {})


async def test_a_lost_request_runs_again_until_it_has_cost_three_workers():
    async with running() as (pool, submit):
        unlucky = await submit("unlucky", FINAL)
        for _ in range(2):
            await pool.kill("unlucky")
        await pool.finish("unlucky")
        poison = await submit("poison", FINAL)
        for _ in range(3):
            await pool.kill("poison")
        assert unlucky.result.result().text == "unlucky"
        assert isinstance(poison.result.exception(), EngineError)


async def test_requests_that_kill_workers_cannot_stretch_the_back_off(monkeypatch):
    waits_s, backoff_s = [], supervisor.backoff_s
    monkeypatch.setattr(supervisor, "FIRST_BACKOFF_S", 0.25)
    monkeypatch.setattr(
        supervisor, "backoff_s", lambda count: waits_s.append(backoff_s(count)) or 0
    )
    async with running() as (pool, submit):
        for _ in range(2):
            await submit("poison", FINAL)
            for _ in range(3):
                await pool.kill("poison")
    assert waits_s == [0, 0.25, 0.75, 1.75, 1.75, 1.75]


@pytest.mark.parametrize("seed", range(6))
async def test_in_any_order_of_events_each_request_settles_with_its_own_text(clock, seed):
    chance = random.Random(seed)
    submitted = {}
    owners = [None, Owner("a"), Owner("a", is_ahead=True), Owner("b")]
    async with running(workers=1 + seed % 3) as (pool, submit):
        for number in map(str, range(300)):
            clock.now_s += chance.expovariate(3)
            priority, early = chance.choice(list(Priority)), chance.random() < 0.3
            submitted[number] = await submit(
                number,
                priority,
                early=early,
                first_text=int(number) % 2,
                owner=chance.choice(owners),
            )
            if chance.random() < 0.2:
                scheduled = chance.choice(list(submitted.values())[-5:])
                chance.choice([scheduled.cancel, scheduled.promote])()
                await settle()
            if pool.running and chance.random() < 0.6:
                await pool.finish(chance.choice(list(pool.running)))
        clock.now_s += 1
        async with asyncio.timeout(60):
            while not all(scheduled.result.done() for scheduled in submitted.values()):
                await (pool.finish(next(iter(pool.running))) if pool.running else settle())
    for number, scheduled in submitted.items():
        if not scheduled.result.cancelled() and not (
            scheduled.droppable and scheduled.result.exception()
        ):
            assert scheduled.result.result().text == number


async def test_workers_follow_a_pool_that_grows():
    async with running() as (pool, submit):
        await submit("a", FINAL)
        await submit("b", FINAL)
        pool.size = 2
        await until(lambda: "b" in pool.running)
        assert set(pool.running) == {"a", "b"}


async def test_a_model_loads_on_request_and_unloads_when_idle_but_never_the_default(clock):
    async with running() as (pool, submit):
        assert pool.models == {"default"}
        await submit("scheduled", UPLOAD, model="other")
        clock.now_s += 2 * IDLE_S
        await asyncio.sleep(0.02)
        await pool.finish("scheduled")
        clock.now_s += IDLE_S - 1
        await asyncio.sleep(0.02)
        assert pool.models == {"default", "other"}
        clock.now_s += 2
        await until(lambda: pool.models == {"default"})


async def test_at_the_limit_the_longest_idle_model_makes_way_and_a_busy_one_never(clock):
    async with running(max_loaded_models=3) as (pool, submit):
        for model in ("a", "b"):
            await submit(model, UPLOAD, model=model)
        refused = (await submit("c", UPLOAD, model="c")).result.exception()
        assert refused.code == "too_many_models"
        assert "max_loaded_models is 3" in refused.message
        await pool.finish("b")
        clock.now_s += 1
        await pool.finish("a")
        await submit("c", UPLOAD, model="c")
        assert pool.models == {"default", "a", "c"}


async def test_a_model_that_cannot_load_fails_alone_and_is_tried_again_later(clock):
    async with running() as (pool, submit):
        pool.start_errors["other"] = ConfigurationError("no weights")
        with pytest.raises(UnavailableError, match="no weights"):
            await (await submit("first", UPLOAD, model="other")).result
        await submit("healthy", UPLOAD)
        await pool.finish("healthy")
        pool.start_errors.clear()
        await until(lambda: "other" in pool.models)
        second = await submit("second", UPLOAD, model="other")
        await pool.finish("second")
        assert second.result.result().text == "second"


async def test_closing_fails_what_is_left_and_what_comes_later():
    async with running() as (_, submit):
        left = [await submit("running", FINAL), await submit("waiting", UPLOAD)]
    for scheduled in (*left, await submit("late", FINAL)):
        assert scheduled.result.exception().code == "shutting_down"
