"""What a machine may lack. A test that needs it skips, unless OBLIGOR_TEST_REQUIRE lists it."""

import json
import os
import uuid
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import pytest
from sqlalchemy import NullPool, create_engine, exc, make_url

from app.store.tables import metadata

ROOT = Path(__file__).parents[2]
DATA = Path(os.environ.get("OBLIGOR_TEST_DATA") or ROOT.parent / "shared" / "data")
POSTGRES = make_url(
    os.environ.get("OBLIGOR_TEST_POSTGRES") or "postgresql+psycopg://postgres@127.0.0.1/test"
)


def need(resource, present, reason):
    if not present:
        required = resource in os.environ.get("OBLIGOR_TEST_REQUIRE", "").split()
        (pytest.fail if required else pytest.skip)(reason)


def real_data(name):
    need("data", DATA.is_dir(), "no real market data: set OBLIGOR_TEST_DATA")
    return DATA / name


def reference(name):
    cases = json.loads((ROOT / "tests" / "reference" / f"{name}.json").read_text())
    return [pytest.param(case, id=case["name"][:60]) for case in cases]


def _administer(statement):
    engine = create_engine(
        POSTGRES,
        isolation_level="AUTOCOMMIT",
        poolclass=NullPool,
        connect_args={"connect_timeout": 3},
    )
    with engine.connect() as connection:
        connection.exec_driver_sql(statement)


@cache
def has_postgres():
    try:
        _administer("SELECT 1")
    except exc.OperationalError:
        return False
    return True


@contextmanager
def empty_database(backend, folder):
    """Its URL."""
    name = f"obligor_test_{uuid.uuid4().hex}"
    if backend == "sqlite":
        yield f"sqlite:///{folder / name}.db"
        return
    need("postgres", has_postgres(), "no Postgres: set OBLIGOR_TEST_POSTGRES")
    _administer(f"CREATE DATABASE {name}")
    try:
        yield POSTGRES.set(database=name).render_as_string(hide_password=False)
    finally:
        _administer(f"DROP DATABASE {name} WITH (FORCE)")


def delete_all(database, but=()):
    with database.write() as connection:
        for table in reversed(metadata.sorted_tables):
            if table not in but:
                connection.execute(table.delete())
