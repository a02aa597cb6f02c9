"""Usage and client secrets. Stores in use were made by this file, so it never changes."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.create_table(
        "usage",
        sa.Column("owner_id", sa.BigInteger, sa.ForeignKey("owners.id"), primary_key=True),
        sa.Column("day", sa.Date, primary_key=True),
        sa.Column("model", sa.Text, primary_key=True),
        sa.Column("counter", sa.Text, primary_key=True),
        sa.Column("audio_s", sa.Double, nullable=False),
        sa.Column("calls", sa.BigInteger, nullable=False),
        sa.Column("files", sa.BigInteger, nullable=False),
        sa.Column("jobs", sa.BigInteger, nullable=False),
    )
    op.create_table(
        "client_secrets",
        sa.Column("hash", sa.Text, primary_key=True),
        sa.Column("expires_at", sa.Double, nullable=False),
        sa.Column("rights", sa.JSON, nullable=False),
        sa.Index("client_secrets_by_expiry", "expires_at"),
    )
