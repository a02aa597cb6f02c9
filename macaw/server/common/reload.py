"""SIGHUP: the key file and the list files are read again. A broken one changes nothing."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from functools import partial
from typing import NoReturn

from macaw.errors import MacawError
from macaw.server.common.keyring import read_named_keys
from macaw.server.common.runtime import Runtime
from macaw.workers.server_lists import ServerLists

logger = logging.getLogger(__name__)


async def reload_when_asked(runtime: Runtime, asked: asyncio.Event) -> NoReturn:
    """Signals that come during a reload cause one more."""
    while True:
        await asked.wait()
        asked.clear()
        failures = 0
        parts: dict[str, Callable[[], Awaitable[None]]] = {
            "keys": partial(_reload_keys, runtime),
            "lists": partial(_reload_lists, runtime),
            **runtime.dialect_reloads,
        }
        for part, reload in parts.items():
            try:
                await reload()
            except Exception as error:
                failures += 1
                is_bug = not isinstance(error, MacawError)
                logger.error("the earlier %s stay in force: %s", part, error, exc_info=is_bug)
        runtime.metrics.reload_succeeded.set(not failures)
        fields = {"keys": len(runtime.keyring.key_ids), "failures": failures}
        logger.info("reloaded", extra=fields)


async def _reload_keys(runtime: Runtime) -> None:
    runtime.use_keys(await asyncio.to_thread(read_named_keys, runtime.settings))


async def _reload_lists(runtime: Runtime) -> None:
    read = asyncio.to_thread(ServerLists.read, runtime.settings, runtime.catalog.default)
    runtime.scheduler.lists = await read
