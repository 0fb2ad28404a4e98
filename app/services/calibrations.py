"""Accept a calibration, and run one that was accepted."""

import json
import uuid
from typing import Any

import numpy as np
from pydantic import TypeAdapter, ValidationError

from app.core.calibration.registry import AnyCalibration
from app.core.calibration.shared.request import Calibration
from app.core.errors import Busy, Conflict, Invalid
from app.core.estimation.estimate import NotConverged, Progress
from app.core.models.base import Model
from app.core.schema import HIGH_RATE, adapter_for
from app.services.context import Context, Queue
from app.services.fan_out import groups_of
from app.services.jobs import Job, job_from, read_job
from app.services.market import Pins, load_market, pin
from app.services.models import model_row
from app.services.resolver import model_adapter
from app.store import jobs
from app.store.tables import jobs as job_table


def calibration_adapter() -> TypeAdapter[Calibration]:
    return adapter_for(AnyCalibration)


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
            groups = groups_of(connection, group_by, pins.bonds)
            added += len(groups)
            _check_fan_out(connection, request, pins, list(groups.values()))
        else:
            with np.errstate(all="ignore"):
                request.prepare(load_market(connection, request, pins)[0])

    job_id = f"cal_{uuid.uuid4().hex}"
    with context.database.write(lock="submissions") as connection:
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
            row | {"idempotency_key": token, "request": text, "inputs": pins.model_dump_json()},
        )
        queue.enqueue(connection, job_id, fans_out=bool(group_by), is_child=False)
    return read_job(context, job_id)


def _repeated(earlier: Any, text: str) -> Job:
    if json.loads(earlier.request) != json.loads(text):
        detail = f"this Idempotency-Key was used for another request, the job {earlier.id}"
        raise Conflict("idempotency_key_reused", detail, field="Idempotency-Key")
    return job_from(earlier)


def _check_fan_out(
    connection: Any, request: Calibration, pins: Pins, groups: list[dict[str, int]]
) -> None:
    """A fault that the largest groups all share lies in the request."""
    if request.name is None:
        raise Invalid("invalid_request", "group_by needs a name for the models", field="name")
    problems = []
    for members in sorted(groups, key=len, reverse=True)[:5]:
        try:
            with np.errstate(all="ignore"):
                request.prepare(
                    load_market(connection, request, pins.model_copy(update={"bonds": members}))[0]
                )
        except Invalid as problem:
            problems.append(problem)
        else:
            return
    if len(groups) == len(problems) or not {"no_data", "too_few_observations"} & {
        p.code for p in problems
    }:
        raise problems[0]


def run(context: Context, job_id: str, progress: Progress) -> dict[str, Any]:
    """The model's row and states, as `jobs.finish` takes them. Nothing is written."""
    with context.database.read() as connection:
        job = jobs.get(connection, job_id, inputs=True)
        assert job is not None
        request = calibration_adapter().validate_json(job.request)
        market, currency = load_market(connection, request, Pins.model_validate_json(job.inputs))
    try:
        with np.errstate(all="ignore"):
            result = request.prepare(market)(progress)
            model = _valid_inline(result.model)
    except (ValidationError, np.linalg.LinAlgError, ArithmeticError) as error:
        raise NotConverged(
            f"the search ended at values that are not usable ({type(error).__name__})"
        ) from error
    row = model_row(
        model,
        currency,
        name=request.name,
        day=result.days[-1],
        issuer=result.fit.coverage.issuer,
        rmse_bp=result.fit.rmse_bp,
        calibration=job_id,
        request=job.request,
        inputs=job.inputs,
        fit=result.fit.model_dump_json(exclude_none=True),
        history=result.history.model_dump_json(),
        key=job.key,
    )
    states = [
        (day, json.dumps(state, allow_nan=False))
        for day, state in zip(result.days, result.states, strict=True)
    ]
    return {"row": row, "states": states}


def _valid_inline(model: Model) -> Model:
    """A search skips validation, and the data have already confirmed any high rates."""
    checked = model_adapter().validate_python(model.model_dump())
    checked.check()
    return checked.model_copy(update={"allow_high_rates": abs(checked.highest_rate()) >= HIGH_RATE})
