"""Builds the pool and the scheduler that the settings ask for."""

import contextlib
from collections.abc import AsyncIterator
from importlib.util import find_spec

from macaw.errors import ConfigurationError, install_command
from macaw.models.catalog import Catalog
from macaw.settings import Settings
from macaw.workers.hot_words import read_hot_words
from macaw.workers.local.pool import LocalPool
from macaw.workers.pool import Pool
from macaw.workers.scheduling.requests import Observer
from macaw.workers.scheduling.scheduler import Scheduler


@contextlib.asynccontextmanager
async def running_scheduler(
    settings: Settings, catalog: Catalog, observer: Observer | None = None
) -> AsyncIterator[Scheduler]:
    """Yields while the default model is still loading; `wait_ready` waits for it."""
    hot_words = read_hot_words(settings.hot_words_file, catalog.default)
    async with _open_pool(settings, catalog) as pool:
        scheduler = Scheduler(pool, catalog.default, settings, observer, hot_words)
        try:
            yield scheduler
        finally:
            await scheduler.close()


def _open_pool(
    settings: Settings, catalog: Catalog
) -> contextlib.AbstractAsyncContextManager[Pool]:
    if not settings.ray_address:
        return contextlib.nullcontext(LocalPool(settings))
    if not find_spec("ray"):
        raise ConfigurationError(f"--ray-address needs an extra: run {install_command('ray')}")
    from macaw.workers.ray.pool import ray_pool

    return ray_pool(settings, catalog.default)
