"""The fields that calibration requests share."""

import datetime as dt
from collections.abc import Callable, Iterable, Sequence
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from app.core.calibration.shared.correlations import with_series
from app.core.calibration.shared.market import Market
from app.core.calibration.shared.report import Calibrated
from app.core.curves.tenors import Tenors
from app.core.errors import Invalid, listed
from app.core.estimation.estimate import Progress
from app.core.estimation.panel import Sampling
from app.core.instruments.bonds.selection import AnyLabel, LabelName, Selection
from app.core.models.paths import flattened
from app.core.numerics.arrays import Bools
from app.core.schema import (
    DEFAULT_MAX_AGE_DAYS,
    MODEL_ID_PREFIX,
    Count,
    Date,
    Frozen,
    Label,
    Name,
    Number,
)

Fitter = Callable[[Progress], Calibrated]


def _not_an_id(name: str) -> str:
    if name.startswith(MODEL_ID_PREFIX):
        raise ValueError(f"only ids start with {MODEL_ID_PREFIX}")
    return name


def _as_paths(value: Any) -> Any:
    return flattened(value) if isinstance(value, dict) else value


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


ModelName = Annotated[Label, AfterValidator(_not_an_id)]
Fixed = Annotated[
    dict[str, Number], BeforeValidator(_as_paths, json_schema_input_type=dict[str, Any])
]
GroupBy = Annotated[
    tuple[LabelName | AnyLabel, ...],
    Field(max_length=3),
    BeforeValidator(
        _as_list, json_schema_input_type=LabelName | AnyLabel | list[LabelName | AnyLabel]
    ),
]


class Inputs(NamedTuple):
    """The stored data that a request names. Its parents are the fields that hold a model."""

    start: dt.date | None
    end: dt.date | None
    histories: dict[str, str]
    """Yield histories, by the field that names each."""
    quotes: str | None = None
    bonds: Selection | None = None
    group_by: tuple[str, ...] = ()
    latest_only: bool = False
    """Only the history's last date is wanted."""
    prior_by: tuple[str, ...] = ()
    max_age_days: int = DEFAULT_MAX_AGE_DAYS
    """How old a prior may be."""
    goes_on: bool = False
    """The fit may go on from the last state of `parameters`, and takes bonds with no quote."""
    parameters_by: tuple[str, ...] = ()
    grid: tuple[str, str] | None = None
    """A field that names CDS spreads or swaption volatilities, and that name."""
    issuer: str | None = None
    """The issuer whose CDS spreads are fitted."""
    events: str | None = None
    series: str | None = None


class Calibration(Frozen):
    kind: str
    name: ModelName | None = None
    """What to store the model under."""
    start: Date | None = None
    end: Date | None = None
    revision: Annotated[Count, Field(ge=1)] | None = None
    """Of the history that is fitted; the latest by default."""
    quotes_by: Annotated[tuple[Name, ...], Field(max_length=20)] = ()
    """In place of `quotes`: histories in order of trust. The first with a quote on a day serves."""

    @model_validator(mode="before")
    @classmethod
    def _first_source_is_quotes(cls, given: Any) -> Any:
        if not (
            isinstance(given, dict)
            and isinstance(ranked := given.get("quotes_by"), list | tuple)
            and ranked
        ):
            return given
        if "quotes" not in cls.model_fields:
            raise ValueError("quotes_by is for a model that is fitted to quotes")
        if given.get("quotes") not in (None, ranked[0]):
            raise ValueError("give quotes or quotes_by, not both")
        return given | {"quotes": ranked[0]}

    fixed: Fixed = Field(default_factory=dict)
    """Parameters to hold, by path: `{"factors.0.kappa": 0.1}`."""

    @model_validator(mode="after")
    def _window_is_in_order(self) -> Self:
        if self.start and self.end and self.start > self.end:
            raise ValueError("start is after end")
        return self

    def inputs(self) -> Inputs:
        raise NotImplementedError

    def prepare(self, market: Market) -> Fitter:
        """Refuse what is already known to be wrong, and return the slow part."""
        raise NotImplementedError

    def dimension(self) -> int:
        """Of the model that would come out."""
        return 1

    def groups_a_task(self) -> int:
        """How many small groups can be fitted in about half a second."""
        return 1

    def refuse(self, fields: Iterable[str], reason: str) -> None:
        """No field may be silently ignored."""
        declared = type(self).model_fields
        for name in fields:
            if getattr(self, name) != declared[name].get_default(call_default_factory=True):
                raise Invalid("unused_field", f"{name} has no use {reason}", field=name)


class Holdout(Frozen):
    """What to keep out of the estimation, and report on apart."""

    after: Date | None = None
    ids: tuple[Label, ...] = ()

    def bonds_among(self, ids: Sequence[str]) -> Bools:
        if unknown := sorted(set(self.ids) - set(ids)):
            detail = f"holdout names {listed(unknown)}, which the fit has no quotes for"
            raise Invalid("unknown_bond", detail, field="holdout")
        return np.isin(ids, self.ids)


class YieldHistoryCalibration(Calibration):
    yields: Name
    sampling: Sampling = "monthly"
    tenors: Tenors | None = None
    """Years or labels; all that the history holds by default."""

    def inputs(self) -> Inputs:
        return Inputs(self.start, self.end, {"yields": self.yields})


class FactorCalibration(YieldHistoryCalibration):
    series: Name | None = None
    """A history of series. The report gives each factor's correlation with each of them."""

    def inputs(self) -> Inputs:
        return super().inputs()._replace(series=self.series)

    def prepare_factors(self, market: Market) -> Fitter:
        raise NotImplementedError

    def prepare(self, market: Market) -> Fitter:
        fit = self.prepare_factors(market)
        return lambda progress: with_series(fit(progress), market.series)


class BondCalibration(Calibration):
    quotes: Name | None = None
    bonds: Selection = Selection.model_construct()
    group_by: GroupBy = Field(default_factory=tuple)
    """Fit a model for each value of these labels, named `name.value`."""
    events: Name | None = None
    """A bond that has defaulted or been redeemed by the last date is left out."""

    def inputs(self) -> Inputs:
        return Inputs(
            self.start, self.end, {}, self.quotes, self.bonds, self.group_by, events=self.events
        )


def require_enough(count: int, needed: int, what: str) -> None:
    if count < needed:
        detail = (
            f"too few {what}: the fit needs {needed} and the request selects {count}; "
            "select more data, or hold parameters with `fixed`"
        )
        raise Invalid("too_few_observations", detail)
