"""A real scheduler on fake workers."""

import asyncio
import contextlib

from macaw.workers.scheduling.scheduler import Scheduler
from macaw.workers.scheduling.supervisor import Limits
from tests.support.workers import FakePool, manifest_of, request_of, settle

IDLE_S = 300


@contextlib.asynccontextmanager
async def running(workers=1, max_loaded_models=3):
    tasks_before = asyncio.all_tasks()
    pool = FakePool(workers)
    scheduler = Scheduler(pool, manifest_of("default"), Limits(120, IDLE_S, max_loaded_models))
    pool.scheduler = scheduler

    async def submit(prompt, priority, seconds=1.0, model="default", **options):
        request = request_of(prompt, seconds)
        job = scheduler.submit(manifest_of(model), request, priority, **options)
        await settle()
        return job

    try:
        await scheduler.wait_ready()
        yield pool, submit
    finally:
        await scheduler.close()
    await settle()
    assert not pool.workers
    assert asyncio.all_tasks() == tasks_before
