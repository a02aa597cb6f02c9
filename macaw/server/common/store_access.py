"""Uses the jobs' database from the path of a call, which must never wait long for it."""

import asyncio
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, TypeVar

from macaw.errors import UnavailableError
from macaw.jobs.loops import in_thread
from macaw.jobs.service import Jobs

if TYPE_CHECKING:
    from macaw.jobs.store import Store

MAX_WAITING_QUERIES = 256

_Result = TypeVar("_Result")


class StoreAccess:
    """Each user has its own, and takes one of the database's threads at a time."""

    def __init__(self, jobs: Jobs) -> None:
        self._jobs = jobs
        self._turn = asyncio.Lock()
        self._queries: set[asyncio.Task[Any]] = set()
        self._late: set[asyncio.Task[Any]] = set()

    async def run(
        self, query: Callable[["Store", Mapping[str, int]], _Result], wait_s: float | None
    ) -> _Result:
        """`query` gets the store and the owners by key id. If it is late, it still goes on.

        While one is late, nobody waits for those behind it.
        A server that cannot have a store raises a `ConfigurationError`.
        """
        if len(self._queries) < MAX_WAITING_QUERIES:
            self._queries.add(task := asyncio.create_task(self._run(query)))
            task.add_done_callback(self._forget)
            await asyncio.wait([task], timeout=0 if self._late else wait_s)
            if task.done():
                return task.result()
            self._late.add(task)
        raise UnavailableError("the server's database does not answer", "database_failed")

    async def _run(self, query: Callable[["Store", Mapping[str, int]], _Result]) -> _Result:
        async with self._turn:
            return await in_thread(query, *await self._jobs.store())

    def _forget(self, task: "asyncio.Task[Any]") -> None:
        self._queries.discard(task)
        self._late.discard(task)
        if not task.cancelled():
            task.exception()  # Or asyncio logs the failure of a query that nobody awaits.
