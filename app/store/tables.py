"""The tables. A `day` is a proleptic ordinal, a time is UTC, and `key` names the writer."""

import datetime as dt
from typing import Any

from sqlalchemy import (
    Boolean,
    Column,
    ColumnElement,
    DateTime,
    Double,
    ForeignKey,
    FromClause,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    text,
)

metadata = MetaData()
_IS_RETIRED = text("retired_at IS NOT NULL")


def now() -> dt.datetime:
    return dt.datetime.now(dt.UTC).replace(tzinfo=None)


def _removed_in() -> Column[int]:
    """The first revision that is without the row."""
    return Column("removed_in", Integer)


def stands_in(table: FromClause, revision: int) -> ColumnElement[bool]:
    """Whether a row of bonds, aliases or retirements belongs to that revision of the bonds."""
    removed_in = table.c.removed_in
    return (table.c.added_in <= revision) & (removed_in.is_(None) | (removed_in > revision))


def _retired() -> list[Column[Any]]:
    return [Column("retired_at", DateTime), Column("retired_by", Text)]


def _written() -> list[Column[Any]]:
    return [Column("created_at", DateTime, nullable=False, default=now), Column("key", Text)]


bonds = Table(
    "bonds",
    metadata,
    Column("id", Text, primary_key=True),
    Column("version", Integer, primary_key=True),
    Column("issuer", Text, index=True),
    Column("rating", Text),
    Column("sector", Text),
    Column("seniority", Text),
    Column("convention", Text, nullable=False),
    Column("currency", Text, nullable=False),
    Column("callable", Boolean, nullable=False),
    Column("terms", Text, nullable=False),
    *_written(),
    *_retired(),
    Column("added_in", Integer, nullable=False, server_default="1"),
    _removed_in(),
    Column("labels", Text),
    Column("standing", Text),
    Index(
        "ix_bonds_retired_at", "retired_at", sqlite_where=_IS_RETIRED, postgresql_where=_IS_RETIRED
    ),
)

aliases = Table(
    "aliases",
    metadata,
    Column("alias", Text, primary_key=True),
    Column("bond", Text, primary_key=True, index=True),
    Column("added_in", Integer, primary_key=True),
    _removed_in(),
)

retirements = Table(
    "retirements",
    metadata,
    Column("bond", Text, primary_key=True),
    Column("added_in", Integer, primary_key=True),
    _removed_in(),
)

stamps = Table(
    "stamps",
    metadata,
    Column("name", Text, primary_key=True),
    Column("stamp", Text, nullable=False),
    Column("revision", Integer, nullable=False, server_default="1"),
)

revisions = Table(
    "revisions",
    metadata,
    Column("kind", Text, primary_key=True),
    Column("name", Text, primary_key=True),
    Column("revision", Integer, primary_key=True),
    Column("summary", Text, nullable=False),
    *_written(),
)


def _rates_by_day(name: str) -> Table:
    return Table(
        name,
        metadata,
        Column("name", Text, primary_key=True),
        Column("day", Integer, primary_key=True),
        Column("revision", Integer, primary_key=True),
        Column("rates", Text, nullable=False),
        _removed_in(),
    )


yields, cds_quotes, swaptions, series = map(
    _rates_by_day, ("yields", "cds_quotes", "swaptions", "series")
)

quotes = Table(
    "quotes",
    metadata,
    Column("name", Text, primary_key=True),
    Column("day", Integer, primary_key=True),
    Column("bond", Text, primary_key=True),
    Column("revision", Integer, primary_key=True),
    Column("clean_price", Double, nullable=False),
    Column("bid", Double),
    Column("ask", Double),
    _removed_in(),
    # Where `quoted_as` names a yield or a spread, `clean_price` holds that figure.
    Column("quoted_as", Text),
    Column("benchmark_bond", Text),
    Index("ix_quotes_bond", "name", "bond", "day"),
)

positions = Table(
    "positions",
    metadata,
    Column("name", Text, primary_key=True),
    Column("day", Integer, primary_key=True),
    Column("revision", Integer, primary_key=True),
    Column("notionals", Text, nullable=False),
    _removed_in(),
)

history_values = Table(
    "history_values",
    metadata,
    Column("kind", Text, primary_key=True),
    Column("name", Text, primary_key=True),
    Column("day", Integer, primary_key=True),
    Column("revision", Integer, primary_key=True),
    Column("entries", Text, nullable=False),
    _removed_in(),
)

