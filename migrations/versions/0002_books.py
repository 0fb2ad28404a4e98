"""Positions, and each model's bonds and warnings where a list can read them"""

import json

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.create_table(
        "positions",
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("day", sa.Integer(), nullable=False),
        sa.Column("revision", sa.Integer(), nullable=False),
        sa.Column("notionals", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("name", "day", "revision"),
    )
    op.add_column("models", sa.Column("bonds", sa.Integer(), nullable=True))
    op.add_column("models", sa.Column("warnings", sa.Text(), nullable=False, server_default="[]"))
    _copy_from_fits(op.get_bind())


def _copy_from_fits(connection: sa.Connection) -> None:
    read = sa.text(
        "SELECT number, fit, inputs FROM models WHERE fit IS NOT NULL AND number > :after "
        "ORDER BY number LIMIT 500"
    )
    write = sa.text("UPDATE models SET bonds = :bonds, warnings = :warnings WHERE number = :number")
    after = 0
    while rows := connection.execute(read, {"after": after}).all():
        changes = []
        for after, text, inputs in rows:
            fit = json.loads(text)
            bonds = len(json.loads(inputs)["bonds"]) - len(fit.get("dropped_bonds", ()))
            changes.append(
                {"number": after, "bonds": bonds or None, "warnings": json.dumps(fit["warnings"])}
            )
        connection.execute(write, changes)
