"""Usage in the store. Every method blocks.

A gateway writes the totals of its own run, and never a difference. So a write can be repeated
when its outcome is unknown, and nothing counts twice.
"""

from collections.abc import Iterable
from datetime import date

from sqlalchemy import ColumnElement, Connection, select

from macaw.jobs.counts import Counts, UsageRow, today
from macaw.jobs.database import Database
from macaw.jobs.job import Job
from macaw.jobs.schema import identities, usage

_JOBS = "jobs"


class UsageTable:
    def __init__(self, database: Database) -> None:
        self._database = database

    def save(self, rows: Iterable[UsageRow]) -> None:
        with self._database.writing() as connection:
            for row in rows:
                _put(connection, row)

    def read(self, first: date, last: date, owner_id: int | None = None) -> list[UsageRow]:
        """Of one owner, or of all."""
        own = [] if owner_id is None else [usage.c.owner_id == owner_id]
        with self._database.reading() as connection:
            return _read(connection, usage.c.day.between(first, last), *own)

    def owners_by_identity(self) -> dict[str, int]:
        with self._database.reading() as connection:
            return {row.identity: row.owner_id for row in connection.execute(select(identities))}


def count_job(connection: Connection, job: Job, audio_s: float) -> None:
    """In the transaction that ends the job, so that it counts once however often it ran."""
    row = UsageRow(job.owner_id, today(), job.model, _JOBS, Counts(audio_s, jobs=1))
    earlier = [each.counts for each in _read(connection, *_place_of(row))]
    _put(connection, row._replace(counts=row.counts.plus(*earlier)))


def _place_of(row: UsageRow) -> list[ColumnElement[bool]]:
    return [column == getattr(row, column.name) for column in usage.primary_key]


def _read(connection: Connection, *conditions: ColumnElement[bool]) -> list[UsageRow]:
    rows = connection.execute(select(usage).where(*conditions))
    return [
        UsageRow(owner_id, day, model, counter, Counts(*counts))
        for owner_id, day, model, counter, *counts in rows
    ]


def _put(connection: Connection, row: UsageRow) -> None:
    counts = row.counts._asdict()
    if not connection.execute(usage.update().where(*_place_of(row)).values(counts)).rowcount:
        place = {column.name: getattr(row, column.name) for column in usage.primary_key}
        connection.execute(usage.insert(), place | counts)
