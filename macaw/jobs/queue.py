"""What a runner does with the store. Every method blocks.

A gateway runs a job under a lease, which it renews. When a lease ends, any gateway puts the job
back in the queue. Each write names its lease, so a gateway that has lost the job changes nothing.
"""

import uuid
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection, bindparam, func, select

from macaw.batch.checkpoint import Checkpoint
from macaw.errors import MacawError
from macaw.jobs import search
from macaw.jobs.audio import Spool
from macaw.jobs.job import Job, Json
from macaw.jobs.schema import callbacks, checkpoints, jobs, owners, requests, transcripts
from macaw.jobs.store import JOBS, Store, forget_unused_audio, job_of, read_jobs
from macaw.jobs.transcripts import pack_segments, summary_of, unpack_segments
from macaw.jobs.usage import count_job
from macaw.text.transcript import Transcript

MAX_FAILURES = 3
# More, because a gateway that is killed takes all its jobs with it, whichever was to blame.
MAX_INTERRUPTIONS = 10
_RETRY_AFTER_S = 2
_KEEPS_STOPPING = MacawError(
    f"the server died {MAX_INTERRUPTIONS} times at the same point of this job", "interrupted"
)

# Every job runs these, and building a statement takes longer than running it.
_THIS_JOB = jobs.c.number == bindparam("this")
_UPDATE = jobs.update().where(_THIS_JOB)
_HELD = JOBS.where(_THIS_JOB, jobs.c.lease == bindparam("lease"))
_WITH_REQUEST = (
    JOBS.where(_THIS_JOB)
    .join(requests, requests.c.job_number == jobs.c.number)
    .add_columns(requests.c.request, requests.c.sources)
)
_FORGET_CHECKPOINTS = checkpoints.delete().where(checkpoints.c.job_number == bindparam("this"))
_FORGET_SOURCES = (
    requests.update().where(requests.c.job_number == bindparam("this")).values(sources={})
)


class LeaseLostError(Exception):
    """The job has been deleted, or another gateway has it."""


@dataclass(frozen=True)
class Claim:
    job: Job
    lease: str
    request: Json
    sources: Json


