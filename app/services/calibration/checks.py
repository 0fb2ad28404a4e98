"""Refuse a calibration that is already known to be wrong, so that it does not fail as a job."""

import json

import numpy as np
from sqlalchemy import Connection

from app.core.calibration.registry import calibration_adapter
from app.core.calibration.shared.request import Calibration
from app.core.errors import Invalid
from app.services.calibration.fan_out import PlannedChild, children_of
from app.services.calibration.markets import load_market
from app.services.calibration.pins import Pins
from app.services.market.snapshot import Snapshot


def planned_children(
    connection: Connection, request: Calibration, pins: Pins
) -> list[PlannedChild]:
    if not request.inputs().group_by:
        return []
    if request.name is None:
        raise Invalid("invalid_request", "group_by needs a name for the models", field="name")
    return children_of(connection, json.loads(request.model_dump_json(exclude_unset=True)), pins)


def check(
    snapshot: Snapshot, request: Calibration, pins: Pins, children: list[PlannedChild]
) -> None:
    if request.inputs().group_by:
        _check_fan_out(snapshot, children)
        return
    with np.errstate(all="ignore"):
        request.prepare(load_market(snapshot, request, pins)[0])


def _check_fan_out(snapshot: Snapshot, children: list[PlannedChild]) -> None:
    """A fault that the largest groups all share lies in the request."""
    problems = []
    to_run = [child for child in children if not child.fault]
    for child in sorted(to_run, key=lambda child: len(child.pins.bonds), reverse=True)[:5]:
        request = calibration_adapter().validate_python(child.request)
        try:
            with np.errstate(all="ignore"):
                request.prepare(load_market(snapshot, request, child.pins)[0])
        except Invalid as problem:
            problems.append(problem)
        else:
            return
    is_thin = {"no_data", "too_few_observations"} & {problem.code for problem in problems}
    if problems and (len(children) == len(problems) or not is_thin):
        raise problems[0]
