"""Accept a calibration."""

import json
import uuid
from typing import Any

import numpy as np
from sqlalchemy import Connection

from app.core.calibration.registry import calibration_adapter
from app.core.calibration.shared.request import Calibration
from app.core.errors import Busy, Conflict, Invalid
from app.services.context import Context, Queue
from app.services.fan_out import PlannedChild, children_of
from app.services.jobs import Job, job_from, read_job
from app.services.market import load_market
from app.services.pins import pin
from app.store import jobs
from app.store.tables import jobs as job_table

_NEARLY_FULL = 1000


def submit(
    context: Context,
    queue: Queue,
    request: Calibration,
    idempotency_key: str | None,
    key: str | None,
) -> Job:
    """Whatever can be known to be wrong is refused here, and not left to fail as a job."""
    text = request.model_dump_json(exclude_unset=True)
    token = idempotency_key and f"{key or ''}/{idempotency_key}"
    group_by, added = request.inputs().group_by, 1
    with context.database.read() as connection:
        if token and (earlier := jobs.by_idempotency_key(connection, token)):
            return _repeated(earlier, text)
        pins = pin(connection, request, context.settings)
        if group_by:
            if request.name is None:
                raise Invalid(
                    "invalid_request", "group_by needs a name for the models", field="name"
                )
            children = children_of(connection, json.loads(text), pins)
            added += len(children)
            _check_fan_out(connection, children)
        else:
            with np.errstate(all="ignore"):
                request.prepare(load_market(connection, request, pins)[0])
        room = context.settings.max_queue_depth - jobs.count_open(connection) - added

    # Submissions wait for each other only if they have to, so that a frozen one holds up none.
    locks = [f"submissions/{token}"] if token else []
    locks += ["submissions"] if room < _NEARLY_FULL else []
    job_id = f"cal_{uuid.uuid4().hex}"
    with context.database.write(*locks) as connection:
        if token and (earlier := jobs.by_idempotency_key(connection, token)):
            return _repeated(earlier, text)
        if (depth := jobs.count_open(connection) + added) > context.settings.max_queue_depth:
            detail, limit = context.settings.beyond("max_queue_depth", f"a queue of {depth} jobs")
            raise Busy("queue_full", detail, limit=limit)
        row = {
            "id": job_id,
            "kind": request.kind,
            "name": request.name,
            "status": "queued",
            "key": key,
        }
        connection.execute(
            job_table.insert(),
            row | {"idempotency_key": token, "request": text, "inputs": pins.as_json()},
        )
        queue.enqueue(connection, job_id, fans_out=bool(group_by), is_child=False)
    return read_job(context, job_id)


def _repeated(earlier: Any, text: str) -> Job:
    if json.loads(earlier.request) != json.loads(text):
        detail = f"this Idempotency-Key was used for another request, the job {earlier.id}"
        raise Conflict("idempotency_key_reused", detail, field="Idempotency-Key")
    return job_from(earlier)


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
