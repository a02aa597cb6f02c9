"""A person's corrections, beside the transcript as it was heard."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column("jobs", sa.Column("revision", sa.Integer, nullable=False, server_default="0"))
    op.add_column("transcripts", sa.Column("corrected_segments", sa.LargeBinary))
