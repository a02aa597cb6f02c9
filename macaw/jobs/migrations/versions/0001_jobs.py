"""The first schema. Stores in use were made by this file, so it never changes."""

import uuid

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects.postgresql import TSVECTOR

revision = "0001"
down_revision = None

_Serial = sa.BigInteger().with_variant(sa.Integer, "sqlite")
_FULL_TEXT_INDEX = {
    "postgresql": [
        "CREATE INDEX passage_index ON passages USING gin (terms) WITH (fastupdate = off)"
    ],
    "sqlite": [
        """CREATE VIRTUAL TABLE passage_index USING fts5(
            terms, content=passages, content_rowid=id, tokenize=ascii, columnsize=0)""",
        """CREATE TRIGGER passage_added AFTER INSERT ON passages BEGIN
            INSERT INTO passage_index (rowid, terms) VALUES (new.id, new.terms);
        END""",
        """CREATE TRIGGER passage_removed AFTER DELETE ON passages BEGIN
            INSERT INTO passage_index (passage_index, rowid, terms)
            VALUES ('delete', old.id, old.terms);
        END""",
    ],
}


def _owner_id() -> sa.Column[int]:
    return sa.Column("owner_id", sa.BigInteger, sa.ForeignKey("owners.id"), nullable=False)


def _job_number(primary_key: bool = True) -> sa.Column[int]:
    job = sa.ForeignKey("jobs.number", ondelete="CASCADE")
    return sa.Column("job_number", sa.BigInteger, job, primary_key=primary_key, nullable=False)


def upgrade() -> None:
    store = op.create_table("store", sa.Column("id", sa.Text, primary_key=True))
    op.bulk_insert(store, [{"id": uuid.uuid4().hex[:12]}])
    op.create_table(
        "owners",
        sa.Column("id", _Serial, primary_key=True),
        sa.Column("last_turn_at", sa.Double, nullable=False),
        sqlite_autoincrement=True,
    )
    op.create_table("identities", sa.Column("identity", sa.Text, primary_key=True), _owner_id())
    op.create_table(
        "audio",
        sa.Column("name", sa.Text, primary_key=True),
        _owner_id(),
        sa.Column("size_bytes", sa.BigInteger, nullable=False),
        sa.Column("expires_at", sa.Double),
        sa.Index("audio_by_expiry", "expires_at"),
    )
    op.create_table(
        "jobs",
        sa.Column("number", _Serial, primary_key=True),
        sa.Column("id", sa.Text, nullable=False),
        _owner_id(),
        sa.Column("dialect", sa.Text, nullable=False),
        sa.Column("status", sa.Text, nullable=False),
        sa.Column("model", sa.Text, nullable=False),
        sa.Column("redact", sa.JSON, nullable=False),
        sa.Column("tag", sa.Text),
        sa.Column("idempotency_key", sa.Text),
        sa.Column("request_digest", sa.Text),
        sa.Column("keep_audio", sa.Boolean, nullable=False),
        sa.Column("audio_name", sa.Text, sa.ForeignKey("audio.name")),
        sa.Column("duration_s", sa.Double),
        sa.Column("progress", sa.Double, nullable=False),
        sa.Column("error_code", sa.Text),
        sa.Column("error_message", sa.Text),
        sa.Column("failures", sa.Integer, nullable=False),
        sa.Column("lease", sa.Text),
        sa.Column("due_at", sa.Double),
        sa.Column("created_at", sa.Double, nullable=False),
        sa.Column("started_at", sa.Double),
        sa.Column("finished_at", sa.Double),
        sa.UniqueConstraint("id", name="jobs_by_id"),
        sa.UniqueConstraint("owner_id", "idempotency_key", name="jobs_by_idempotency_key"),
        sa.Index("jobs_by_owner", "owner_id", "number"),
        sa.Index("jobs_by_status", "status", "owner_id", "number"),
        sa.Index("jobs_by_tag", "owner_id", "tag", "number"),
        sa.Index("jobs_by_end", "finished_at"),
        sa.Index("jobs_by_audio", "audio_name"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "requests",
        _job_number(),
        sa.Column("request", sa.JSON, nullable=False),
        sa.Column("sources", sa.JSON, nullable=False),
    )
    op.create_table(
        "checkpoints",
        _job_number(),
        sa.Column("position", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("segments", sa.LargeBinary, nullable=False),
        sa.Column("state", sa.JSON, nullable=False),
    )
    op.create_table(
        "transcripts",
        _job_number(),
        sa.Column("summary", sa.JSON, nullable=False),
        sa.Column("segments", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "passages",
        sa.Column("id", _Serial, primary_key=True, autoincrement=False),
        _job_number(primary_key=False),
        sa.Column("terms", sa.Text().with_variant(TSVECTOR, "postgresql"), nullable=False),
        sa.Column("words", sa.JSON, nullable=False),
        sa.Index("passages_by_job", "job_number"),
    )
    for statement in _FULL_TEXT_INDEX[op.get_bind().dialect.name]:
        op.execute(statement)
    op.create_table(
        "callbacks",
        _job_number(),
        sa.Column("target", sa.JSON, nullable=False),
        sa.Column("status", sa.Text, nullable=False),
        sa.Column("attempts", sa.Integer, nullable=False),
        sa.Column("due_at", sa.Double),
        sa.Column("http_status", sa.Integer),
        sa.Column("error", sa.Text),
        sa.Index("callbacks_by_due", "due_at"),
    )
