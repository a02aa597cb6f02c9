"""Takes jobs from the queue, and runs each as an upload would run, with checkpoints."""

import asyncio
import logging
import time
from collections.abc import Callable, Mapping
from contextlib import aclosing, closing, suppress
from dataclasses import replace
from functools import partial
from typing import BinaryIO, NoReturn

from macaw.batch.checkpoint import StaleCheckpointError
from macaw.batch.transcriber import FileTranscriber
from macaw.batch.transcription import Transcription
from macaw.errors import ConfigurationError, InvalidInputError, MacawError
from macaw.jobs import outbound
from macaw.jobs.audio import Spool
from macaw.jobs.job import Gateway, JobDialect, Json
from macaw.jobs.loops import in_thread, repeat
from macaw.jobs.queue import Claim, LeaseLostError, Queue
from macaw.jobs.store import Store
from macaw.text.transcript import Transcript
from macaw.threads import in_own_thread

logger = logging.getLogger(__name__)

CHECKPOINT_INTERVAL_S = 1
_POLL_S = 0.5
_WAIT_FOR_SERVER_S = 5
# After one of these a job waits for as long as it takes. Any other failure uses up a try.
_NOT_THE_JOBS_FAULT = ("too_many_models", "shutting_down", "database_failed", "disk_full")
# A short file has one window. While one job is read or stored, another must have its window ready.
# A job that has been read has no decoder process, so more of those may wait, to fill the batches.
_JOBS_PER_WORKER = 2


