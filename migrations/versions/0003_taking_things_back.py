"""Removed values, retired bonds and models, models' idempotency keys, and the bonds' stamp"""

import uuid

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    for table in ("yields", "quotes", "positions"):
        op.add_column(table, sa.Column("removed_in", sa.Integer(), nullable=True))
    for table in ("bonds", "models"):
        op.add_column(table, sa.Column("retired_at", sa.DateTime(), nullable=True))
        op.add_column(table, sa.Column("retired_by", sa.Text(), nullable=True))
    op.add_column("models", sa.Column("idempotency_key", sa.Text(), nullable=True))
    op.add_column("models", sa.Column("request_digest", sa.Text(), nullable=True))
    op.create_index("ix_models_idempotency_key", "models", ["idempotency_key"], unique=True)
    retired = sa.text("retired_at IS NOT NULL")
    op.create_index(
        "ix_bonds_retired_at",
        "bonds",
        ["retired_at"],
        sqlite_where=retired,
        postgresql_where=retired,
    )
    stamps = op.create_table(
        "stamps",
        sa.Column("name", sa.Text(), primary_key=True),
        sa.Column("stamp", sa.Text(), nullable=False),
    )
    op.bulk_insert(stamps, [{"name": "bonds", "stamp": uuid.uuid4().hex}])
