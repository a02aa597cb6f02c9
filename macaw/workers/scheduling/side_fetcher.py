"""Fetches a side model before its requests are queued, so that no worker waits for a hub."""

import asyncio
from collections.abc import Callable

from macaw.errors import MacawError
from macaw.models.side import SideModel
from macaw.workers.pool import Pool, WorkerLostError
from macaw.workers.scheduling.requests import ScheduledRequest


class SideFetcher:
    def __init__(self, pool: Pool, forget_failure_after_s: float) -> None:
        self._pool, self._forget_failure_after_s = pool, forget_failure_after_s
        self._fetches: dict[SideModel, asyncio.Task[str | None]] = {}
        """Each gives the cause of its failure, or None."""

    def when_fetched(
        self, model: SideModel, request: ScheduledRequest, enqueue: Callable[[], None]
    ) -> None:
        def settle(fetch: "asyncio.Task[str | None]") -> None:
            if not fetch.cancelled() and (cause := fetch.result()):
                request.fail(model.unavailable(cause))
            elif not request.result.done():
                enqueue()  # After `close`, the scheduler fails it like any other.

        if model not in self._fetches:
            self._fetches[model] = asyncio.create_task(self._fetch(model))
        if (fetch := self._fetches[model]).done():
            settle(fetch)
        else:
            fetch.add_done_callback(settle)

    async def close(self) -> None:
        for fetch in self._fetches.values():
            fetch.cancel()
        await asyncio.gather(*self._fetches.values(), return_exceptions=True)

    async def _fetch(self, model: SideModel) -> str | None:
        try:
            await self._pool.fetch(model)
        except (MacawError, WorkerLostError) as error:
            loop = asyncio.get_running_loop()
            loop.call_later(self._forget_failure_after_s, self._fetches.pop, model)
            return str(error)
        return None
