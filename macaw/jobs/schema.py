"""The tables as they are today. A change here needs a new file in `migrations/versions`.

Times are seconds since the epoch on the database's clock, so gateways' clocks need not agree.
"""

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    Date,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    UniqueConstraint,
)
from sqlalchemy.dialects.postgresql import TSVECTOR

metadata = MetaData()
_Serial = BigInteger().with_variant(Integer, "sqlite")  # SQLite counts up only an INTEGER.


def _job_number(primary_key: bool = True) -> Column[int]:
    job = ForeignKey("jobs.number", ondelete="CASCADE")
    return Column("job_number", BigInteger, job, primary_key=primary_key, nullable=False)


# One row. It names the store's folder of audio, so that two stores never sweep each other's files.
store = Table("store", metadata, Column("id", Text, primary_key=True))

# Jobs belong to an owner, and keys only lead to one. So an owner can get a second key or a name.
owners = Table(
    "owners",
    metadata,
    Column("id", _Serial, primary_key=True),
    Column("last_turn_at", Double, nullable=False),
    sqlite_autoincrement=True,
)

identities = Table(
    "identities",
    metadata,
    Column("identity", Text, primary_key=True),  # `identities.py` has its forms.
    Column("owner_id", BigInteger, ForeignKey("owners.id"), nullable=False),
)

# The totals of one counter: the jobs, or one run of one gateway. Days are those of UTC.
usage = Table(
    "usage",
    metadata,
    Column("owner_id", BigInteger, ForeignKey("owners.id"), primary_key=True),
    Column("day", Date, primary_key=True),
    Column("model", Text, primary_key=True),
    Column("counter", Text, primary_key=True),
    Column("audio_s", Double, nullable=False),
    Column("calls", BigInteger, nullable=False),
    Column("files", BigInteger, nullable=False),
    Column("jobs", BigInteger, nullable=False),
)

client_secrets = Table(
    "client_secrets",
    metadata,
    Column("hash", Text, primary_key=True),
    Column("expires_at", Double, nullable=False),
    Column("rights", JSON, nullable=False),
    Index("client_secrets_by_expiry", "expires_at"),
)

audio = Table(
    "audio",
    metadata,
    Column("name", Text, primary_key=True),
    Column("owner_id", BigInteger, ForeignKey("owners.id"), nullable=False),
    Column("size_bytes", BigInteger, nullable=False),
    Column("expires_at", Double),  # Of an upload that no job has used yet.
    Index("audio_by_expiry", "expires_at"),
)

jobs = Table(
    "jobs",
    metadata,
    Column("number", _Serial, primary_key=True),
    Column("id", Text, nullable=False),
    Column("owner_id", BigInteger, ForeignKey("owners.id"), nullable=False),
    Column("dialect", Text, nullable=False),
    Column("status", Text, nullable=False),
    Column("model", Text, nullable=False),
    Column("redact", JSON, nullable=False),  # With the server's own list when the job was made.
    Column("tag", Text),
    Column("idempotency_key", Text),
    Column("request_digest", Text),
    Column("keep_audio", Boolean, nullable=False),
    Column("audio_name", Text, ForeignKey("audio.name")),
    Column("duration_s", Double),
    Column("progress", Double, nullable=False),
    Column("error_code", Text),
    Column("error_message", Text),
    Column("failures", Integer, nullable=False),  # Since the job last made headway.
    Column("lease", Text),  # New for each run. A write without it is ignored.
    Column("due_at", Double),  # When a queued job may start, or a running job's lease ends.
    Column("created_at", Double, nullable=False),
    Column("started_at", Double),
    Column("finished_at", Double),
    Column("revision", Integer, nullable=False, server_default="0"),  # Counts its corrections.
    UniqueConstraint("id", name="jobs_by_id"),
    UniqueConstraint("owner_id", "idempotency_key", name="jobs_by_idempotency_key"),
    Index("jobs_by_owner", "owner_id", "number"),
    Index("jobs_by_status", "status", "owner_id", "number"),
    Index("jobs_by_tag", "owner_id", "tag", "number"),
    Index("jobs_by_end", "finished_at"),
    Index("jobs_by_audio", "audio_name"),
    sqlite_autoincrement=True,
)

# Apart from `jobs`, because a request may hold megabytes of lists and clips.
requests = Table(
    "requests",
    metadata,
    _job_number(),
    Column("request", JSON, nullable=False),
    Column("sources", JSON, nullable=False),
)

# Each row adds segments to those before it, and has the whole state after them.
checkpoints = Table(
    "checkpoints",
    metadata,
    _job_number(),
    Column("position", Integer, primary_key=True, autoincrement=False),
    Column("segments", LargeBinary, nullable=False),
    Column("state", JSON, nullable=False),
)

transcripts = Table(
    "transcripts",
    metadata,
    _job_number(),
    Column("summary", JSON, nullable=False),
    Column("segments", LargeBinary, nullable=False),
    Column("corrected_segments", LargeBinary),
)

# `search.py` explains these. In SQLite, triggers copy `terms` to the FTS5 table `passage_index`.
passages = Table(
    "passages",
    metadata,
    Column("id", _Serial, primary_key=True, autoincrement=False),
    _job_number(primary_key=False),
    Column("terms", Text().with_variant(TSVECTOR, "postgresql"), nullable=False),
    Column("words", JSON, nullable=False),
    Index("passages_by_job", "job_number"),
)

callbacks = Table(
    "callbacks",
    metadata,
    _job_number(),
    Column("target", JSON, nullable=False),  # It may hold a password, so it is emptied after use.
    Column("status", Text, nullable=False),
    Column("attempts", Integer, nullable=False),
    Column("due_at", Double),  # Only between the job's end and the last attempt.
    Column("http_status", Integer),
    Column("error", Text),
    Index("callbacks_by_due", "due_at"),
)