class Queue:
    def __init__(self, store: Store, lease_s: float) -> None:
        self._store, self._database, self._lease_s = store, store.database, lease_s
        self._now = now = store.database.now
        own = select(jobs.c.number).where(jobs.c.owner_id == owners.c.id)
        is_known = jobs.c.dialect.in_(bindparam("dialects", expanding=True))
        ready = own.where(jobs.c.status == "queued", jobs.c.due_at <= now, is_known)
        oldest = ready.order_by(jobs.c.number).limit(1).scalar_subquery()
        running = own.with_only_columns(func.count()).where(jobs.c.status == "running")
        turns = select(oldest, running.scalar_subquery().label("running")).select_from(owners)
        self._owners_in_turn = turns.order_by("running", owners.c.last_turn_at)
        started_at = func.coalesce(jobs.c.started_at, now)
        self._mark_running = _UPDATE.values(
            status="running", due_at=now + lease_s, started_at=started_at
        )
        self._mark_ended = _UPDATE.values(lease=None, due_at=None, finished_at=now)
        self._end_turn = (
            owners.update().where(owners.c.id == bindparam("this")).values(last_turn_at=now)
        )

    def claim(self, dialects: Collection[str], is_full: bool) -> Claim | None:
        """The oldest job of the owner whose turn it is.

        A gateway that `is_full` still starts one for an owner who has none running, or a short
        job would wait for hours behind another key's long ones.
        """
        with self._database.writing() as connection:
            turns = connection.execute(self._owners_in_turn, {"dialects": [*dialects]})
            for number, running_count in turns.all():
                if number is not None and not (is_full and running_count):
                    return self._start(connection, number)
        return None

    def renew(self, leases: Collection[str]) -> set[str]:
        """Returns those that still hold. Jobs whose lease has ended go back in the queue."""
        is_running = jobs.c.status == "running"
        unused: list[str] = []
        with self._database.writing() as connection:
            renewal = jobs.update().where(is_running, jobs.c.lease.in_(leases))
            renewal = renewal.values(due_at=self._now + self._lease_s)
            held = set(connection.scalars(renewal.returning(jobs.c.lease)))
            for job in read_jobs(connection, is_running, jobs.c.due_at < self._now):
                unused += self._count_failure(connection, job, _KEEPS_STOPPING, MAX_INTERRUPTIONS)
        self._store.folder.delete(unused)
        return held

    def add_audio(self, claim: Claim, spool: Spool) -> None:
        size_bytes = spool.flush_to_disk()
        with self._database.writing() as connection:
            job = _held(connection, claim)
            self._store.add_audio(connection, job.owner_id, spool, size_bytes)
            _update(connection, job, audio_name=spool.name)

    def checkpoint(self, claim: Claim) -> Checkpoint | None:
        own = checkpoints.select().where(checkpoints.c.job_number == claim.job.number)
        with self._database.reading() as connection:
            rows = connection.execute(own.order_by(checkpoints.c.position)).all()
        segments = tuple(each for row in rows for each in unpack_segments(row.segments))
        return Checkpoint(segments, rows[-1].state) if rows else None

    def save(self, claim: Claim, progress: float, addition: Checkpoint | None) -> None:
        """`addition` has only the segments since the last one."""
        segments = pack_segments(addition.segments if addition else ())
        with self._database.writing() as connection:
            job = _held(connection, claim)
            _update(connection, job, progress=max(progress, job.progress))
            if addition:
                _update(connection, job, failures=0)
                count = select(func.count()).where(checkpoints.c.job_number == job.number)
                row: Json = {"position": connection.scalar(count), "state": addition.state}
                row |= {"job_number": job.number, "segments": segments}
                connection.execute(checkpoints.insert(), row)

    def forget_checkpoints(self, claim: Claim) -> None:
        with self._database.writing() as connection:
            connection.execute(_FORGET_CHECKPOINTS, {"this": _held(connection, claim).number})

    def finish(self, claim: Claim, transcript: Transcript) -> None:
        row = {"summary": summary_of(transcript), "segments": pack_segments(transcript.segments)}
        passages = search.passage_rows(transcript, claim.job.owner_id, self._database.is_sqlite)
        with self._database.writing() as connection:
            job = _held(connection, claim)
            connection.execute(transcripts.insert(), {"job_number": job.number, **row})
            search.index(connection, job.number, passages)
            count_job(connection, job, transcript.duration_s)
            done = {"status": "done", "progress": 1, "duration_s": transcript.duration_s}
            unused = self._end(connection, job, **done)
        self._store.folder.delete(unused)

    def fail(self, claim: Claim, error: MacawError, may_retry: bool) -> None:
        with self._database.writing() as connection:
            limit = MAX_FAILURES if may_retry else 1
            job = _held(connection, claim)
            unused = self._count_failure(connection, job, error, limit, _RETRY_AFTER_S)
        self._store.folder.delete(unused)

    def release(self, claim: Claim, wait_s: float) -> None:
        """Back in the queue, through no fault of its own."""
        with self._database.writing() as connection:
            job = _held(connection, claim)
            _update(connection, job, status="queued", lease=None, due_at=self._now + wait_s)

    def _start(self, connection: Connection, number: int) -> Claim:
        row, lease = connection.execute(_WITH_REQUEST, {"this": number}).one(), uuid.uuid4().hex
        connection.execute(self._mark_running, {"this": number, "lease": lease})
        connection.execute(self._end_turn, {"this": row.owner_id})
        return Claim(job_of(row), lease, row.request, row.sources)

    def _count_failure(
        self, connection: Connection, job: Job, error: MacawError, limit: int, wait_s: float = 0
    ) -> Sequence[str]:
        earlier = select(jobs.c.failures).where(jobs.c.number == job.number)
        failures = connection.scalars(earlier).one() + 1
        if failures >= limit:
            message = error.message.encode(errors="replace").decode().replace("\0", "")
            cause = {"error_code": error.code, "error_message": message}
            return self._end(connection, job, status="failed", **cause)
        due_at = self._now + wait_s * failures
        _update(connection, job, status="queued", lease=None, failures=failures, due_at=due_at)
        return ()

    def _end(self, connection: Connection, job: Job, **values: Any) -> Sequence[str]:
        """Returns the audio to delete once the transaction is committed."""
        values |= {"audio_name": job.audio_name if job.keep_audio else None}
        this = {"this": job.number}
        connection.execute(self._mark_ended, this | values)
        connection.execute(_FORGET_CHECKPOINTS, this)
        connection.execute(_FORGET_SOURCES, this)
        if job.callback:
            callback = callbacks.update().where(callbacks.c.job_number == job.number)
            connection.execute(callback.values(due_at=self._now))
        return forget_unused_audio(connection, [job.audio_name])


def _held(connection: Connection, claim: Claim) -> Job:
    row = connection.execute(_HELD, {"this": claim.job.number, "lease": claim.lease}).first()
    if not row:
        raise LeaseLostError
    return job_of(row)


def _update(connection: Connection, job: Job, **values: Any) -> None:
    connection.execute(_UPDATE.values(values), {"this": job.number})