class Runner:
    def __init__(
        self,
        store: Store,
        gateway: Gateway,
        dialects: Mapping[str, JobDialect],
        key_ids: Mapping[int, str],
        on_end: Callable[[], None],
    ) -> None:
        """`key_ids` are by owner: a key's jobs and its uploads share one turn at the workers."""
        self.wake = asyncio.Event()
        self._gateway, self._settings = gateway, gateway.settings
        self._store, self._queue = store, Queue(store, gateway.settings.job_lease_s)
        self._dialects, self._key_ids, self._on_end = dialects, key_ids, on_end
        self._running: dict[asyncio.Task[None], Claim] = {}
        self._read_leases: set[str] = set()

    async def run(self) -> None:
        """When it is cancelled, its jobs go back in the queue."""
        try:
            async with asyncio.TaskGroup() as group:
                group.create_task(self._keep_leases())
                group.create_task(repeat(self._start_jobs, _POLL_S, self.wake))
        finally:
            claims = dict(self._running)
            for task in claims:
                task.cancel()
            await asyncio.gather(*claims, return_exceptions=True)
            for claim in claims.values():
                with suppress(LeaseLostError, MacawError):
                    await in_thread(self._queue.release, claim, 0)

    def stop(self, job_id: str) -> None:
        """For a job that has been deleted. Other gateways notice when they renew its lease."""
        for task, claim in self._running.items():
            if claim.job.id == job_id:
                task.cancel()

    async def _start_jobs(self) -> None:
        scheduler = self._gateway.scheduler
        while scheduler.not_ready_reason() is None:
            model = self._gateway.catalog.default
            usual = _JOBS_PER_WORKER * scheduler.worker_count(model)
            more = min(len(self._read_leases), usual * (scheduler.batch_size(model) - 1))
            is_full = len(self._running) > usual + more
            busy_owner_ids = {claim.job.owner_id for claim in self._running.values()}
            if is_full and busy_owner_ids.issuperset(self._key_ids):
                return  # The queue would give nothing, and asking it takes the writers' lock.
            if not (claim := await in_thread(self._queue.claim, list(self._dialects), is_full)):
                return
            task = asyncio.create_task(self._run(claim))
            self._running[task] = claim
            task.add_done_callback(self._forget)

    def _forget(self, task: "asyncio.Task[None]") -> None:
        self._read_leases.discard(self._running[task].lease)
        job = self._running.pop(task).job
        self.wake.set()
        if job.callback:
            self._on_end()
        error = None if task.cancelled() else task.exception()
        if error and not isinstance(error, LeaseLostError):  # Its lease ends, and it runs again.
            logger.error("cannot store a job's outcome: %s", error, extra={"job_id": job.id})

    async def _keep_leases(self) -> NoReturn:
        loop, lease_s = asyncio.get_running_loop(), self._settings.job_lease_s
        deadline = loop.call_later(lease_s, self._stop_all)

        async def renew() -> None:
            nonlocal deadline
            claims, asked_s = dict(self._running), loop.time()
            held = await in_thread(self._queue.renew, [each.lease for each in claims.values()])
            deadline.cancel()
            deadline = loop.call_at(asked_s + lease_s, self._stop_all)
            for task, claim in claims.items():
                if claim.lease not in held:
                    task.cancel()

        await repeat(renew, min(2, lease_s / 4))

    def _stop_all(self) -> None:
        """The leases could not be renewed in time, so another gateway may have these jobs now."""
        for task in self._running:
            task.cancel()

    async def _run(self, claim: Claim) -> None:
        job, started_s = claim.job, time.monotonic()
        key_id = self._key_ids.get(job.owner_id, f"owner{job.owner_id}")
        about = {"job_id": job.id, "key_id": key_id, "model": job.model, "tag": job.tag}
        try:
            transcript, report = await self._transcribe(claim, key_id)
        except LeaseLostError:
            raise
        except Exception as failure:
            if not isinstance(error := failure, MacawError):
                logger.exception("a job met a bug", extra=about)
                error = MacawError(f"a bug; the log has it under {job.id}", "internal_error")
            logger.warning("a job's run failed", extra=about | {"error": error.code})
            if error.code in _NOT_THE_JOBS_FAULT:
                await in_thread(self._queue.release, claim, _WAIT_FOR_SERVER_S)
            else:
                await in_thread(self._queue.fail, claim, error, _may_pass(error))
            return
        report["duration_ms"] = round((time.monotonic() - started_s) * 1000)
        await in_thread(self._queue.finish, claim, transcript)
        self._gateway.count_job(key_id, transcript.duration_s)
        logger.info("job done", extra=report | about)

    async def _transcribe(self, claim: Claim, key_id: str) -> tuple[Transcript, Json]:
        gateway, job = self._gateway, claim.job
        manifest, dialect = gateway.catalog.resolve(job.model), self._dialects[job.dialect]
        options = await in_thread(dialect.read_options, claim.request, manifest)
        options = replace(options, text=replace(options.text, redact=tuple(job.redact)))
        options = replace(options, script=claim.sources.get("script"))
        audio_name = job.audio_name or await self._fetch(claim)
        while True:
            parts = gateway.settings_of(key_id), gateway.scheduler, gateway.decoders
            with self._open(audio_name) as file, closing(FileTranscriber(*parts, key_id)) as reader:
                if dialect.add_voices and (voices := claim.sources.get("voices")):
                    options = await in_own_thread(dialect.add_voices, options, voices, reader)
                try:
                    transcription = await reader.open(file, manifest, options)
                    transcription.on_read = partial(self._note_read, claim, reader)
                    return await self._follow(claim, transcription), reader.report()
                except StaleCheckpointError:
                    logger.warning("a job starts again: its audio is now cut differently")
                    await in_thread(self._queue.forget_checkpoints, claim)

    def _note_read(self, claim: Claim, reader: FileTranscriber) -> None:
        reader.end_decoder()
        self._read_leases.add(claim.lease)
        self.wake.set()

    async def _follow(self, claim: Claim, transcription: Transcription) -> Transcript:
        if claim.job.started_at and (saved := await in_thread(self._queue.checkpoint, claim)):
            transcription.resume(saved)
        saved_s = time.monotonic()
        async with aclosing(transcription.pieces()) as pieces:
            async for piece in pieces:
                is_last = piece.done_s == piece.duration_s  # The transcript is stored next.
                if time.monotonic() - saved_s >= CHECKPOINT_INTERVAL_S and not is_last:
                    progress = min(piece.done_s / piece.duration_s, 0.99) if piece.duration_s else 0
                    await in_thread(self._queue.save, claim, progress, transcription.checkpoint())
                    saved_s = time.monotonic()
        return transcription.transcript

    async def _fetch(self, claim: Claim) -> str:
        with closing(Spool(self._store.folder.path)) as spool:
            await outbound.fetch(claim.sources["url"], spool.file, self._settings)
            await in_thread(self._queue.add_audio, claim, spool)
        return spool.name

    def _open(self, audio_name: str) -> BinaryIO:
        try:
            return (self._store.folder.path / audio_name).open("rb", buffering=0)
        except OSError as error:
            advice = "gateways that share a database must share MACAW_DATA_DIR too"
            message = f"cannot read the job's audio ({error.strerror}): {advice}"
            raise ConfigurationError(message, "audio_missing") from None


def _may_pass(error: MacawError) -> bool:
    """Whether another run could go better. A decoder may have been killed from outside."""
    is_final = isinstance(error, InvalidInputError) and not isinstance(error, outbound.FetchError)
    return not is_final or error.code == "decoder_crashed"
