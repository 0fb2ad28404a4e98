"""What a run is asked to do, and what is fixed about it when it is accepted."""

from collections.abc import Sequence
from functools import cache
from typing import Annotated, Any, Self, get_args

from pydantic import Field, PrivateAttr, model_validator
from sqlalchemy import Connection

from app.core.calibration.registry import AnyCalibration
from app.core.calibration.shared.request import ModelName
from app.core.models.given import kind_of
from app.core.schema import Date, Fields, Frozen, Name
from app.services.calibration import reading as calibrations
from app.services.calibration.pins import Pins
from app.services.pricing.request import PriceRequest
from app.store import jobs
from app.store.database import Record

RUN_PREFIX = "run_"
PRICES = "prices"
"""The name of the last step."""


@cache
def _kinds_with_a_date() -> set[str]:
    requests = get_args(get_args(AnyCalibration)[0])
    return {kind_of(request) for request in requests if "date" in request.model_fields}


def _dated(step: Any, date: Any) -> Any:
    """A fit to a history ends on the run's date, so that a backfill sees nothing later."""
    if not isinstance(step, dict) or step.get("date") or step.get("end"):
        return step
    is_daily = str(step.get("kind")) in _kinds_with_a_date() and not step.get("start")
    return step | {"date" if is_daily else "end": date}


def _reads_quotes(step: Any) -> bool:
    return isinstance(step, dict) and bool(step.get("quotes") or step.get("quotes_by"))


def _with_events(fields: Fields, events: Any) -> Fields:
    return fields | {"events": events} if events and not fields.get("events") else fields


class RunPrices(PriceRequest):
    """A price request, on the run's date if it has none."""

    date: Date = Field(default=None)  # type: ignore[assignment]
    run: None = None


class RunRequest(Frozen):
    name: ModelName
    """Marks are compared with those of the last run under it."""
    date: Date
    calibrations: Annotated[tuple[AnyCalibration, ...], Field(max_length=100)] = ()
    """In order. Each may name the models that earlier ones make."""
    prices: RunPrices
    events: Name | None = None
    """For `prices`, and for each fit to quotes that names none. By default that of `prices`."""
    _supersedes: str | None = PrivateAttr(None)

    @property
    def supersedes(self) -> str | None:
        return self._supersedes

    def as_rerun_of(self, run_id: str) -> Self:
        self._supersedes = run_id
        return self

    @model_validator(mode="before")
    @classmethod
    def _give_dates(cls, given: Any) -> Any:
        if not isinstance(given, dict) or "date" not in given:
            return given
        fields, date = dict(given), given["date"]
        events = fields.get("events")
        if isinstance(prices := fields.get("prices"), dict):
            fields["prices"] = _with_events(prices, events) | {"date": prices.get("date") or date}
            events = events or prices.get("events")
        if isinstance(steps := fields.get("calibrations"), list):
            fields["calibrations"] = [
                _with_events(step, events) if _reads_quotes(step) else step
                for step in (_dated(step, date) for step in steps)
            ]
        return fields


class Plan(Frozen):
    steps: list[Pins]
    """The pins of each calibration."""
    newest_model: int
    prices: Fields
    """The price request, with its revisions pinned and no items."""
    provenance: Fields
    """Where the items came from."""


def plan_of(connection: Connection, run_id: str) -> Plan:
    row = jobs.get(connection, run_id, inputs=True)
    assert row is not None
    return Plan.model_validate_json(row.inputs)


def step_jobs(connection: Connection, run_id: str, count: int) -> list[Record]:
    """Those that have been queued, in order."""
    found = jobs.with_ids(connection, (step_id(run_id, number) for number in range(count)))
    return [found[job] for job in sorted(found)]


def made_by(connection: Connection, steps: Sequence[Record]) -> dict[str, str | None]:
    """Ids by name, and None for a group that failed."""
    made: dict[str, str | None] = {}
    for step in steps:
        for job in jobs.children(connection, step.id) or [step]:
            if job.name:
                made[job.name] = job.model or made.get(job.name)
    return made


def step_id(run_id: str, number: int) -> str:
    """Of the calibration job, which is listed like any other."""
    return f"{calibrations.PREFIX}{run_id.removeprefix(RUN_PREFIX)}{number:02}"
