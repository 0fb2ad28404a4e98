"""Histories of series that are no rates"""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    op.create_table(
        "series",
        sa.Column("name", sa.Text(), primary_key=True),
        sa.Column("day", sa.Integer(), primary_key=True),
        sa.Column("revision", sa.Integer(), primary_key=True),
        sa.Column("rates", sa.Text(), nullable=False),
        sa.Column("removed_in", sa.Integer(), nullable=True),
    )
