"""Runs, their marks and their exceptions"""

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"


def upgrade() -> None:
    op.create_table(
        "runs",
        sa.Column("id", sa.Text(), sa.ForeignKey("jobs.id"), primary_key=True),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("day", sa.Integer(), nullable=False),
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("previous", sa.Text()),
        sa.Column("outcome", sa.Text()),
        sa.Column("totals_by", sa.LargeBinary()),
    )
    op.create_index("ix_runs_name", "runs", ["name", "day"])
    op.create_table(
        "run_parts",
        sa.Column("run", sa.Text(), sa.ForeignKey("runs.id"), primary_key=True),
        sa.Column("part", sa.Integer(), primary_key=True),
        sa.Column("size", sa.Integer(), nullable=False),
        sa.Column("first_id", sa.Text()),
        sa.Column("last_id", sa.Text()),
        sa.Column("items", sa.LargeBinary()),
        sa.Column("summary", sa.Text()),
        sa.Column("tally", sa.LargeBinary()),
        sa.Column("marks", sa.LargeBinary()),
        sa.Column("results", sa.LargeBinary()),
    )
    op.create_table(
        "run_exceptions",
        sa.Column("run", sa.Text(), sa.ForeignKey("runs.id"), primary_key=True),
        sa.Column("part", sa.Integer(), primary_key=True),
        sa.Column("number", sa.Integer(), primary_key=True),
        sa.Column("size", sa.Double(), nullable=False),
        sa.Column("code", sa.Text(), nullable=False),
        sa.Column("bond", sa.Text()),
        sa.Column("amount", sa.Double()),
        sa.Column("model_name", sa.Text()),
        sa.Column("detail", sa.Text(), nullable=False),
    )
