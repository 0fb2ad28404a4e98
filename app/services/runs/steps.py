"""Move a run on. All that it needs is in the store, so any worker can take it over at any time."""

import json
from base64 import b64decode
from collections import Counter
from collections.abc import Mapping
from typing import Any

import orjson
from sqlalchemy import Connection

from app.core.calibration.registry import calibration_adapter
from app.core.errors import Invalid, Problem
from app.core.portfolio.comparison import compared
from app.core.portfolio.mark_checks import Finding
from app.core.portfolio.tally import MIXED, Tally
from app.core.pricing.measures import MEASURES
from app.core.schema import Fields
from app.formats.replies.packed import compressed, unpack_tally
from app.logs import event
from app.services.calibration.kind import enqueue
from app.services.calibration.pins import PENDING, Pins
from app.services.calibration.reuse import reusable
from app.services.context import Context, Queue
from app.services.market.snapshot import Snapshot
from app.services.queueing.kind import State, Submitted
from app.services.queueing.tasks import child_id, family_lock
from app.services.runs.approving import carry_reviews
from app.services.runs.checking import findings_of
from app.services.runs.parts import HELD_TWICE, VERSUS_TALLY
from app.services.runs.plan import PRICES, made_by, plan_of, step_id, step_jobs
from app.store import approvals, jobs, runs
from app.store.database import UPLOAD_PATIENCE, Record

_SHOWN_PROGRESS = 0.01


def advance(context: Context, queue: Queue, run_id: str) -> State:
    with context.database.read() as connection:
        if (run := runs.get(connection, run_id)) is None or run.status not in jobs.OPEN:
            return "ended"
        requests = json.loads(run.request).get("calibrations", [])
        steps = step_jobs(connection, run_id, len(requests))
        parts = jobs.count_by_status(connection, parent=run_id)

    if steps and steps[-1].status in jobs.OPEN:
        return _wait(context, run, (len(steps) - 1 + steps[-1].progress) / (len(requests) + 1))
    if parts.keys() & set(jobs.OPEN) and not parts.get("failed"):
        done = parts.get("succeeded", 0) / sum(parts.values())
        return _wait(context, run, (len(requests) + done) / (len(requests) + 1))

    findings = findings_of(context, run, steps) if parts.keys() == {"succeeded"} else None
    with context.database.write(family_lock(run_id), patience=UPLOAD_PATIENCE) as connection:
        if not jobs.advance(connection, [run_id], len(steps) / (len(requests) + 1)):
            return "ended"
        if len(step_jobs(connection, run_id, len(requests))) > len(steps):
            return "waiting"  # a worker that was thought dead has got here first
        try:
            return _next(
                Snapshot(connection, context.settings), queue, run, requests, steps, findings
            )
        except Invalid as problem:
            jobs.close(connection, [jobs.Ending(run_id, None, problem.document())])
            left = jobs.cancel(connection, run_id)
    event("job failed", job=run_id)
    queue.cancel(left)
    return "ended"


def _wait(context: Context, run: Record, progress: float) -> State:
    if progress > run.progress + _SHOWN_PROGRESS:
        with context.database.write(family_lock(run.id)) as connection:
            jobs.advance(connection, [run.id], progress)
    return "waiting"


def _failure(step: str, name: str | None, why: Mapping[str, Any] | None) -> Invalid:
    which = f"{step} ({name})" if name else step
    detail = f"the step {which} " + (f"failed: {why['detail']}" if why else "was cancelled")
    return Invalid("step_failed", detail, field=step, cause=why)


def _next(
    snapshot: Snapshot,
    queue: Queue,
    run: Record,
    requests: list[Fields],
    steps: list[Record],
    findings: list[Finding] | None,
) -> State:
    """`findings` are given once every part has been priced."""
    connection = snapshot.connection
    if steps and (last := steps[-1]).status != "succeeded":
        raise _failure(
            f"calibrations.{len(steps) - 1}", last.name, last.error and json.loads(last.error)
        )
    if (number := len(steps)) < len(requests):
        request = calibration_adapter().validate_python(requests[number])
        try:
            pins = _filled(plan_of(connection, run.id).steps[number], made_by(connection, steps))
        except Problem as problem:
            raise _failure(f"calibrations.{number}", request.name, problem.document()) from None
        fits = {} if request.inputs().group_by else {request.name: pins}
        model = reusable(snapshot, request, pins, fits).get(request.name) if fits else None
        job = Submitted(id=step_id(run.id, number), key=run.key)
        enqueue(request, pins, connection, queue, job, model)
        return "queued more"
    if not (parts := jobs.children(connection, run.id)):
        _start_pricing(connection, queue, run)
        return "queued more"
    if failed := next((part for part in parts if part.error), None):
        raise _failure(PRICES, None, json.loads(failed.error))
    if findings is None:
        return "waiting"
    runs.set_exceptions(connection, run.id, (finding._asdict() for finding in findings))
    carry_reviews(connection, run)
    _finish(connection, run)
    return "ended"


