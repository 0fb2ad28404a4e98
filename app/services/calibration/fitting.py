"""Run the calibrations of a task. Nothing is written."""

import json
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from pydantic import ValidationError

from app.core.calibration.registry import calibration_adapter
from app.core.calibration.shared.bonds_used import with_bonds_used
from app.core.calibration.shared.market import Market
from app.core.calibration.shared.request import Calibration
from app.core.errors import Problem, Unavailable
from app.core.estimation.estimate import NotConverged, Progress
from app.core.models.base import Model, RateModel
from app.core.models.coverage import warnings_beyond_curve
from app.core.schema import HIGH_RATE
from app.logs import log
from app.services.calibration.markets import Markets
from app.services.calibration.pins import Pins
from app.services.context import Context
from app.services.models.resolver import model_adapter
from app.services.models.storing import model_row
from app.services.queueing.tasks import jobs_in
from app.store import jobs
from app.store.database import Record

Outcome = dict[str, Any]
"""An `error`, or a model's `row` and `states`, or the outcomes of several `jobs`."""


def run(context: Context, task: str, progress: Progress) -> Outcome:
    """The outcome, as `jobs.finish` takes it."""
    return outcome_of(task, partial(_run, context, task, progress))


def _run(context: Context, task: str, progress: Progress) -> Outcome:
    with context.database.read() as connection:
        rows = jobs.open_among(connection, jobs_in(task))
        requests = [calibration_adapter().validate_json(row.request) for row in rows]
        pins = [Pins.model_validate_json(row.inputs) for row in rows]
        if not rows:
            return {"jobs": {}}
        markets, loaded, outcomes = Markets(connection, requests, pins), [], {}
        for row, request, own in zip(rows, requests, pins, strict=True):
            try:
                loaded.append((row, request, own, *markets.load(request, own)))
            except Problem as problem:
                outcomes[row.id] = {"error": problem.document()}
    told = progress if len(rows) == 1 else lambda _share: None
    outcomes |= {job[0].id: outcome_of(job[0].id, partial(_fit, *job, told)) for job in loaded}
    return {"jobs": outcomes}


def outcome_of(job_id: str, action: Callable[[], Outcome]) -> Outcome:
    try:
        return action()
    except Unavailable:
        raise
    except Problem as problem:
        return {"error": problem.document()}
    except Exception:
        log.exception("job crashed", extra={"fields": {"job": job_id}})
        fault = Problem("internal_error", "the job met a fault: the worker's log has it")
        return {"error": fault.document()}


def _fit(
    job: Record,
    request: Calibration,
    pins: Pins,
    market: Market,
    currency: str | None,
    progress: Progress,
) -> Outcome:
    try:
        with np.errstate(all="ignore"):
            result = request.prepare(market)(progress)
            model = _valid_inline(result.model)
    except (ValidationError, np.linalg.LinAlgError, ArithmeticError) as error:
        raise NotConverged(
            f"the search ended at values that are not usable ({type(error).__name__})"
        ) from error
    if market.quotes and (selection := request.inputs().bonds):
        result = with_bonds_used(result, market.quotes.bonds, selection, pins.left_out)
    if not isinstance(model, RateModel):
        beyond = warnings_beyond_curve(model.curve_reach(), result.fit.coverage.max_years)
        fit = result.fit.model_copy(update={"warnings": (*result.fit.warnings, *beyond)})
        result = replace(result, fit=fit)
    row = model_row(
        model,
        currency,
        name=request.name,
        day=result.days[-1],
        issuer=result.fit.coverage.issuer,
        rmse_bp=result.fit.rmse_bp,
        calibration=job.id,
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
