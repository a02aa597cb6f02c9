"""Builds the pool and the scheduler that the settings ask for."""

import contextlib
from collections.abc import AsyncIterator

from macaw.errors import require_modules
from macaw.models.catalog import Catalog
from macaw.settings import Settings
from macaw.workers.local.pool import LocalPool
from macaw.workers.scheduling.requests import Observer
from macaw.workers.scheduling.scheduler import Scheduler
from macaw.workers.server_lists import ServerLists


@contextlib.asynccontextmanager
async def running_scheduler(
    settings: Settings, catalog: Catalog, observer: Observer | None = None
) -> AsyncIterator[Scheduler]:
    """Yields while the default model is still loading; `wait_ready` waits for it."""
    lists = ServerLists.read(settings, catalog.default)
    async with contextlib.AsyncExitStack() as stack:
        if settings.ray_address:
            require_modules("--ray-address", "ray", "ray")
            from macaw.workers.ray.pool import ray_pool

            pool = await stack.enter_async_context(ray_pool(settings, catalog.default))
        else:
            pool = LocalPool(settings)
        scheduler = Scheduler(pool, catalog.default, settings, observer, lists)
        stack.push_async_callback(scheduler.close)
        yield scheduler
