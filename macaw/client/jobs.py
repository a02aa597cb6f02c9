"""Files that the server stores and transcribes later. Reach these as `Client.jobs`."""

import contextlib
import os
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal
from urllib.parse import quote

import httpx
from pydantic import TypeAdapter

from macaw.client.form import File, form_of
from macaw.client.results import Format, Transcript, UploadWarning, log_warning, warnings_of
from macaw.errors import InvalidInputError, MacawError, UnavailableError

Status = Literal["queued", "running", "done", "failed", "cancelled"]

_PATH = "/v1/jobs"
_PAGE_SIZE = 100
# Unlike an upload, each of these requests is answered soon, so silence means a server that is gone.
_TIMEOUT = httpx.Timeout(300, connect=10)
_MAX_POLL_S = 2


@dataclass(frozen=True)
class JobError:
    code: str
    message: str


@dataclass(frozen=True)
class JobCallback:
    status: Literal["pending", "delivered", "failed"]
    attempts: int
    error: str | None = None


@dataclass(frozen=True)
class SearchHit:
    start: float
    end: float
    text: str


@dataclass(frozen=True)
class Job:
    """Named as in the server's reply. Times are seconds since 1970."""

    id: str
    status: Status
    progress: float
    model: str
    created_at: float
    finished_at: float | None = None
    duration: float | None = None
    tag: str | None = None
    idempotency_key: str | None = None
    error: JobError | None = None
    callback: JobCallback | None = None
    hits: tuple[SearchHit, ...] = ()
    revision: int = 0
    """How often its transcript has been corrected."""

    @property
    def has_ended(self) -> bool:
        return self.status not in ("queued", "running")


@dataclass(frozen=True)
class _Page:
    data: tuple[Job, ...]
    has_more: bool


_JOB, _PAGE = TypeAdapter(Job), TypeAdapter(_Page)


class Jobs:
    def __init__(
        self, request: Callable[..., contextlib.AbstractContextManager[httpx.Response]]
    ) -> None:
        self._request = request

    def submit(
        self,
        file: File | None = None,
        *,
        idempotency_key: str | None = None,
        known_speakers: Mapping[str, File] | None = None,
        **fields: Any,
    ) -> Job:
        """`fields` are an upload's, and `url`, `callback_url`, `tag`, `keep_audio`, `translate`."""
        headers = {"Idempotency-Key": idempotency_key} if idempotency_key else {}
        form = form_of(fields, known_speakers)
        with contextlib.ExitStack() as stack:
            if isinstance(file, str | os.PathLike):
                file = stack.enter_context(Path(file).open("rb"))
            files = None if file is None else {"file": ("audio", file)}
            reply = self._send("POST", _PATH, data=form, files=files, headers=headers)
        return _JOB.validate_json(reply.content)

    def get(self, job_id: str) -> Job:
        return _JOB.validate_json(self._send("GET", _path(job_id)).content)

    def wait(self, job_id: str, patience_s: float = 600) -> Job:
        """Returns the job once it has ended. The server may be away for `patience_s` at a time."""
        pause_s, heard_s = 0.05, time.monotonic()
        while True:
            try:
                if (job := self.get(job_id)).has_ended:
                    return job
                heard_s = time.monotonic()
            except UnavailableError:
                if time.monotonic() - heard_s >= patience_s:
                    raise
            time.sleep(pause_s := min(1.5 * pause_s, _MAX_POLL_S))

    def result(self, job_id: str) -> Transcript:
        return TypeAdapter(Transcript).validate_json(self.result_as("verbose_json", job_id))

    def result_as(
        self,
        response_format: Format,
        job_id: str,
        on_warning: Callable[[UploadWarning], None] = log_warning,
        **subtitle_fields: Any,
    ) -> str:
        query = {"response_format": response_format, **subtitle_fields}
        reply = self._send("GET", f"{_path(job_id)}/result", params=query)
        for warning in warnings_of(reply):
            on_warning(warning)
        return reply.text

    def list(
        self,
        *,
        q: str | None = None,
        status: Status | None = None,
        tag: str | None = None,
        idempotency_key: str | None = None,
    ) -> Iterator[Job]:
        """The newest first, over all pages. `q` finds those where it was said, with `hits`."""
        given = {"q": q, "status": status, "tag": tag, "idempotency_key": idempotency_key}
        query = {name: value for name, value in given.items() if value is not None}
        page = self._page(query)
        while page.has_more:
            *others, last = page.data
            yield from others
            page = self._page(query | {"after": last.id})  # Before the caller can delete that job.
            yield last
        yield from page.data

    def delete(self, job_id: str) -> Job:
        """Cancels it, and erases its audio and its text."""
        return _JOB.validate_json(self._send("DELETE", _path(job_id)).content)

    def _page(self, query: Mapping[str, str]) -> _Page:
        reply = self._send("GET", _PATH, params={**query, "limit": _PAGE_SIZE})
        return _PAGE.validate_json(reply.content)

    def _send(self, method: str, route: str, **content: Any) -> httpx.Response:
        try:
            with self._request(method, route, timeout=_TIMEOUT, **content) as reply:
                reply.read()
        except MacawError as error:
            if error.code == "not_found" and route == _PATH:
                message = "the server is too old to take jobs: upgrade it"
                raise InvalidInputError(message, error.code) from None
            raise
        return reply


def _path(job_id: str) -> str:
    return f"{_PATH}/{quote(job_id, safe='', errors='replace')}"
