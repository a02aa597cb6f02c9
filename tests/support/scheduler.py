"""A real scheduler on fake workers."""

import asyncio
import contextlib

from macaw.settings import Settings
from macaw.workers.scheduling.scheduler import Scheduler
from tests.support.workers import FakePool, manifest_of, request_of, settle

IDLE_S = 300


@contextlib.asynccontextmanager
async def running(workers=1, max_loaded_models=3, batch_size=1):
    tasks_before = asyncio.all_tasks()
    pool = FakePool(workers, batch_size)
    settings = Settings(model_idle_s=IDLE_S, max_loaded_models=max_loaded_models)
    scheduler = Scheduler(pool, manifest_of("default"), settings)
    pool.scheduler = scheduler

    async def submit(prompt, priority, seconds=1.0, model="default", **options):
        request = request_of(prompt, seconds)
        scheduled = scheduler.submit(manifest_of(model), request, priority, **options)
        await settle()
        return scheduled

    try:
        await scheduler.wait_ready()
        yield pool, submit
    finally:
        await scheduler.close()
    await settle()
    assert not pool.workers
    assert asyncio.all_tasks() == tasks_before
