"""How callers, keys and models share the workers."""

import pytest

from macaw.errors import UnavailableError
from macaw.workers.scheduling import dispatcher
from macaw.workers.scheduling.crowding import CROWDED_FOR_S, Crowding
from macaw.workers.scheduling.requests import DroppedError, Owner, Priority
from tests.support.scheduler import running
from tests.support.workers import until

FINAL, PARTIAL, UPLOAD = Priority.FINAL, Priority.PARTIAL, Priority.UPLOAD


async def finish_all(pool):
    while pool.running:
        await pool.finish(next(iter(pool.running)))
    return pool.started


async def load(pool, submit, model):
    await submit("load", UPLOAD, model=model)
    await pool.finish("load")
    await until(lambda: sum(worker.model == model for worker in pool.workers) == pool.size)


async def test_a_first_partial_waits_and_goes_after_finals_but_before_early_decodes(clock):
    async with running() as (pool, submit):
        await submit("busy", FINAL)
        await submit("later", PARTIAL)
        await submit("early", PARTIAL, early=True)
        await submit("first", PARTIAL, first_text=True)
        await submit("final", FINAL)
        clock.now_s += 0.4
        assert await finish_all(pool) == ["busy", "final", "first", "early"]


async def test_a_first_partial_displaces_a_later_one_and_does_not_wait_for_ever(clock):
    async with running() as (pool, submit):
        await submit("later", PARTIAL)
        await submit("first", PARTIAL, first_text=True)
        stale = await submit("stale", PARTIAL, first_text=True)
        assert list(pool.running) == ["first"]
        clock.now_s += 2 * dispatcher.FIRST_PARTIAL_MAX_WAIT_S
        with pytest.raises(DroppedError):
            await stale.result


async def test_a_first_partial_gives_way_only_to_its_own_sessions_final():
    caller = Owner()
    async with running() as (pool, submit):
        await submit("first", PARTIAL, first_text=True, owner=caller)
        (await submit("another's", PARTIAL, early=True)).cancel()
        assert list(pool.running) == ["first"]
        await submit("own", PARTIAL, early=True, owner=caller)
        assert list(pool.running) == ["own"]


async def test_later_partials_leave_the_last_worker_free_after_callers_had_to_wait(clock):
    async with running(workers=2) as (pool, submit):
        for prompt in "abc":
            await submit(prompt, FINAL)
        await finish_all(pool)
        await submit("one", PARTIAL)
        await submit("two", PARTIAL)
        assert list(pool.running) == ["one"]
        clock.now_s += 2 * CROWDED_FOR_S
        await submit("three", PARTIAL)
        assert list(pool.running) == ["one", "three"]


@pytest.mark.parametrize(
    ("finals", "crowding"),
    [(2, Crowding.NONE), (3, Crowding.BUSY), (8, Crowding.BUSY), (9, Crowding.BEHIND)],
)
async def test_a_server_is_behind_while_several_finals_wait_for_each_worker(
    clock, finals, crowding
):
    async with running(workers=2) as (pool, submit):
        for number in range(finals):
            await submit(str(number), FINAL)
        await finish_all(pool)
        assert pool.scheduler.crowding is crowding
        clock.now_s += 2 * CROWDED_FOR_S
        assert pool.scheduler.crowding is Crowding.NONE


async def test_a_final_borrows_a_core_only_while_one_is_idle():
    async with running(workers=2) as (pool, submit):
        await load(pool, submit, "other")
        await submit("alone", FINAL)
        await submit("second", FINAL)
        await finish_all(pool)
        await submit("early", PARTIAL, early=True)
        await pool.finish("early")
        await submit("partial", PARTIAL, model="other")
        await submit("beside another model", FINAL)
        await finish_all(pool)
        pool.workers[0].local_threads = pool.workers[1].local_threads = 0
        await submit("on a GPU", FINAL)
    borrowers = [name for name, sent in pool.requests.items() if sent.spare_core]
    assert borrowers == ["load", "alone", "early"]


async def test_an_upload_borrows_a_core_only_while_nobody_calls():
    async with running(workers=2) as (pool, submit):
        for name, priority in (("quiet", UPLOAD), ("final", FINAL), ("beside a call", UPLOAD)):
            await submit(name, priority)
            await pool.finish(name)
    assert [name for name, sent in pool.requests.items() if sent.spare_core] == ["quiet", "final"]


async def test_a_first_partial_borrows_a_core_and_a_later_one_does_not():
    async with running(workers=2) as (pool, submit):
        for name in ("first", "later"):
            await submit(name, PARTIAL, first_text=name == "first")
            await pool.finish(name)
    assert [name for name, sent in pool.requests.items() if sent.spare_core] == ["first"]


@pytest.mark.parametrize("priority", [FINAL, UPLOAD])
async def test_keys_and_then_sessions_take_turns(priority):
    owners = {"a": Owner("greedy"), "b": Owner("greedy"), "x": Owner("modest")}
    async with running() as (pool, submit):
        await submit("busy", FINAL)
        for prompt in ("a1", "a2", "a3", "b1", "b2", "x1", "x2"):
            await submit(prompt, priority, owner=owners[prompt[0]])
        assert await finish_all(pool) == ["busy", "a1", "x1", "b1", "x2", "a2", "b2", "a3"]


async def test_audio_sent_ahead_takes_every_worker_only_while_nobody_is_live():
    unpaced = Owner(is_ahead=True)
    async with running(workers=2) as (pool, submit):
        for number in range(4):
            await submit(f"ahead {number}", FINAL, owner=unpaced)
        assert list(pool.running) == ["ahead 0", "ahead 1"]
        await submit("paced", FINAL)
        assert list(pool.running) == ["ahead 0", "paced"]
        await pool.finish("paced")
        await submit("its partial", PARTIAL, first_text=True, owner=unpaced)
        assert list(pool.running) == ["ahead 0"]


@pytest.mark.parametrize("workers", [1, 2])
async def test_an_upload_yields_to_the_finals_of_another_model(workers):
    async with running(workers) as (pool, submit):
        await load(pool, submit, "other")
        uploads = [await submit(f"up {n}", UPLOAD, model="other") for n in range(workers)]
        for number in range(workers):
            await submit(f"final {number}", FINAL)
        assert list(pool.running) == [f"final {number}" for number in range(workers)]
        for number in range(workers):
            await pool.finish(f"final {number}")
        assert list(pool.running) == ["up 0"]
        await finish_all(pool)
        assert all(scheduled.result.result().text for scheduled in uploads)


async def test_a_reserved_model_keeps_its_place_while_idle():
    call, other = Owner(), Owner()
    async with running(max_loaded_models=2) as (pool, submit):
        reserve = pool.scheduler.reserve
        reserve(call, ["a"])
        with pytest.raises(UnavailableError, match=r"model b now.*in use: a, default"):
            reserve(other, ["b"])
        assert (await submit("b", UPLOAD, model="b")).result.exception().code == "too_many_models"
        reserve(other, ["a", "default"])
        reserve(other, [])
        reserve(call, ["b"])
        await submit("turn", FINAL, model="b")
        await pool.finish("turn")
