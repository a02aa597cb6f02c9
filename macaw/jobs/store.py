"""What clients do with the store: add, read, list and delete jobs. Every method blocks."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, fields, replace
from itertools import islice
from typing import Any

from sqlalchemy import ColumnElement, Connection, Row, bindparam, exists, func, select

from macaw.errors import ConfigurationError, InvalidInputError, TooLargeError
from macaw.jobs import schema, search
from macaw.jobs.audio import AudioFolder, Spool
from macaw.jobs.client_secrets import SecretTable
from macaw.jobs.database import Database, open_postgresql, open_sqlite
from macaw.jobs.identities import Identity, stored_forms
from macaw.jobs.job import (
    SQLITE_NAME,
    UNFINISHED,
    CallbackState,
    ConflictError,
    Job,
    Json,
    NewJob,
    QueueFullError,
    Selection,
    StaleRevisionError,
    UnknownJobError,
)
from macaw.jobs.schema import audio, callbacks, identities, jobs, owners, requests, transcripts
from macaw.jobs.transcripts import corrected_transcript_of, pack_segments, transcript_of
from macaw.jobs.usage import UsageTable
from macaw.settings import Settings
from macaw.text.transcript import Transcript

_UNUSED_UPLOAD_S = 24 * 3600
_SWEEP_BATCH = 100
_JOB_FIELDS = [each.name for each in fields(Job) if each.name in jobs.c]
JOBS = select(
    *(jobs.c[name] for name in _JOB_FIELDS),
    *(callbacks.c[each.name].label(f"callback_{each.name}") for each in fields(CallbackState)),
).select_from(jobs.outerjoin(callbacks))
# Every job runs these, and building a statement takes longer than running it.
_NUMBERED = JOBS.where(jobs.c.number == bindparam("number"))
_UNFINISHED_COUNT = select(func.count()).where(
    jobs.c.status.in_(UNFINISHED), jobs.c.owner_id == bindparam("owner_id")
)
_AUDIO_BYTES = select(func.sum(audio.c.size_bytes))
_FORGET_UNUSED_AUDIO = (
    audio.delete()
    .where(audio.c.name.in_(bindparam("names", expanding=True)))
    .where(~exists().where(jobs.c.audio_name == audio.c.name))
    .returning(audio.c.name)
)


class Store:
    def __init__(
        self, settings: Settings, settings_of: Callable[[int], Settings] | None = None
    ) -> None:
        """Makes or upgrades the tables. `settings_of` gives an owner's own limits."""
        self._settings_of = settings_of or (lambda _: settings)
        self._settings, url = settings, settings.database_url
        try:
            settings.data_dir.mkdir(0o700, parents=True, exist_ok=True)
            path = settings.data_dir / SQLITE_NAME
            self.database: Database = open_postgresql(url) if url else open_sqlite(path)
            self.database.migrate()
            with self.database.reading() as connection:
                store_id = connection.scalars(select(schema.store.c.id)).one()
            self.folder = AudioFolder(settings.data_dir, store_id)
        except OSError as error:
            message = f"MACAW_DATA_DIR: cannot keep jobs in {settings.data_dir}: {error.strerror}"
            raise ConfigurationError(message) from None
        self.usage, self.secrets = UsageTable(self.database), SecretTable(self.database)

    def owner_of(self, key: Identity) -> int:
        forms = stored_forms(key)
        with self.database.writing() as connection:
            found = select(identities).where(identities.c.identity.in_(forms))
            known = {row.identity: row.owner_id for row in connection.execute(found)}
            if (own := forms[0]) not in known:
                new = owners.insert().values(last_turn_at=0).returning(owners.c.id)
                known[own] = known.get(forms[-1]) or connection.scalars(new).one()
                connection.execute(identities.insert().values(identity=own, owner_id=known[own]))
        return int(known[own])

    def check_room(self, owner_id: int, size_bytes: int) -> None:
        """So that a client need not send hours of audio to learn that the queue is full."""
        with self.database.reading() as connection:
            self._check_queue(connection, owner_id)
            self._check_disk(connection, size_bytes)

    def add_upload(self, owner_id: int, spool: Spool) -> None:
        """Audio that a later request will make a job of."""
        size_bytes = spool.flush_to_disk()
        with self.database.writing() as connection:
            expires_at = self.database.now + _UNUSED_UPLOAD_S
            self.add_audio(connection, owner_id, spool, size_bytes, expires_at)

    def add(self, owner_id: int, new: NewJob, source: Spool | str | None) -> Job:
        """`source` is the audio, or the name of an upload, or None if it is yet to be fetched."""
        size_bytes = source.flush_to_disk() if isinstance(source, Spool) else 0
        with self.database.writing() as connection:
            if earlier := self._sent_before(connection, owner_id, new):
                return earlier
            self._check_queue(connection, owner_id)
            if isinstance(source, Spool):
                self.add_audio(connection, owner_id, source, size_bytes)
                source = source.name
            elif source is not None:
                upload = audio.update().where(audio.c.name == source, audio.c.owner_id == owner_id)
                if not connection.execute(upload.values(expires_at=None)).rowcount:
                    message = "no such upload: it is deleted when its jobs end, or after a day"
                    raise InvalidInputError(message, "upload_not_found", "audio_url")
            values = {name: value for name, value in vars(new).items() if name in jobs.c}
            values |= {"owner_id": owner_id, "audio_name": source, "status": "queued"}
            values |= {"progress": 0, "failures": 0, "due_at": 0}
            insert = jobs.insert().values(created_at=self.database.now).returning(jobs.c.number)
            number = connection.scalars(insert, values).one()
            request = {"job_number": number, "request": new.request, "sources": new.sources}
            connection.execute(requests.insert(), request)
            if new.callback:
                callback = {"target": asdict(new.callback), "status": "pending", "attempts": 0}
                connection.execute(callbacks.insert(), {"job_number": number, **callback})
            return job_of(connection.execute(_NUMBERED, {"number": number}).one())

    def add_audio(
        self,
        connection: Connection,
        owner_id: int,
        spool: Spool,
        size_bytes: int,
        expires_at: ColumnElement[Any] | None = None,
    ) -> None:
        self._check_disk(connection, size_bytes)
        values = {"name": spool.name, "size_bytes": size_bytes, "expires_at": expires_at}
        connection.execute(audio.insert().values(owner_id=owner_id, **values))
        # Before the commit, whose outcome may stay unknown. If it fails, the sweep finds the file.
        spool.is_taken = True

    def get(self, owner_id: int, job_id: str) -> Job:
        with self.database.reading() as connection:
            return _own_job(connection, owner_id, job_id)

    def request(self, job: Job) -> Json:
        with self.database.reading() as connection:
            found = select(requests.c.request).where(requests.c.job_number == job.number)
            return connection.scalar(found) or {}

    def transcript(self, job: Job, original: bool = False) -> Transcript:
        with self.database.reading() as connection:
            found = transcripts.select().where(transcripts.c.job_number == job.number)
            if not (row := connection.execute(found).first()):
                raise UnknownJobError(f"the job {job.id} has been deleted")
        if original or row.corrected_segments is None:
            return transcript_of(row.summary, row.segments)
        return corrected_transcript_of(row.summary, row.corrected_segments)

    def correct(self, job: Job, transcript: Transcript) -> Job:
        """Refuses if the job is no longer at its revision."""
        segments = pack_segments(transcript.segments)
        passages = search.passage_rows(transcript, job.owner_id, self.database.is_sqlite)
        with self.database.writing() as connection:
            if (revision := _own_job(connection, job.owner_id, job.id).revision) != job.revision:
                raise StaleRevisionError(revision)
            this = jobs.update().where(jobs.c.number == job.number)
            connection.execute(this.values(revision=revision + 1))
            own = transcripts.update().where(transcripts.c.job_number == job.number)
            connection.execute(own.values(corrected_segments=segments))
            search.index(connection, job.number, passages)
        return replace(job, revision=revision + 1)

    def list(self, owner_id: int, selection: Selection) -> Sequence[Job]:
        conditions = [jobs.c.owner_id == owner_id]
        for name in ("status", "tag", "idempotency_key", "dialect"):
            if (value := getattr(selection, name)) is not None:
                conditions.append(jobs.c[name] == value)
        if selection.created_between:
            conditions.append(jobs.c.created_at.between(*selection.created_between))
        with self.database.reading() as connection:
            below = None
            if selection.older_than:
                below = _own_job(connection, owner_id, selection.older_than).number
                conditions.append(jobs.c.number < below)
            order = jobs.c.number.desc()
            if selection.newer_than:  # The page next to that job, and not the newest page.
                above = _own_job(connection, owner_id, selection.newer_than).number
                conditions.append(jobs.c.number > above)
                order = jobs.c.number.asc()
            if selection.phrase is None:
                page = JOBS.where(*conditions).order_by(order).limit(selection.limit)
                return _newest_first(map(job_of, connection.execute(page)))
            found = (
                replace(job, hits=hits[job.number])
                for hits in search.find(connection, owner_id, selection.phrase, below)
                for job in read_jobs(connection, jobs.c.number.in_(hits))
                if selection.tag in (None, job.tag) and selection.status in (None, job.status)
            )
            return _newest_first(islice(found, selection.limit))

    def delete(self, owner_id: int, job_id: str) -> Job:
        """An unfinished job stays listed as `cancelled`, with nothing in it."""
        with self.database.writing() as connection:
            job = _own_job(connection, owner_id, job_id)
            this = jobs.c.number == job.number
            if job.status in UNFINISHED:
                for table in (requests, schema.checkpoints, callbacks):
                    connection.execute(table.delete().where(table.c.job_number == job.number))
                emptied = dict.fromkeys(("audio_name", "lease", "due_at", "idempotency_key"))
                cancel = jobs.update().where(this).values(status="cancelled", **emptied)
                connection.execute(cancel.values(finished_at=self.database.now))
                ended = read_jobs(connection, this)[0]
            else:
                connection.execute(jobs.delete().where(this))
                ended = job
            unused = forget_unused_audio(connection, [job.audio_name])
        self.folder.delete(unused)
        self.database.scrub()
        return ended

    def sweep(self) -> bool:
        """Deletes some results and uploads whose time is up. Returns whether more are left."""
        now, retention_s = self.database.now, self._settings.job_retention_days * 86_400
        with self.database.writing() as connection:
            is_owed = exists().where(
                callbacks.c.job_number == jobs.c.number, callbacks.c.due_at.is_not(None)
            )
            old = select(jobs.c.number).where(jobs.c.finished_at < now - retention_s, ~is_owed)
            numbers = connection.scalars(old.limit(_SWEEP_BATCH)).all() if retention_s else []
            erase = jobs.delete().where(jobs.c.number.in_(numbers)).returning(jobs.c.audio_name)
            expired = select(audio.c.name).where(audio.c.expires_at < now).limit(_SWEEP_BATCH)
            names = [*connection.scalars(erase), *connection.scalars(expired)]
            unused = forget_unused_audio(connection, names)
        self.folder.delete(unused)
        return len(names) >= _SWEEP_BATCH

    def sweep_folder(self) -> None:
        names = self.folder.old_names()
        while batch := set(islice(names, _SWEEP_BATCH)):
            with self.database.reading() as connection:
                known = set(connection.scalars(select(audio.c.name).where(audio.c.name.in_(batch))))
            self.folder.delete(batch - known)

    def _sent_before(self, connection: Connection, owner_id: int, new: NewJob) -> Job | None:
        if new.idempotency_key is None:
            return None
        same_key = jobs.c.owner_id == owner_id, jobs.c.idempotency_key == new.idempotency_key
        if not (found := read_jobs(connection, *same_key)):
            return None
        if connection.scalar(select(jobs.c.request_digest).where(*same_key)) != new.request_digest:
            message = f"this Idempotency-Key made the job {found[0].id}, from another request"
            raise ConflictError(message, "idempotency_key_reused")
        return found[0]

    def _check_queue(self, connection: Connection, owner_id: int) -> None:
        count = connection.scalars(_UNFINISHED_COUNT, {"owner_id": owner_id}).one()
        if count >= (limit := self._settings_of(owner_id).max_queued_jobs):
            is_own = limit != self._settings.max_queued_jobs
            source = "its own limit" if is_own else "the limit of MACAW_MAX_QUEUED_JOBS"
            message = f"this key has {limit:,} unfinished jobs, {source}"
            raise QueueFullError(f"{message}; try again when some have ended", "queue_full")

    def _check_disk(self, connection: Connection, size_bytes: int) -> None:
        limit = self._settings.max_job_audio_bytes
        if (connection.scalar(_AUDIO_BYTES) or 0) + size_bytes > limit:
            message = (
                f"jobs' audio would pass {limit:,} bytes, the limit of MACAW_MAX_JOB_AUDIO_BYTES"
            )
            if size_bytes > limit:
                raise TooLargeError(message)
            advice = "wait for jobs to end, or delete some that keep their audio"
            raise QueueFullError(f"{message}; {advice}", "job_storage_full")


