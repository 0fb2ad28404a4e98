import shutil
import sqlite3
import subprocess
from contextlib import closing

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import make_url

from app.store.migrate import is_ours
from app.store.tables import metadata
from tests.support.markets import load_demo
from tests.support.resources import need

pytestmark = pytest.mark.database


def test_the_migrations_build_the_tables(api):
    with api.context.database.read() as connection:
        assert (
            compare_metadata(
                MigrationContext.configure(connection, opts={"include_name": is_ours}), metadata
            )
            == []
        )


def back_up_and_restore(source, target, folder):
    """As docs/operations.md says."""
    source, target = make_url(source), make_url(target)
    if source.drivername == "sqlite":
        with closing(sqlite3.connect(source.database)) as live:
            live.execute("VACUUM INTO ?", [target.database])
        return
    need("postgres", shutil.which("pg_dump"), "no pg_dump")
    source, target = (
        url.set(drivername="postgresql").render_as_string(hide_password=False)
        for url in (source, target)
    )
    subprocess.run(["pg_dump", "--format=custom", "--file", folder / "dump", source], check=True)
    subprocess.run(["pg_restore", "--no-owner", "--dbname", target, folder / "dump"], check=True)


def test_a_restored_backup_prices_the_same_and_runs_its_queued_job(
    api, api_on, deployment, tmp_path
):
    load_demo(api)
    api.calibrate(kind="svensson", name="govt", quotes="market", bonds={"issuer": "GOVT"})
    queued = api.post("/v1/calibrations", {"kind": "zero_curve", "yields": "par"})
    request = {"date": "2025-12-31", "model": "govt", "quotes": "market", "bonds": {}}
    back_up_and_restore(api.context.settings.database_url, deployment.url, tmp_path)
    again = api_on(deployment.url)
    deployment.start("worker")
    assert again.post("/v1/prices", request) == api.post("/v1/prices", request)
    assert again.wait(queued["id"])["status"] == "succeeded"
