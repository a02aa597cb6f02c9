"""Which requests share a worker, on fake workers that take four at once."""

from collections import Counter

import pytest

from macaw.workers.scheduling import dispatcher
from macaw.workers.scheduling.requests import Owner, Priority
from tests.support.scheduler import running
from tests.support.workers import manifest_of, until

FINAL, UPLOAD = Priority.FINAL, Priority.UPLOAD


def sizes(pool):
    return sorted(Counter(pool.running.values()).values())


async def submit_many(submit, count, priority):
    return [await submit(f"{priority.value} {number}", priority) for number in range(count)]


@pytest.mark.parametrize("priority", [FINAL, UPLOAD])
@pytest.mark.parametrize(
    ("count", "expected"), [(2, [1, 1]), (4, [1, 1]), (6, [2, 2]), (14, [4, 4]), (30, [4, 4])]
)
async def test_batches_grow_with_the_queue(priority, count, expected):
    async with running(workers=2, batch_size=4) as (pool, submit):
        await submit_many(submit, count, priority)
        assert sizes(pool) == expected


async def test_an_engine_without_batches_gets_one_request_at_a_time():
    async with running(workers=2) as (pool, submit):
        await submit_many(submit, 20, UPLOAD)
        assert sizes(pool) == [1, 1]


async def test_a_request_leaves_or_is_cancelled_alone_and_the_next_one_joins():
    async with running(batch_size=4) as (pool, submit):
        requests = await submit_many(submit, 12, UPLOAD)
        await pool.finish("upload 1")
        requests[0].cancel()
        await until(lambda: "upload 5" in pool.running)
        assert set(pool.running) == {f"upload {number}" for number in (2, 3, 4, 5)}


async def test_a_whole_batch_gives_way_to_a_final_and_none_forms_while_calls_go_on(clock):
    async with running(batch_size=4) as (pool, submit):
        uploads = await submit_many(submit, 12, UPLOAD)
        await submit("final", FINAL)
        await until(lambda: list(pool.running) == ["final"])
        await pool.finish("final")
        assert sizes(pool) == [1]
        clock.now_s += dispatcher.BULK_BATCHES_AFTER_S + 1
        await pool.finish(next(iter(pool.running)))
        assert sizes(pool) == [4]
        while pool.running:
            await pool.finish(next(iter(pool.running)))
        assert all(each.result.result().text == each.operation.prompt for each in uploads)


async def test_finals_that_never_stop_coming_still_let_starving_bulk_work_run(clock):
    async with running(batch_size=4) as (pool, submit):
        await submit_many(submit, 30, FINAL)
        await submit("upload", UPLOAD)
        clock.now_s += dispatcher.BULK_STARVES_AFTER_S + 1
        for prompt in list(pool.running):
            await pool.finish(prompt)
        assert list(pool.running) == ["upload"]


async def test_those_that_lost_a_worker_together_run_again_alone():
    async with running(batch_size=4) as (pool, submit):
        await submit_many(submit, 7, UPLOAD)
        lost = set(pool.running)
        await pool.kill("upload 0")
        while lost:
            await until(lambda: pool.running)
            prompt = next(iter(pool.running))
            assert len(pool.running) == 1 or not lost & set(pool.running)
            lost.discard(prompt)
            await pool.finish(prompt)


async def test_a_batch_shares_the_workers_time_among_its_requests(clock):
    async with running(batch_size=2) as (pool, submit):
        first, second, _ = await submit_many(submit, 3, FINAL)
        clock.now_s += 1
        await pool.finish("final 0")
        clock.now_s += 2
        await pool.finish("final 1")
        assert (first.engine_s, second.engine_s) == (0.5, 2.5)


async def test_files_share_the_places_so_that_many_read_no_further_ahead_than_without_batches():
    async with running(workers=2, batch_size=4) as (pool, _):
        places = []
        for _ in range(5):
            pool.scheduler.reserve(Owner(), ["default"])
            places.append(pool.scheduler.places_per_owner(manifest_of("default")))
        assert places == [8, 4, 2, 2, 2]
