"""Run the calibrations of a task. Nothing is written."""

import json
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from pydantic import ValidationError

from app.core.calibration.registry import calibration_adapter
from app.core.calibration.shared.bonds_used import with_bonds_used
from app.core.calibration.shared.market import Market
from app.core.calibration.shared.request import Calibration
from app.core.errors import Problem
from app.core.estimation.estimate import NotConverged, Progress
from app.core.models.base import Model, RateModel
from app.core.models.coverage import warnings_beyond_curve
from app.core.schema import HIGH_RATE, Notice
from app.services.calibration.markets import Markets
from app.services.calibration.pins import Pins
from app.services.context import Context
from app.services.market.snapshot import Snapshot
from app.services.models.resolver import model_adapter
from app.services.models.storing import model_row
from app.services.queueing.kind import Outcome, outcome_of
from app.services.queueing.tasks import jobs_in
from app.store import jobs
from app.store.database import Record


class _Ready(NamedTuple):
    """A job with its data."""

    job: Record
    request: Calibration
    pins: Pins
    market: Market
    currency: str | None
    warnings: list[Notice]


def fit_task(context: Context, task: str, progress: Progress) -> Outcome:
    with context.database.read() as connection:
        if not (rows := jobs.open_among(connection, jobs_in(task))):
            return {"jobs": {}}
        requests = [calibration_adapter().validate_json(row.request) for row in rows]
        all_pins = [Pins.model_validate_json(row.inputs) for row in rows]
        snapshot = Snapshot(connection, context.settings, all_pins[0].bonds_revision)
        markets, ready, outcomes = Markets(snapshot, requests, all_pins), [], dict[str, Outcome]()
        for row, request, pins in zip(rows, requests, all_pins, strict=True):
            try:
                market, currency = markets.load(request, pins)
            except Problem as problem:
                outcomes[row.id] = {"error": problem.document()}
            else:
                warnings = markets.forgotten(request, pins)
                ready.append(_Ready(row, request, pins, market, currency, warnings))
    told = progress if len(rows) == 1 else lambda _share: None
    outcomes |= {one.job.id: outcome_of(one.job.id, partial(_fit, one, told)) for one in ready}
    return {"jobs": outcomes}


def _fit(ready: _Ready, progress: Progress) -> Outcome:
    job, request, pins, market, currency, warnings = ready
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
        warnings += warnings_beyond_curve(model.curve_reach(), result.fit.coverage.max_years)
    fit = result.fit.model_copy(update={"warnings": (*result.fit.warnings, *warnings)})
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
