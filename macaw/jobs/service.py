"""Jobs as the routes see them. The store opens once there is one, or something to keep in it."""

import asyncio
import importlib
import os
from collections.abc import AsyncIterator, Iterable, Mapping, Sequence
from contextlib import asynccontextmanager, closing
from contextvars import Context
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from macaw.batch.alignment.run import checked_script
from macaw.batch.options import TranscriptionOptions
from macaw.batch.transcriber import FileTranscriber
from macaw.errors import UnknownModelError
from macaw.jobs.audio import Spool
from macaw.jobs.identities import Identity
from macaw.jobs.job import (
    SQLITE_NAME,
    ConflictError,
    Gateway,
    Job,
    JobDialect,
    Json,
    NewJob,
    Selection,
    UnknownJobError,
)
from macaw.jobs.loops import in_thread, repeat
from macaw.jobs.outbound import allowed_url
from macaw.text.corrections import Line, corrected
from macaw.text.transcript import Transcript
from macaw.threads import in_own_thread

if TYPE_CHECKING:
    from macaw.jobs.callbacks import CallbackSender
    from macaw.jobs.runner import Runner
    from macaw.jobs.store import Store

_SWEEP_INTERVAL_S = 60
_FOLDER_SWEEP_INTERVAL_S = 3600


@dataclass(frozen=True)
class _Open:
    store: "Store"
    owner_ids: dict[str, int]
    """By key id."""
    runner: "Runner"
    sender: "CallbackSender"


