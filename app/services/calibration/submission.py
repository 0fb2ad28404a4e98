"""Accept a calibration."""

import json
import uuid
from typing import Any

import numpy as np
from sqlalchemy import Connection

from app.core.calibration.registry import calibration_adapter
from app.core.calibration.shared.request import Calibration
from app.core.errors import Busy, Conflict, Invalid
from app.services.calibration.fan_out import PlannedChild, children_of
from app.services.calibration.markets import load_market
from app.services.calibration.pins import Pins, pin
from app.services.calibration.reading import Job, job_from, read_job
from app.services.context import Context, Queue
from app.store import jobs

_NEARLY_FULL = 1000


def submit(
    context: Context,
    queue: Queue,
    request: Calibration,
    idempotency_key: str | None,
    key: str | None,
) -> Job:
    """Whatever can be known to be wrong is refused here, and not left to fail as a job."""
    text, token = request.model_dump_json(exclude_unset=True), token_of(idempotency_key, key)

    def repeated(connection: Connection) -> Job | None:
        if not (earlier := jobs.by_idempotency_key(connection, token) if token else None):
            return None
        if json.loads(earlier.request) != json.loads(text):
            raise key_reused(earlier.id)
        return job_from(earlier)

    with context.database.read() as connection:
        if earlier := repeated(connection):
            return earlier
        pins = pin(connection, request, context.settings)
        children = planned_children(connection, request, pins)
        check(connection, request, pins, children)
        locks = submission_locks(context, connection, token, 1 + len(children))
    job_id = f"cal_{uuid.uuid4().hex}"
    with context.database.write(*locks) as connection:
        if earlier := repeated(connection):
            return earlier
        require_room(context, connection, 1 + len(children))
        enqueue(connection, queue, request, pins, id=job_id, key=key, idempotency_key=token)
    return read_job(context, job_id)


def token_of(idempotency_key: str | None, key: str | None) -> str | None:
    return idempotency_key and f"{key or ''}/{idempotency_key}"


def key_reused(job_id: str) -> Conflict:
    detail = f"this Idempotency-Key was used for another request, the job {job_id}"
    return Conflict("idempotency_key_reused", detail, field="Idempotency-Key")


def submission_locks(
    context: Context, connection: Connection, token: str | None, added: int
) -> list[str]:
    """Submissions wait for each other only if they have to, so that a frozen one holds up none."""
    room = context.settings.max_queue_depth - jobs.count_open(connection) - added
    return [f"submissions/{token}"] * bool(token) + ["submissions"] * (room < _NEARLY_FULL)


def require_room(context: Context, connection: Connection, added: int) -> None:
    if (depth := jobs.count_open(connection) + added) > context.settings.max_queue_depth:
        detail, limit = context.settings.beyond("max_queue_depth", f"a queue of {depth} jobs")
        raise Busy("queue_full", detail, limit=limit)


def enqueue(
    connection: Connection, queue: Queue, request: Calibration, pins: Pins, **row: Any
) -> None:
    """`row` has the job's `id`, and who asked for it."""
    row |= {"kind": request.kind, "name": request.name, "status": "queued"}
    row |= {"request": request.model_dump_json(exclude_unset=True), "inputs": pins.as_json()}
    jobs.add(connection, [row])
    queue.enqueue(connection, row["id"], fans_out=bool(request.inputs().group_by), is_child=False)


def planned_children(
    connection: Connection, request: Calibration, pins: Pins
) -> list[PlannedChild]:
    if not request.inputs().group_by:
        return []
    if request.name is None:
        raise Invalid("invalid_request", "group_by needs a name for the models", field="name")
    return children_of(connection, json.loads(request.model_dump_json(exclude_unset=True)), pins)


def check(
    connection: Connection, request: Calibration, pins: Pins, children: list[PlannedChild]
) -> None:
    if request.inputs().group_by:
        _check_fan_out(connection, children)
        return
    with np.errstate(all="ignore"):
        request.prepare(load_market(connection, request, pins)[0])


def _check_fan_out(connection: Connection, children: list[PlannedChild]) -> None:
    """A fault that the largest groups all share lies in the request."""
    problems = []
    to_run = [child for child in children if not child.fault]
    for child in sorted(to_run, key=lambda child: len(child.pins.bonds), reverse=True)[:5]:
        request = calibration_adapter().validate_python(child.request)
        try:
            with np.errstate(all="ignore"):
                request.prepare(load_market(connection, request, child.pins)[0])
        except Invalid as problem:
            problems.append(problem)
        else:
            return
    is_thin = {"no_data", "too_few_observations"} & {problem.code for problem in problems}
    if problems and (len(children) == len(problems) or not is_thin):
        raise problems[0]
