"""Calibrations as a kind of job."""

import json
from functools import partial

import orjson
from sqlalchemy import Connection

from app.core.calibration.shared.request import Calibration
from app.core.estimation.estimate import Progress
from app.core.schema import Fields
from app.logs import event
from app.services.calibration.checks import check, planned_children
from app.services.calibration.fan_out import gather_children, spawn_children
from app.services.calibration.fitting import fit_task
from app.services.calibration.pins import Pins, pin
from app.services.calibration.reading import PREFIX
from app.services.context import Context, Queue
from app.services.market.snapshot import Snapshot
from app.services.queueing.kind import Accepted, JobKind, Outcome, State, Submitted
from app.services.queueing.tasks import family_lock, jobs_in
from app.store import jobs, models
from app.store.database import Record


class Calibrations(JobKind[Calibration]):
    prefix = PREFIX

    def accept(self, snapshot: Snapshot, request: Calibration) -> Accepted:
        pins = pin(snapshot, request)
        children = planned_children(snapshot.connection, request, pins)
        check(snapshot, request, pins, children)
        return Accepted(1 + len(children), partial(enqueue, request, pins))

    def repeats(self, _connection: Connection, earlier: Record, request: Calibration) -> bool:
        given = json.loads(request.model_dump_json(exclude_unset=True))
        return bool(json.loads(earlier.request) == given)

    def compute(self, context: Context, task: str, progress: Progress) -> Outcome:
        return fit_task(context, task, progress)

    def supervise(self, context: Context, queue: Queue, job_id: str) -> State:
        if spawn_children(context, queue, job_id):
            return "queued more"
        return "ended" if gather_children(context, job_id) else "waiting"

    def store(self, context: Context, queue: Queue, task: str, outcome: Outcome) -> None:
        """If a task of several failed as a whole, each is queued alone to find the culprit."""
        with context.database.write(family_lock(task)) as connection:
            if "error" in outcome and len(jobs_in(task)) > 1:
                for job in jobs.open_among(connection, jobs_in(task)):
                    queue.enqueue(connection, job.id, fans_out=False, is_child=True)
                return
            outcomes = outcome.get("jobs", {task: outcome})
            endings = [
                jobs.Ending(job, None if "error" in ended else models.new_id(), ended.get("error"))
                for job, ended in outcomes.items()
            ]
            closed = jobs.close(connection, endings)
            made = [(model, outcomes[job]) for job, model, _ in closed if model]
            rows = [(_model_row(model, fit["row"]), fit["states"]) for model, fit in made]
            models.add(connection, rows)
        for job_id, model, error in closed:
            if error:
                event("job failed", job=job_id, problem=error["type"])
            else:
                event("job succeeded", job=job_id, model=model)


def enqueue(
    request: Calibration,
    pins: Pins,
    connection: Connection,
    queue: Queue,
    job: Submitted,
    model: str | None = None,
) -> None:
    """With the `model` of an earlier fit of the same inputs, the job ends at once."""
    row = {"kind": request.kind, "name": request.name, "status": "queued", **job}
    row |= {"request": request.model_dump_json(exclude_unset=True), "inputs": pins.as_json()}
    jobs.add(connection, [row])
    if model:
        jobs.close(connection, [jobs.Ending(job["id"], model, None)])
    else:
        queue.enqueue(
            connection, job["id"], fans_out=bool(request.inputs().group_by), is_child=False
        )


def _model_row(model_id: str, row: Fields) -> Fields:
    """With what lists show of its fit."""
    fit = orjson.loads(row["fit"])
    bonds = len(orjson.loads(row["inputs"])["bonds"]) - len(fit.get("dropped_bonds", ()))
    return {"id": model_id, "bonds": bonds or None, "warnings": json.dumps(fit["warnings"]), **row}


CALIBRATIONS = Calibrations()
