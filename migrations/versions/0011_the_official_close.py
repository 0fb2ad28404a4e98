"""Quotes that are no prices, reruns, reviews and signatures"""

import sqlalchemy as sa
from alembic import op

revision = "0011"
down_revision = "0010"


def upgrade() -> None:
    op.add_column("quotes", sa.Column("quoted_as", sa.Text()))
    op.add_column("quotes", sa.Column("benchmark_bond", sa.Text()))
    op.add_column("runs", sa.Column("supersedes", sa.Text()))
    op.create_table(
        "reviews",
        sa.Column("number", sa.Integer(), primary_key=True),
        sa.Column("run", sa.Text(), sa.ForeignKey("runs.id"), nullable=False, index=True),
        sa.Column("bond", sa.Text()),
        sa.Column("code", sa.Text(), nullable=False),
        sa.Column("note", sa.Text(), nullable=False),
        sa.Column("created_at", sa.DateTime(), nullable=False),
        sa.Column("key", sa.Text()),
    )
    op.create_table(
        "sign_offs",
        sa.Column("name", sa.Text(), primary_key=True),
        sa.Column("day", sa.Integer(), primary_key=True),
        sa.Column("number", sa.Integer(), primary_key=True),
        sa.Column("run", sa.Text(), sa.ForeignKey("runs.id"), nullable=False, index=True),
        sa.Column("reason", sa.Text()),
        sa.Column("tolerance", sa.Double(), nullable=False),
        sa.Column("created_at", sa.DateTime(), nullable=False),
        sa.Column("key", sa.Text()),
    )
