"""Bonds' other ids"""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.create_table(
        "aliases",
        sa.Column("alias", sa.Text(), primary_key=True),
        sa.Column("bond", sa.Text(), primary_key=True),
    )
    op.create_index("ix_aliases_bond", "aliases", ["bond"])
