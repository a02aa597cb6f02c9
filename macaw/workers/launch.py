"""Builds the pool and the scheduler that the settings ask for."""

import contextlib
from collections.abc import AsyncIterator

from macaw.settings import Settings
from macaw.workers.cache import ModelCache
from macaw.workers.catalog import Catalog
from macaw.workers.local_pool import LocalPool
from macaw.workers.scheduler import Limits, Observer, Scheduler


@contextlib.asynccontextmanager
async def running_scheduler(
    settings: Settings, catalog: Catalog, observer: Observer | None = None
) -> AsyncIterator[Scheduler]:
    """Yields while the default model is still loading; `wait_ready` waits for it."""
    pool = LocalPool(ModelCache(settings.cache_dir), settings.workers, settings.worker_threads)
    limits = Limits(settings.worker_deadline_s, settings.model_idle_s, settings.max_loaded_models)
    scheduler = Scheduler(pool, catalog.default, limits, observer)
    try:
        yield scheduler
    finally:
        await scheduler.close()