def read_jobs(connection: Connection, *conditions: ColumnElement[bool]) -> Sequence[Job]:
    return _newest_first(map(job_of, connection.execute(JOBS.where(*conditions))))


def forget_unused_audio(connection: Connection, names: Iterable[str | None]) -> Sequence[str]:
    """Returns the files to delete once the transaction is committed."""
    return connection.scalars(_FORGET_UNUSED_AUDIO, {"names": [*filter(None, names)]}).all()


def _own_job(connection: Connection, owner_id: int, job_id: str) -> Job:
    if job_id.isprintable():  # PostgreSQL takes no NUL.
        for job in read_jobs(connection, jobs.c.id == job_id):
            if job.owner_id == owner_id:
                return job
    raise UnknownJobError(f"no job {job_id[:40]!r}")


def job_of(row: Row[Any]) -> Job:
    """The row starts with the columns of `JOBS`."""
    own, callback = row[: len(_JOB_FIELDS)], row[len(_JOB_FIELDS) : len(JOBS.selected_columns)]
    state = CallbackState(*callback) if row.callback_status else None
    return Job(**dict(zip(_JOB_FIELDS, own, strict=True)), callback=state)


def _newest_first(found: Iterable[Job]) -> Sequence[Job]:
    return sorted(found, key=lambda job: -job.number)
