"""Tells clients that their jobs have ended: at least once, with a growing wait between attempts."""

import asyncio
import json
import logging
from collections.abc import Collection, Mapping
from datetime import UTC, datetime
from typing import NoReturn

from sqlalchemy import select
from standardwebhooks.webhooks import Webhook

from macaw.errors import MacawError
from macaw.jobs import outbound
from macaw.jobs.job import Callback, Job, JobDialect
from macaw.jobs.loops import in_thread, repeat
from macaw.jobs.schema import callbacks, jobs
from macaw.jobs.store import Store, read_jobs
from macaw.settings import Settings

logger = logging.getLogger(__name__)

WAITS_S = (1, 2, 4, 8, 15, 30, 60, 300, 900, 1800, 3600, 7200, 14_400, 28_800, 28_800)
"""Between attempts. They add up to about a day."""
_DEADLINE_S = 10
# So that one key's slow receiver does not hold up the callbacks of another.
_AT_ONCE_PER_OWNER = 8
_GONE = 410


class CallbackSender:
    def __init__(
        self, store: Store, settings: Settings, dialects: Mapping[str, JobDialect]
    ) -> None:
        self.wake = asyncio.Event()
        self._store, self._settings, self._dialects = store, settings, dialects
        self._signer = Webhook(settings.webhook_secret) if settings.webhook_secret else None
        self._owner_ids: dict[asyncio.Task[None], int] = {}
        """Of the attempts under way."""

    async def run(self) -> NoReturn:
        try:
            await repeat(self._start_due, 0.5, self.wake)
        finally:
            for task in self._owner_ids:
                task.cancel()

    async def _start_due(self) -> None:
        while True:
            owner_ids = list(self._owner_ids.values())
            busy = {each for each in owner_ids if owner_ids.count(each) >= _AT_ONCE_PER_OWNER}
            if not (due := await in_thread(self._claim, busy)):
                return
            task = asyncio.create_task(self._attempt(*due))
            self._owner_ids[task] = due[0].owner_id
            task.add_done_callback(self._forget)

    def _forget(self, task: "asyncio.Task[None]") -> None:
        del self._owner_ids[task]
        self.wake.set()
        if not task.cancelled() and (error := task.exception()):  # It will come due again.
            is_bug = not isinstance(error, MacawError)
            logger.error("a callback is held up: %s", error, exc_info=error if is_bug else None)

    def _claim(self, busy_owner_ids: Collection[int]) -> tuple[Job, Callback] | None:
        database = self._store.database
        due = select(callbacks).join(jobs).where(callbacks.c.due_at <= database.now)
        due = due.where(jobs.c.owner_id.not_in(busy_owner_ids), jobs.c.dialect.in_(self._dialects))
        with database.writing() as connection:
            if not (row := connection.execute(due.order_by(callbacks.c.due_at).limit(1)).first()):
                return None
            # If this gateway dies during the attempt, the callback comes due again by itself.
            again_at = database.now + _DEADLINE_S + self._settings.job_lease_s
            this = callbacks.update().where(callbacks.c.job_number == row.job_number)
            connection.execute(this.values(due_at=again_at))
            return read_jobs(connection, jobs.c.number == row.job_number)[0], Callback(**row.target)

    async def _attempt(self, job: Job, callback: Callback) -> None:
        body, headers = await in_thread(self._message, job)
        status, error = None, None
        try:
            request = callback.method, callback.url, callback.headers | headers, body
            async with (
                asyncio.timeout(_DEADLINE_S),
                outbound.call(self._settings, "callback", *request) as reply,
            ):
                status = reply.status_code
                error = None if reply.is_success else f"the receiver answered HTTP {status}"
        except TimeoutError:
            error = f"the receiver did not answer in {_DEADLINE_S} s"
        except MacawError as failure:
            error = failure.message
        if error:
            logger.warning("a callback failed", extra={"job_id": job.id, "cause": error})
        await in_thread(self._record, job, status, error)

    def _message(self, job: Job) -> tuple[bytes, dict[str, str]]:
        write, request = self._dialects[job.dialect].callback_body, self._store.request(job)
        told = write(job, request, lambda: self._store.transcript(job, original=True))
        body = json.dumps(told).encode()
        # The id is the same in every attempt, so that a receiver can tell one that it has had.
        message_id, now = f"msg_{job.id}", datetime.now(UTC)
        headers = {"content-type": "application/json", "webhook-id": message_id}
        headers["webhook-timestamp"] = str(int(now.timestamp()))
        if self._signer:
            headers["webhook-signature"] = self._signer.sign(message_id, now, body.decode())
        return body, headers

    def _record(self, job: Job, http_status: int | None, error: str | None) -> None:
        assert job.callback
        database, attempts = self._store.database, job.callback.attempts + 1
        is_refused = 400 <= (http_status or 0) < 500
        is_hopeless = http_status == _GONE or attempts > len(WAITS_S)
        is_hopeless |= is_refused and self._dialects[job.dialect].refusal_ends_callback
        is_pending = (callbacks.c.job_number == job.number) & (callbacks.c.status == "pending")
        update = callbacks.update().where(is_pending)
        update = update.values(attempts=attempts, http_status=http_status, error=error)
        if error and not is_hopeless:
            update = update.values(due_at=database.now + WAITS_S[attempts - 1])
        else:
            update = update.values(
                status="failed" if error else "delivered", due_at=None, target={}
            )
        with database.writing() as connection:
            connection.execute(update)
