"""Split a job with `group_by` into children, and close it when they have ended."""

import json
from collections.abc import Mapping, Sequence

from sqlalchemy import Connection

from app.core.errors import Invalid, Problem
from app.services.context import Context, Queue
from app.store import bonds, jobs
from app.store.database import insert_all
from app.store.tables import jobs as job_table
from app.store.tables import now

Group = tuple[str | None, ...]
_LONGEST_NAME = 200


def groups_of(
    connection: Connection, labels: Sequence[str], versions: Mapping[str, int]
) -> dict[Group, dict[str, int]]:
    """The bonds' versions, by the values of `labels`."""
    groups: dict[Group, dict[str, int]] = {}
    for (bond, version), row in sorted(bonds.at_versions(connection, versions.items()).items()):
        groups.setdefault(tuple(getattr(row, label) for label in labels), {})[bond] = version
    return dict(sorted(groups.items(), key=lambda item: str(item[0])))


def spawn_children(context: Context, queue: Queue, job_id: str) -> None:
    """In one transaction and with fixed ids, so that running it again adds nothing."""
    with context.database.write() as connection:
        parent = jobs.get(connection, job_id, inputs=True)
        if (
            parent is None
            or not jobs.advance(connection, job_id, 0.0)
            or jobs.children(connection, job_id)
        ):
            return
        request, pins = json.loads(parent.request), json.loads(parent.inputs)
        labels, rows = request.pop("group_by"), []
        for place, (group, members) in enumerate(
            groups_of(connection, labels, pins["bonds"]).items()
        ):
            name = ".".join([parent.name, *(value or "?" for value in group)])
            selection = request.get("bonds", {}) | dict(zip(labels, group, strict=True))
            fault = _unfit(name, labels, group, members)
            rows.append(
                {
                    "id": f"{job_id}.{place + 1}",
                    "parent": job_id,
                    "kind": parent.kind,
                    "name": name,
                    "status": "failed" if fault else "queued",
                    "error": json.dumps(fault.document()) if fault else None,
                    "finished_at": now() if fault else None,
                    "request": json.dumps(request | {"name": name, "bonds": selection}),
                    "inputs": json.dumps(pins | {"bonds": members}),
                    "key": parent.key,
                }
            )
        insert_all(connection, job_table, rows)
        for row in rows:
            if row["status"] == "queued":
                queue.enqueue(connection, row["id"], fans_out=False, is_child=True)


def _unfit(
    name: str, labels: Sequence[str], group: Group, members: Mapping[str, int]
) -> Problem | None:
    if None in group:
        detail = (
            f"{len(members)} bonds have no {labels[group.index(None)]}, such as "
            f"{next(iter(members))}"
        )
        return Invalid("missing_label", detail)
    if len(name) > _LONGEST_NAME:
        return Invalid(
            "invalid_request", f"the group's name is longer than {_LONGEST_NAME} characters"
        )
    return None


def gather_children(context: Context, job_id: str) -> bool:
    """Whether the parent has ended. It succeeds if any child did."""
    with context.database.write() as connection:
        counts = jobs.count_by_status(connection, parent=job_id)
        if waiting := sum(counts.get(status, 0) for status in jobs.OPEN):
            return not jobs.advance(connection, job_id, 1 - waiting / sum(counts.values()))
        if counts.get("succeeded"):
            jobs.succeed(connection, job_id, None)
        else:
            problem = Problem(
                "every_group_failed", "no group could be fitted: see the children's errors"
            )
            jobs.fail(connection, job_id, problem.document())
        return True