models = Table(
    "models",
    metadata,
    Column("number", Integer, primary_key=True),
    Column("id", Text, nullable=False, unique=True),
    Column("name", Text, index=True),
    Column("kind", Text, nullable=False),
    Column("day", Integer, nullable=False),
    Column("currency", Text, nullable=False),
    Column("issuer", Text),
    Column("rmse_bp", Double),
    Column("bonds", Integer),
    Column("warnings", Text, nullable=False, server_default="[]"),
    Column("calibration", Text, unique=True),
    Column("service_version", Text, nullable=False),
    Column("parameters", Text, nullable=False),
    Column("inputs", Text, nullable=False),
    Column("request", Text),
    Column("fit", Text),
    Column("history", Text),
    Column("idempotency_key", Text, index=True, unique=True),
    Column("request_digest", Text),
    *_written(),
    *_retired(),
)

model_states = Table(
    "model_states",
    metadata,
    Column("model", Integer, ForeignKey("models.number"), primary_key=True),
    Column("day", Integer, primary_key=True),
    Column("name", Text),
    Column("state", Text, nullable=False),
    Index("ix_model_states_name", "name", "day", "model"),
)

jobs = Table(
    "jobs",
    metadata,
    Column("number", Integer, primary_key=True),
    Column("id", Text, nullable=False, unique=True),
    Column("parent", Text, index=True),
    Column("idempotency_key", Text, unique=True),
    Column("kind", Text, nullable=False),
    Column("name", Text),
    Column("status", Text, nullable=False, index=True),
    Column("progress", Double, nullable=False, default=0.0),
    Column("model", Text),
    Column("error", Text),
    Column("started_at", DateTime),
    Column("finished_at", DateTime),
    Column("request", Text, nullable=False),
    Column("inputs", Text, nullable=False),
    *_written(),
)

runs = Table(
    "runs",
    metadata,
    Column("id", Text, ForeignKey("jobs.id"), primary_key=True),
    Column("name", Text, nullable=False),
    Column("day", Integer, nullable=False),
    Column("digest", Text, nullable=False),
    Column("previous", Text),
    Column("outcome", Text),
    Column("totals_by", LargeBinary),
    Column("supersedes", Text),
    Index("ix_runs_name", "name", "day"),
)

run_parts = Table(
    "run_parts",
    metadata,
    Column("run", Text, ForeignKey("runs.id"), primary_key=True),
    Column("part", Integer, primary_key=True),
    Column("size", Integer, nullable=False),
    Column("first_id", Text),
    Column("last_id", Text),
    Column("items", LargeBinary),
    Column("summary", Text),
    Column("tally", LargeBinary),
    Column("marks", LargeBinary),
    Column("results", LargeBinary),
    Column("origins", LargeBinary),
)

run_exceptions = Table(
    "run_exceptions",
    metadata,
    Column("run", Text, ForeignKey("runs.id"), primary_key=True),
    Column("part", Integer, primary_key=True),
    Column("number", Integer, primary_key=True),
    Column("size", Double, nullable=False),
    Column("code", Text, nullable=False),
    Column("bond", Text),
    Column("amount", Double),
    Column("model_name", Text),
    Column("detail", Text, nullable=False),
)

reviews = Table(
    "reviews",
    metadata,
    Column("number", Integer, primary_key=True),
    Column("run", Text, ForeignKey("runs.id"), nullable=False, index=True),
    Column("bond", Text),
    Column("code", Text, nullable=False),
    Column("note", Text, nullable=False),
    *_written(),
)

sign_offs = Table(
    "sign_offs",
    metadata,
    Column("name", Text, primary_key=True),
    Column("day", Integer, primary_key=True),
    Column("number", Integer, primary_key=True),
    Column("run", Text, ForeignKey("runs.id"), nullable=False, index=True),
    Column("reason", Text),
    Column("tolerance", Double, nullable=False),
    *_written(),
)

workers = Table(
    "workers",
    metadata,
    Column("id", Text, primary_key=True),
    Column("seen_at", Double, nullable=False),
)

keys = Table(
    "api_keys",
    metadata,
    Column("name", Text, primary_key=True),
    Column("scope", Text, nullable=False),
    Column("digest", Text, nullable=False, unique=True),
    Column("created_at", DateTime, nullable=False, default=now),
    Column("revoked_at", DateTime),
)
