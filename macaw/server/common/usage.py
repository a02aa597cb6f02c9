"""Counts each key's audio in memory, and copies the totals to the store in the background."""

import asyncio
import logging
import secrets
from collections import defaultdict
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from datetime import UTC, date, datetime
from typing import NamedTuple, NoReturn

from macaw.errors import MacawError
from macaw.jobs.counts import Counts, UsageRow, today
from macaw.jobs.service import Jobs
from macaw.server.common.metrics import Metrics
from macaw.server.common.store_access import StoreAccess

logger = logging.getLogger(__name__)

SAVE_INTERVAL_S = 2
READ_WAIT_S = 3


class Usage(NamedTuple):
    by_day_and_model: dict[tuple[date, str], Counts]
    since: datetime | None
    """Set if the store could not be read, so that only this gateway's run is counted."""


class UsageMeter:
    def __init__(self, jobs: Jobs, metrics: Metrics) -> None:
        self._metrics = metrics
        self._writer, self._reader = StoreAccess(jobs), StoreAccess(jobs)
        self._run_id, self._started_at = secrets.token_hex(8), datetime.now(UTC)
        self._totals: dict[str, dict[tuple[date, str], Counts]] = defaultdict(dict)
        """Of this run, by key id."""
        self._unsaved: set[tuple[str, date, str]] = set()
        self._is_stored = True

    def add(self, key_id: str, model: str, counts: Counts) -> None:
        totals, day = self._totals[key_id], today()
        totals[day, model] = totals.get((day, model), Counts()).plus(counts)
        self._unsaved.add((key_id, day, model))
        self._metrics.count_audio(key_id, counts.audio_s)

    async def read(self, key_id: str, first: date, last: date) -> Usage:
        try:
            since = None
            rows = await self._reader.run(
                lambda store, owners: store.usage.read(first, last, owners[key_id]), READ_WAIT_S
            )
        except MacawError:
            rows, since = [], self._started_at
        found = {at: each for at, each in self._totals[key_id].items() if first <= at[0] <= last}
        for row in rows:
            if row.counter != self._counter_of(key_id):  # Memory has those, and is newer.
                found[row.day, row.model] = row.counts.plus(
                    found.get((row.day, row.model), Counts())
                )
        return Usage(found, since)

    @asynccontextmanager
    async def saving(self, last_wait_s: float) -> AsyncIterator[None]:
        """At its end it saves once more, and waits that long for it."""
        task = asyncio.create_task(self._keep_saving())
        try:
            yield
        finally:
            task.cancel()
            await self._save(last_wait_s)

    async def _keep_saving(self) -> NoReturn:
        while True:
            await asyncio.sleep(SAVE_INTERVAL_S)
            await self._save(wait_s=None)

    async def _save(self, wait_s: float | None) -> None:
        totals = {
            (key, day, model): self._totals[key][day, model] for key, day, model in self._unsaved
        }
        if not totals:
            return
        try:
            await self._writer.run(
                lambda store, owners: store.usage.save(
                    UsageRow(owners[key], day, model, self._counter_of(key), counts)
                    for (key, day, model), counts in totals.items()
                ),
                wait_s,
            )
        except Exception as error:
            if self._is_stored:
                is_bug = not isinstance(error, MacawError)
                logger.warning("usage is kept only in memory: %s", error, exc_info=is_bug)
            self._is_stored = False
        else:
            if not self._is_stored:
                logger.info("usage is stored again")
            self._is_stored = True
            self._unsaved -= {
                at for at, counts in totals.items() if self._totals[at[0]][at[1:]] is counts
            }
        self._metrics.usage_stored.set(self._is_stored)

    def _counter_of(self, key_id: str) -> str:
        """Two keys may lead to one owner, when a key has been given a name."""
        return f"{self._run_id}:{key_id}"
