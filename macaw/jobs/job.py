"""What a job is, to the routes and to the runner."""

import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Protocol

from macaw.audio.files.launcher import DecoderLauncher
from macaw.batch.options import TranscriptionOptions
from macaw.batch.transcriber import FileTranscriber
from macaw.errors import InvalidInputError, UnavailableError
from macaw.models.catalog import Catalog
from macaw.models.manifest import Manifest
from macaw.settings import Settings
from macaw.text.transcript import Transcript
from macaw.workers.scheduling.scheduler import Scheduler

Json = dict[str, Any]
Status = Literal["queued", "running", "done", "failed", "cancelled"]
UNFINISHED: tuple[Status, ...] = ("queued", "running")
SQLITE_NAME = "macaw.db"


class Gateway(Protocol):
    """The parts of a running server that jobs use."""

    settings: Settings
    catalog: Catalog
    scheduler: Scheduler
    decoders: DecoderLauncher

    def settings_of(self, key_id: str) -> Settings:
        """With the key's own limits and `redact`."""

    def count_job(self, key_id: str, audio_s: float) -> None:
        """For the metrics. The store counts a job's usage itself."""


class UnknownJobError(InvalidInputError):
    """Also for another key's job, so that nobody learns that it exists."""

    default_code = "job_not_found"


class ConflictError(InvalidInputError):
    """The request does not fit the state of the job that it names."""


class StaleRevisionError(InvalidInputError):
    def __init__(self, revision: int) -> None:
        message = f"the transcript has been changed elsewhere, and is now at revision {revision}"
        super().__init__(message, "stale_revision")


class QueueFullError(UnavailableError):
    """There is room again once other jobs have ended."""


@dataclass(frozen=True)
class Callback:
    url: str
    method: str = "POST"
    headers: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class CallbackState:
    status: Literal["pending", "delivered", "failed"]
    attempts: int
    http_status: int | None
    error: str | None


@dataclass(frozen=True)
class NewJob:
    dialect: str
    model: str
    request: Json
    """As the client worded it. Released requests must keep working, so this never goes stale."""
    sources: Json = field(default_factory=dict)
    """What is erased when the job ends: the audio's `url`, known `voices`, and a `script`."""
    redact: tuple[str, ...] = ()
    tag: str | None = None
    keep_audio: bool = False
    duration_s: float | None = None
    callback: Callback | None = None
    idempotency_key: str | None = None
    request_digest: str | None = None
    """Tells a request that was sent again from another one under the same `idempotency_key`."""
    id: str = field(default_factory=lambda: str(uuid.uuid4()))


class Hit(NamedTuple):
    start_s: float
    end_s: float
    text: str
    """The words that were found, with a few on either side."""


@dataclass(frozen=True)
class Job:
    """Times are seconds since the epoch."""

    number: int
    id: str
    owner_id: int
    dialect: str
    status: Status
    model: str
    redact: list[str]
    tag: str | None
    idempotency_key: str | None
    keep_audio: bool
    audio_name: str | None
    duration_s: float | None
    progress: float
    error_code: str | None
    error_message: str | None
    created_at: float
    started_at: float | None
    finished_at: float | None
    revision: int = 0
    """How often its transcript has been corrected."""
    callback: CallbackState | None = None
    hits: tuple[Hit, ...] = ()
    """Only in the results of a search."""


@dataclass(frozen=True)
class Selection:
    """Which of an owner's jobs to list. The newest comes first."""

    limit: int
    status: Status | None = None
    tag: str | None = None
    idempotency_key: str | None = None
    phrase: str | None = None
    older_than: str | None = None
    newer_than: str | None = None
    """These two are the ids of jobs."""
    created_between: tuple[float, float] | None = None
    dialect: str | None = None


@dataclass(frozen=True)
class JobDialect:
    """How the stored requests of one API are read, and what its callbacks say."""

    name: str
    read_options: Callable[[Json, Manifest], TranscriptionOptions]
    callback_body: Callable[[Job, Json, Callable[[], Transcript]], Json]
    """Given the job, its request, and a function that loads its transcript. It may block."""
    add_voices: (
        Callable[[TranscriptionOptions, Json, FileTranscriber], TranscriptionOptions] | None
    ) = None
    """Given the `voices` of the job's sources. It may block."""
    refusal_ends_callback: bool = False
    """Whether a 4xx answer ends the attempts."""
