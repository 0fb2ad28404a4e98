"""The job engine as a worker sets it up, and the two things that its public API cannot do."""

from typing import Any

from dbos import DBOS, DBOSConfig, DBOSPortableJSONSerializer
from sqlalchemy import Connection, column, table

from app.jobs.queue import APPLICATION, APPLICATION_VERSION, CALIBRATE, FAN_OUT
from app.store.database import Database
from app.store.postgres import postgres_engine

_POLL_SECONDS = 0.1


def configure(database: Database, worker: str) -> DBOS:
    config: DBOSConfig = {
        "name": APPLICATION,
        "system_database_url": database.full_url,
        "application_version": APPLICATION_VERSION,
        "executor_id": worker,
        "serializer": DBOSPortableJSONSerializer(),
        "run_migrations": False,
        "use_listen_notify": False,
        "log_level": "WARNING",
    }
    if not database.is_sqlite:
        # The engine's own retries would back off to a minute and a half.
        config["system_database_engine"] = postgres_engine(database.url, outlasts_outages=True)
    return DBOS(config=config)


def launch(engine: DBOS, slots: int) -> None:
    DBOS.launch()
    _keep_own_slots(engine, slots)
    for name, at_once in ((CALIBRATE, 1), (FAN_OUT, None)):
        DBOS.register_queue(
            name,
            worker_concurrency=at_once,
            polling_interval_sec=_POLL_SECONDS,
            on_conflict="always_update",
        )


def _keep_own_slots(engine: DBOS, slots: int) -> None:
    """A queue stores one number of slots for all workers, and reads it before each poll."""
    stored = engine._sys_db.get_queue

    def with_own_slots(name: str, **options: Any) -> Any:
        queue = stored(name, **options)
        if queue and name == CALIBRATE:
            queue._worker_concurrency = slots
        return queue

    engine._sys_db.get_queue = with_own_slots  # type: ignore[method-assign]


def excuse_attempts(connection: Connection, worker: str) -> None:
    """The engine counts every start of a job towards giving it up. A clean stop should not."""
    flows = table(
        "workflow_status",
        *map(column, ("executor_id", "status", "recovery_attempts")),
        schema=None if connection.dialect.name == "sqlite" else "dbos",
    )
    running = flows.update().where(flows.c.executor_id == worker, flows.c.status == "PENDING")
    connection.execute(running.values(recovery_attempts=flows.c.recovery_attempts - 1))
