"""The queue as a submitter sees it: a DBOS client that runs no workflow."""

from collections.abc import Sequence

from dbos import DBOS, DBOSClient, DBOSPortableJSONSerializer, WorkflowSerializationFormat
from sqlalchemy import Connection

from app.services.context import Context
from app.services.keys import adopt_first_key
from app.store.database import Database, outages
from app.store.migrate import migrate, migration_lock

APPLICATION = "obligor"
APPLICATION_VERSION = "1"
"""Pinned, so that jobs queued before an upgrade still run. The workflows' steps must stay as
they are for as long as it does."""
CALIBRATE, FAN_OUT = "calibrate", "fan_out"
"""Each names a workflow and the queue that it runs on."""

_FIRST, _LATER = 1, 2


def prepare_database(context: Context) -> None:
    """Run our migrations and the job engine's, and adopt a first key."""
    with migration_lock(context.database), outages():
        migrate(context.database)
        DBOS.migrate(context.database.full_url)
    adopt_first_key(context)


class DbosQueue:
    def __init__(self, database: Database) -> None:
        self._client = DBOSClient(
            system_database_engine=database.engine,
            serializer=DBOSPortableJSONSerializer(),
            application_name=APPLICATION,
            lazy=True,
            retry_connection_errors=False,
        )

    def enqueue(
        self, connection: Connection, job_id: str, *, fans_out: bool, is_child: bool
    ) -> None:
        name = FAN_OUT if fans_out else CALIBRATE
        self._client.enqueue_in_transaction(
            connection,
            {
                "workflow_name": name,
                "queue_name": name,
                "workflow_id": job_id,
                "app_version": APPLICATION_VERSION,
                "priority": _LATER if is_child else _FIRST,
                "serialization_type": WorkflowSerializationFormat.PORTABLE,
            },
            job_id,
        )

    def cancel(self, job_ids: Sequence[str]) -> None:
        with outages():
            for start in range(0, len(job_ids), 500):
                self._client.cancel_workflows(list(job_ids[start : start + 500]))
