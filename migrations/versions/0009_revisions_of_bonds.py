"""Revisions of the stored bonds, their aliases and their retirements; a table for any history"""

import json

import sqlalchemy as sa
from alembic import op

revision = "0009"
down_revision = "0008"


def upgrade() -> None:
    _number_the_versions()
    _date_the_aliases()
    op.create_table(
        "retirements",
        sa.Column("bond", sa.Text(), primary_key=True),
        sa.Column("added_in", sa.Integer(), primary_key=True),
        sa.Column("removed_in", sa.Integer()),
    )
    op.execute(
        "INSERT INTO retirements (bond, added_in) "
        "SELECT DISTINCT id, 1 FROM bonds WHERE retired_at IS NOT NULL"
    )
    op.create_table(
        "history_values",
        sa.Column("kind", sa.Text(), primary_key=True),
        sa.Column("name", sa.Text(), primary_key=True),
        sa.Column("day", sa.Integer(), primary_key=True),
        sa.Column("revision", sa.Integer(), primary_key=True),
        sa.Column("entries", sa.Text(), nullable=False),
        sa.Column("removed_in", sa.Integer()),
    )
    op.add_column("run_parts", sa.Column("origins", sa.LargeBinary()))


def _number_the_versions() -> None:
    """Earlier uploads were not counted, so every bond's version n is placed in revision n."""
    op.add_column("bonds", sa.Column("added_in", sa.Integer(), nullable=False, server_default="1"))
    op.add_column("bonds", sa.Column("removed_in", sa.Integer()))
    op.execute("UPDATE bonds SET added_in = version WHERE version > 1")
    op.execute("UPDATE bonds SET removed_in = version + 1 WHERE NOT is_latest")
    op.execute("ALTER TABLE bonds DROP COLUMN is_latest")
    op.add_column("stamps", sa.Column("revision", sa.Integer(), nullable=False, server_default="1"))
    op.execute("DELETE FROM stamps WHERE name = 'bonds'")
    op.execute(
        "INSERT INTO stamps (name, stamp, revision) "
        "SELECT 'bonds', 'migrated', version FROM bonds ORDER BY version DESC LIMIT 1"
    )


def _date_the_aliases() -> None:
    """The old table had only the latest aliases. Each version's are in its terms."""
    op.drop_table("aliases")
    aliases = op.create_table(
        "aliases",
        sa.Column("alias", sa.Text(), primary_key=True),
        sa.Column("bond", sa.Text(), primary_key=True),
        sa.Column("added_in", sa.Integer(), primary_key=True),
        sa.Column("removed_in", sa.Integer()),
    )
    op.create_index("ix_aliases_bond", "aliases", ["bond"])
    versions = sa.text("SELECT id, added_in, removed_in, terms FROM bonds WHERE terms LIKE :some")
    rows = [
        {"alias": alias, "bond": bond, "added_in": added_in, "removed_in": removed_in}
        for bond, added_in, removed_in, terms in op.get_bind().execute(
            versions, {"some": '%"aliases"%'}
        )
        for alias in set(json.loads(terms).get("aliases", ())) - {bond}
    ]
    op.bulk_insert(aliases, rows)