def _filled(pins: Pins, made: Mapping[str, str | None]) -> Pins:
    """With the ids of the models that were to come. A group does without a prior that failed."""
    models = {
        ref: made.get(ref) if pinned == PENDING else pinned for ref, pinned in pins.models.items()
    }
    priors = {
        ref: made.get(ref) if pinned == PENDING else pinned for ref, pinned in pins.priors.items()
    }
    if lacking := [ref for ref, pinned in models.items() if not pinned]:
        raise Problem("unknown_model", f"it needs {lacking[0]}, whose fit failed")
    return pins.model_copy(
        update={"models": models, "priors": {r: m for r, m in priors.items() if m}}
    )


def _start_pricing(connection: Connection, queue: Queue, run: Record) -> None:
    """Marks are compared with the previous close: the latest earlier run with the same name.

    If that date has an official run, it is that one.
    """
    earlier = runs.Filter(run.name, "succeeded", last_day=run.day - 1)
    found = runs.latest_first(connection, earlier, None, 1)
    signed = approvals.signatures(connection, run.name, found[0].day) if found else []
    previous = signed[-1].run if signed else found[0].id if found else None
    runs.update(connection, run.id, previous=previous)

    ids = [child_id(run.id, part.part) for part in runs.parts(connection, [run.id])]
    common = {"parent": run.id, "kind": jobs.RUN_PART, "status": "queued", "key": run.key}
    jobs.add(connection, ({"id": job, "request": "{}", "inputs": "{}", **common} for job in ids))
    for job in ids:
        queue.enqueue(connection, job, fans_out=False, is_child=len(ids) > 1)


def _finish(connection: Connection, run: Record) -> None:
    parts, plan = runs.parts(connection, [run.id], "summary", "tally"), plan_of(connection, run.id)
    summaries = [json.loads(part.summary) for part in parts]
    outcome = (
        summaries[0]
        | plan.provenance
        | {
            "items": sum(part.size for part in parts),
            "failed": sum(part["failed"] for part in summaries),
            "measures": list(
                dict.fromkeys(name for part in summaries for name in part["measures"])
            ),
            "exceptions": runs.exception_counts(connection, run.id),
        }
    )
    if fixings := {
        n: r for part in summaries for n, r in part.get("fixings_revisions", {}).items()
    }:
        outcome["fixings_revisions"] = fixings
    outcome.pop(HELD_TWICE, None)
    if left_out := sum(
        (Counter(part.get("bonds_left_out", {})) for part in summaries), Counter[str]()
    ):
        outcome["bonds_left_out"] = dict(left_out)
    versus = outcome.pop(VERSUS_TALLY, None)
    by = {}
    if tallies := [unpack_tally(part.tally) for part in parts if part.tally]:
        whole = Tally.of_all(tallies)
        totals = (
            compared(whole, unpack_tally(b64decode(versus)), MEASURES)
            if versus
            else whole.summary(MEASURES)
        )
        outcome["totals"], by = totals["totals"], totals.get("totals_by", {})
        is_mixed = whole.currencies[0] == MIXED or len(by.get("currency", ())) > 1
        if not is_mixed and "currency" not in plan.prices.get("totals_by", ()):
            by.pop("currency", None)
    packed = compressed(orjson.dumps(by)) if by else None
    runs.update(connection, run.id, outcome=json.dumps(outcome), totals_by=packed)
    has_items = not plan.prices.get("positions") and plan.prices.get("bonds") is None
    runs.drop_working_data(connection, run.id, keep_items=has_items)
    jobs.close(connection, [jobs.Ending(run.id, None, None)])
    event("job succeeded", job=run.id)


def cancel(context: Context, queue: Queue, run_id: str) -> None:
    """With its steps. The models that it has made stay."""
    with context.database.write(family_lock(run_id)) as connection:
        if (run := runs.get(connection, run_id)) is None:
            return
        cancelled = jobs.cancel(connection, run_id)
        steps = step_jobs(connection, run_id, len(json.loads(run.request).get("calibrations", ())))
    for step in (step for step in steps if step.status in jobs.OPEN):
        with context.database.write(family_lock(step.id)) as connection:
            cancelled += jobs.cancel(connection, step.id)
    queue.cancel(cancelled)