class Jobs:
    """Each method takes the id of the asking key, and sees only that key's jobs."""

    def __init__(self, gateway: Gateway, keys: Mapping[str, Identity]) -> None:
        """`keys` are by their ids. More may be added to them at any time."""
        self._gateway, self._settings = gateway, gateway.settings
        self._keys = keys
        self._key_ids: dict[int, str] = {}
        """By owner."""
        self._dialects: dict[str, JobDialect] = {}
        self._open: _Open | None = None
        self._opening = asyncio.Lock()
        self._tasks: list[asyncio.Task[None]] = []
        self._is_stopping = False

    @staticmethod
    async def load_libraries() -> None:
        """For while the model loads. Later, the imports would slow the first call."""
        for module in ("macaw.jobs.callbacks", "macaw.jobs.runner", "sqlalchemy.dialects.sqlite"):
            await in_thread(importlib.import_module, module)

    @asynccontextmanager
    async def running(self, dialects: Iterable[JobDialect]) -> AsyncIterator[None]:
        self._dialects.update((dialect.name, dialect) for dialect in dialects)
        # Again and again: the database may be down, or another gateway may make the file.
        self._tasks.append(asyncio.create_task(repeat(self._existing, 1)))
        try:
            yield
        finally:
            await self.drain()
            if self._open:
                self._open.store.database.close()

    async def drain(self) -> None:
        """Puts the running jobs back in the queue. New ones are still stored."""
        self._is_stopping = True
        for task in self._tasks:
            if not task.cancelling():
                task.cancel()
        await asyncio.wait(self._tasks)

    async def store(self) -> tuple["Store", Mapping[str, int]]:
        """With the owners by key id. Usage and client secrets are kept there too."""
        opened = await self._opened()
        return opened.store, opened.owner_ids

    @asynccontextmanager
    async def spool(self, key_id: str, expected_bytes: int | None) -> AsyncIterator[Spool]:
        """A file for a new job's audio. With `expected_bytes`, a full queue refuses it at once."""
        opened = await self._opened()
        if expected_bytes is not None:
            await in_thread(opened.store.check_room, opened.owner_ids[key_id], expected_bytes)
        with closing(Spool(opened.store.folder.path)) as spool:
            yield spool

    async def add_upload(self, key_id: str, spool: Spool) -> None:
        opened = await self._opened()
        await in_thread(opened.store.add_upload, opened.owner_ids[key_id], spool)

    async def add(self, key_id: str, new: NewJob, source: Spool | str | None) -> Job:
        """Refuses what an upload would refuse at once. When it returns, the job is on the disk.

        `source` is the audio, or the name of an upload, or None for the `url` of the sources.
        """
        if new.callback:
            allowed_url(new.callback.url, self._settings, "callback_url")
        if source is None:
            allowed_url(new.sources["url"], self._settings, "url")
        new = await in_own_thread(self._checked, key_id, new, source)
        opened = await self._opened()
        job = await in_thread(opened.store.add, opened.owner_ids[key_id], new, source)
        opened.runner.wake.set()
        return job

    async def get(self, key_id: str, job_id: str) -> Job:
        opened = await self._holding(job_id)
        return await in_thread(opened.store.get, opened.owner_ids[key_id], job_id)

    async def list(self, key_id: str, selection: Selection) -> Sequence[Job]:
        if not (opened := await self._existing()):
            return []
        return await in_thread(opened.store.list, opened.owner_ids[key_id], selection)

    async def delete(self, key_id: str, job_id: str) -> Job:
        opened = await self._holding(job_id)
        job = await in_thread(opened.store.delete, opened.owner_ids[key_id], job_id)
        opened.runner.stop(job_id)
        return job

    async def request(self, job: Job) -> Json:
        return await in_thread((await self._opened()).store.request, job)

    async def transcript(self, job: Job, original: bool = False) -> Transcript:
        if job.status != "done":
            cause = f": {job.error_message}" if job.error_message else ""
            message = f"the job has no result, as its status is {job.status}{cause}"
            raise ConflictError(message, "job_not_done")
        return await in_thread((await self._opened()).store.transcript, job, original)

    async def correct(self, key_id: str, job: Job, lines: Sequence[Line]) -> tuple[Job, Transcript]:
        current, original = await self.transcript(job), await self.transcript(job, original=True)
        redact = (*job.redact, *self._gateway.settings_of(key_id).redact)
        transcript = await in_thread(corrected, current, original, lines, redact)
        return await in_thread((await self._opened()).store.correct, job, transcript), transcript

    async def result(self, job: Job) -> tuple[Transcript, TranscriptionOptions]:
        transcript, catalog = await self.transcript(job), self._gateway.catalog
        try:
            manifest = catalog.resolve(job.model)
        except UnknownModelError:  # A result outlives its model.
            manifest = catalog.default
        request = await self.request(job)
        read_options = self._dialects[job.dialect].read_options
        return transcript, await in_thread(read_options, request, manifest)

    async def kept_audio(self, job: Job) -> Path:
        if not (job.keep_audio and job.audio_name):
            raise UnknownJobError("this job has no audio: only keep_audio keeps it", "no_audio")
        return (await self._opened()).store.folder.path / job.audio_name

    def _checked(self, key_id: str, new: NewJob, source: Spool | str | None) -> NewJob:
        gateway, dialect = self._gateway, self._dialects[new.dialect]
        manifest = gateway.catalog.resolve(new.model)
        parts = gateway.settings_of(key_id), gateway.scheduler, gateway.decoders
        transcriber = FileTranscriber(*parts, key_id)
        options = transcriber.checked(manifest, dialect.read_options(new.request, manifest))
        if script := new.sources.get("script"):
            checked_script(replace(options, script=script))
        if dialect.add_voices and (voices := new.sources.get("voices")):
            dialect.add_voices(options, voices, transcriber)
        duration_s = transcriber.probe(source.file, options) if isinstance(source, Spool) else None
        return replace(new, redact=options.text.redact, duration_s=duration_s)

    async def _holding(self, job_id: str) -> _Open:
        if not (opened := await self._existing()):
            raise UnknownJobError(f"no job {job_id[:40]!r}")
        return opened

    async def _existing(self) -> _Open | None:
        path = self._settings.data_dir / SQLITE_NAME
        is_there = self._open or self._settings.database_url or os.access(path, os.F_OK)
        return await self._opened() if is_there else None

    async def _opened(self) -> _Open:
        async with self._opening:
            if not self._open:
                self._open = opened = await in_thread(self._open_store, dict(self._keys))
                if not self._is_stopping:
                    self._start_loops(opened)
            if len(self._open.owner_ids) < len(self._keys):
                await in_thread(self._find_owners, self._open, dict(self._keys))
        return self._open

    def _find_owners(self, opened: _Open, keys: Mapping[str, Identity]) -> None:
        for key_id, key in keys.items():
            if key_id not in opened.owner_ids:
                opened.owner_ids[key_id] = owner_id = opened.store.owner_of(key)
                self._key_ids[owner_id] = key_id

    def _open_store(self, keys: Mapping[str, Identity]) -> _Open:
        # SQLAlchemy and Alembic are slow to import, and the workers should start first.
        from macaw.jobs.callbacks import CallbackSender
        from macaw.jobs.runner import Runner
        from macaw.jobs.store import Store

        key_ids = self._key_ids
        store = Store(self._settings, lambda owner: self._gateway.settings_of(key_ids[owner]))
        sender = CallbackSender(store, self._settings, self._dialects)
        runner = Runner(store, self._gateway, self._dialects, key_ids, sender.wake.set)
        self._find_owners(opened := _Open(store, {}, runner, sender), keys)
        return opened

    def _start_loops(self, opened: _Open) -> None:
        async def sweep() -> None:
            await in_thread(opened.store.secrets.sweep)
            while await in_thread(opened.store.sweep):
                await asyncio.sleep(0.1)  # Lets other writers have the database.

        retention_s = self._settings.job_retention_days * 86_400
        loops = (
            opened.runner.run(),
            opened.sender.run(),
            repeat(sweep, max(1, min(_SWEEP_INTERVAL_S, retention_s or _SWEEP_INTERVAL_S))),
            repeat(lambda: in_thread(opened.store.sweep_folder), _FOLDER_SWEEP_INTERVAL_S),
        )
        # In a context of their own, or their logs would carry the id of the first job's request.
        self._tasks += [asyncio.create_task(loop, context=Context()) for loop in loops]
