"""Histories of CDS spreads"""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.create_table(
        "cds_quotes",
        sa.Column("name", sa.Text(), primary_key=True),
        sa.Column("day", sa.Integer(), primary_key=True),
        sa.Column("revision", sa.Integer(), primary_key=True),
        sa.Column("rates", sa.Text(), nullable=False),
        sa.Column("removed_in", sa.Integer(), nullable=True),
    )
