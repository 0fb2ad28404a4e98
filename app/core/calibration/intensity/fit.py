"""Calibrate the intensity models to an issuer's quotes, in stages or jointly (Cruz 2014, §4)."""

from collections.abc import Iterator, Sequence
from functools import partial
from operator import or_
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from app.core.calibration.intensity.filter import IssuerFilter
from app.core.calibration.intensity.kernels import LOWEST_STATE
from app.core.calibration.intensity.sample import IssuerSample
from app.core.calibration.intensity.search import estimate_issuer, issuer_space
from app.core.calibration.shared.filtered import no_noise
from app.core.calibration.shared.market import Market, State, Timeline
from app.core.calibration.shared.parent import averaged_parent
from app.core.calibration.shared.quoted import Quoted, usable_quotes
from app.core.calibration.shared.request import BondCalibration, Fitter, Holdout, require_enough
from app.core.dates.days import iso
from app.core.errors import Invalid
from app.core.estimation.estimate import Estimate
from app.core.estimation.panel import Panel, Sampling, period_numbers, time_steps
from app.core.instruments.bonds.batch import BondBatch
from app.core.instruments.bonds.provisions import PROVISIONS
from app.core.models.base import Exposures, Model
from app.core.models.cir import Cir
from app.core.models.given import Given
from app.core.models.intensity.model import (
    CallableIntensity,
    CallIntensity,
    Duffee,
    Issuer,
    MakeWholeIntensity,
    dynamics_of,
    require_one_issuer,
)
from app.core.models.paths import flattened, patched, prefixed
from app.core.models.rate_kinds import RATE_KINDS, AnyRateModel
from app.core.models.square_root import Factor
from app.core.numerics.arrays import Bools, Floats, Ints
from app.core.schema import Flag, Name, Noise, Notice

_FEWEST_DATES = 12
_WHOLE_STATE = "make_whole.factor.state"
_UNSET = Factor.model_construct(kappa=1.0, theta=1.0, sigma=1.0, eta=0.0, state=1.0)


class IssuerCalibration(BondCalibration):
    quotes: Name
    sampling: Sampling | None = None
    """Thins the parent's state dates, all of which are used by default. `monthly_mean` takes each
    bond's mean clean price over the month, on the parent's last date in it."""
    holdout: Holdout = Holdout.model_construct()
    noise: Noise | None = None
    """Holds the deviation of a bond's yield error."""
    benchmark: AnyRateModel | None = None
    """A stored curve with a state on each date, which the rate factors are shifted to match.
    A call model that is given `credit` stands on that model's."""

    def template(self, market: Market) -> tuple[Issuer, str, Timeline]:
        """A model over the request's parent, that parent's path in it, and its states."""
        raise NotImplementedError

    def prepare(self, market: Market) -> Fitter:
        model, path, parent = self.template(market)
        sample = self._sample(market, model, path, parent)
        held = {} if self.noise is None else {"noise": self.noise}
        if "parameters" in market.parents:
            return self._prepare_remark(sample, model, path, market, held)

        joint = len(sample.filter.unknown(model)) > 1
        if joint and not {"shift", "credit.shift"} & set(self.fixed):
            assert isinstance(model, CallIntensity)
            if _always_applies(model, _exposures(model, sample.filter.quoted)):
                held["shift"] = 0.0
                message = (
                    "with no straight bond only the shifts' sum is identified: shift is held at 0"
                )
                sample.warnings.append(Notice(code="weakly_identified", message=message))
        space = issuer_space(model, joint, self.fixed | held)
        dates = len(np.unique(sample.filter.quoted.date[sample.estimated]))
        require_enough(dates, _FEWEST_DATES, "dates with both a quote and a parent's state")
        require_enough(int(sample.estimated.sum()), 2 * len(space.free), "quotes")
        return partial(estimate_issuer, sample, model, space)

    def _prepare_remark(
        self,
        sample: IssuerSample,
        model: Issuer,
        path: str,
        market: Market,
        held: dict[str, float],
    ) -> Fitter:
        self.refuse(["fixed"], "with parameters")
        given = market.parent("parameters", type(model)).model
        assert isinstance(given, Issuer)
        if given.noise is None and not held:
            raise no_noise()
        marked = patched(given, {path: _at(model, path), **held})
        if isinstance(given, CallableIntensity) and isinstance(model, CallableIntensity):
            marked = patched(marked, {"make_whole": model.make_whole})
            if bool(given.make_whole) != bool(model.make_whole):
                detail = "give make_whole if, and only if, the model in parameters has one"
                raise Invalid("make_whole_mismatch", detail, field="make_whole")
        if path != "credit":
            benchmark = _credit_of(model).benchmark
            if (_credit_of(given).benchmark is None) != (benchmark is None):
                detail = "give benchmark if, and only if, the model in parameters has one"
                raise Invalid("benchmark_mismatch", detail, field="benchmark")
            marked = patched(marked, {_benchmark_path(model): benchmark})
        if isinstance(marked, CallIntensity):
            marked = patched(marked, {"method": "exact", "order": None})
        patched(marked, {path: float(states[-1]) for path, states in sample.known.items()}).check()
        if dynamics_of(_at(given, path)) != dynamics_of(_at(model, path)):
            message = "the parameters were fitted over a parent with other parameters: refit soon"
            sample.warnings.append(Notice(code="parent_changed", message=message))
        return lambda _progress: sample.calibrated(marked, Estimate({}))

    def _sample(self, market: Market, model: Issuer, path: str, parent: Timeline) -> IssuerSample:
        role = path.rpartition(".")[2]
        if not len(parent.days):
            detail = f"{role} must be a stored model: a filter needs its states on every date"
            raise Invalid("inline_parent", detail, field=role)
        quoted, dropped_bonds, dropped_dates = self._quotes(market, model, parent)
        days, warnings = quoted.panel.days, self._averaging(market, parent)
        stated = flattened(parent.model.model_dump(exclude={"benchmark"}))
        stated_states = {k: v for k, v in stated.items() if k.endswith("state")}
        states = [stated_states | parent.states[i] for i in np.searchsorted(parent.days, days)]
        benchmarks = _benchmark_states(market, model, states, days)
        known = prefixed(path, {k: np.array([state[k] for state in states]) for k in stated_states})

        carried, exposures = benchmarks, None
        if whole := market.parents.get("make_whole"):
            own_states = [prefixed("make_whole", whole.state_on(d, 0) or {}) for d in days.tolist()]
            carried = list(map(or_, benchmarks, own_states))
            known[_WHOLE_STATE] = np.array([state[_WHOLE_STATE] for state in own_states])
        if isinstance(model, CallIntensity):
            exposures = _exposures(model, quoted)
            if not np.isfinite(_own(model, exposures)).any():
                detail = (
                    f"no selected bond has {model.provision}, so there is no call spread to fit"
                )
                raise Invalid("no_data", detail, field="bonds")
            known = {name: np.maximum(column, LOWEST_STATE) for name, column in known.items()}
        priced = model.priced_provisions() if isinstance(model, CallIntensity) else ()
        warnings += quoted.left_out(term for term in PROVISIONS if term not in priced)

        sampling = self.sampling or parent.sampling or "daily"
        shifts = [
            partial(_shift, _credit_of(patched(model, prefixed(path, state) | benchmark)))
            for state, benchmark in zip(states, benchmarks, strict=True)
            if _credit_of(model).benchmark
        ]
        issuer = IssuerFilter(quoted, time_steps(days, sampling), known, exposures, shifts)
        if parent.sampling == "monthly_mean":
            sampling = "monthly_mean"
        return IssuerSample(
            issuer,
            known,
            carried,
            sampling,
            *self._masks(quoted),
            dropped_dates,
            dropped_bonds,
            warnings,
        )

    def _averaging(self, market: Market, parent: Timeline) -> list[Notice]:
        if self.sampling != "monthly_mean":
            return averaged_parent(parent)
        if parent.sampling == "monthly_mean" and "benchmark" not in market.parents:
            return []
        message = (
            "the quotes are monthly means and the rates are of one day, so the month's move in "
            "rates passes into the spread: sample the parent by monthly_mean too"
        )
        return [Notice(code="averaged_state", message=message)]

    def _quotes(
        self, market: Market, model: Issuer, parent: Timeline
    ) -> tuple[Quoted, list[str], list[int]]:
        assert market.quotes is not None
        panel = market.quotes.panel
        first = self.start.toordinal() if self.start else panel.days[0]
        if self.sampling == "monthly_mean":
            panel = _monthly_means(panel, parent.days)
        wanted = parent.days[(parent.days >= first) & (parent.days <= panel.days[-1])]
        wanted = Panel(wanted, wanted[:, None] * 1.0).sampled(self.sampling or "daily").days
        shared = np.isin(panel.days, wanted)
        for role in ("benchmark", "make_whole"):
            if (other := market.parents.get(role)) and len(other.days):
                shared &= np.isin(panel.days, other.days)
        if not shared.any():
            detail = (
                f"no quote from {iso(panel.days[0])} to {iso(panel.days[-1])} falls on a state "
                "date of every parent: re-mark the parents on those dates first"
            )
            raise Invalid("no_data", detail, field="quotes")
        quoted, dropped = usable_quotes(
            market, panel.on(shared), self.bonds, partial(_beyond, model)
        )
        quoted = Quoted.of(
            quoted.batch, quoted.panel.on(quoted.panel.dates_with()), market, quoted.unvalued
        )
        return quoted, dropped, np.setdiff1d(wanted, quoted.panel.days).tolist()

    def _masks(self, quoted: Quoted) -> tuple[Bools, Bools]:
        filtered = ~self.holdout.bonds_among(quoted.ids)[quoted.row]
        last = self.holdout.after.toordinal() if self.holdout.after else quoted.panel.days[-1]
        estimated = filtered & (quoted.panel.days[quoted.date] <= last)
        require_enough(int(estimated.sum()), 1, "quotes outside the holdout")
        return estimated, filtered


def _beyond(model: Issuer, batch: BondBatch) -> Iterator[tuple[Bools, str]]:
    """The bonds that the filter cannot value, and why."""
    yield batch.is_perpetual, "a filter takes no perpetual"
    if isinstance(model, CallableIntensity):
        yield batch.floats & (batch.calls.counts > 0), "the call spread is of a fixed coupon"


def _monthly_means(quotes: Panel, state_days: Ints) -> Panel:
    """Each on the month's last state date, and of no later quote."""
    ends = Panel(state_days, np.zeros((len(state_days), 1))).sampled("monthly").days
    end_of = np.append(ends, 1)[ends.searchsorted(quotes.days)]
    in_time = period_numbers(end_of, "monthly") == period_numbers(quotes.days, "monthly")
    if not in_time.any():
        detail = "no quote falls in a month in which the parent has a later state: re-mark it first"
        raise Invalid("no_data", detail, field="quotes")
    return Panel(end_of[in_time], quotes.values[in_time]).sampled("monthly_mean")


def _exposures(model: CallIntensity, quoted: Quoted) -> Exposures:
    days = quoted.panel.days[quoted.date]
    return model.exposures(quoted.batch, quoted.row, quoted.provisions, days)


def _own(model: CallIntensity, exposures: Exposures) -> Floats:
    return exposures.coupon if model.provision == "calls" else exposures.make_whole_spread


def _always_applies(model: CallIntensity, exposures: Exposures) -> bool:
    """Whether the model's own spread is on every flow of every quote."""
    waits = model.provision == "calls" and exposures.first_call.any()
    return bool(np.isfinite(_own(model, exposures)).all() and not waits)


def _credit_of(model: Issuer) -> Duffee:
    return model.credit if isinstance(model, CallIntensity) else model


def _benchmark_path(model: Issuer) -> str:
    return "credit.benchmark" if isinstance(model, CallIntensity) else "benchmark"


def _benchmark_states(
    market: Market, model: Issuer, of_parent: Sequence[State], days: Ints
) -> list[State]:
    """By date, as the child holds them."""
    if curves := market.parents.get("benchmark"):
        path = _benchmark_path(model)
        return [prefixed(path, curves.state_on(day, 0) or {}) for day in days.tolist()]
    of_benchmark = (
        {k: v for k, v in state.items() if k.startswith("benchmark.")} for state in of_parent
    )
    return [prefixed("credit", state) for state in of_benchmark]


def _shift(credit: Duffee, times: Floats) -> Floats:
    return credit.default_free().log_discount(times) - credit.rates.log_discount(times)


def _at(model: Model, path: str) -> Any:
    head, _, rest = path.partition(".")
    return _at(getattr(model, head), rest) if rest else getattr(model, head)


def _duffee_over(rates: Model, market: Market) -> Duffee:
    assert isinstance(rates, Cir)
    curve = market.parent("benchmark", *RATE_KINDS).model if "benchmark" in market.parents else None
    betas = (0.0,) * len(rates.factors)
    return Duffee(kind="duffee", rates=rates, betas=betas, factor=_UNSET, benchmark=curve)


class DuffeeCalibration(IssuerCalibration):
    """An issuer's default spread, given a stored `cir` model's states."""

    kind: Literal["duffee"]
    rates: Annotated[Cir, Given(Cir)]
    parameters: Annotated[Duffee, Given(Duffee)] | None = None
    """A model to re-mark: nothing is estimated."""

    def template(self, market: Market) -> tuple[Issuer, str, Timeline]:
        rates = market.parent("rates", Cir)
        return _duffee_over(rates.model, market), "rates", rates


class CallCalibration(IssuerCalibration):
    model: ClassVar[type[CallIntensity]]

    credit: Annotated[Duffee, Given(Duffee)] | None = None
    """The issuer's fitted default spread."""
    rates: Annotated[Cir, Given(Cir)] | None = None
    """In place of `credit`: estimate the default and call spreads jointly."""

    @model_validator(mode="after")
    def _one_parent(self) -> Self:
        if (self.credit is None) == (self.rates is None):
            raise ValueError("give either credit (three stages) or rates (a joint fit)")
        return self

    def template(self, market: Market) -> tuple[Issuer, str, Timeline]:
        if self.credit:
            self.refuse(["benchmark"], "with credit, whose own benchmark is used")
        parent = market.parent("credit", Duffee) if self.credit else market.parent("rates", Cir)
        credit = (
            parent.model if isinstance(parent.model, Duffee) else _duffee_over(parent.model, market)
        )
        model = self.model(kind=self.kind, credit=credit, factor=_UNSET)
        return model, "credit" if self.credit else "credit.rates", parent


class CallableCalibration(CallCalibration):
    """The call spread of an issuer's bonds with fixed-price calls."""

    model = CallableIntensity
    kind: Literal["callable_intensity"]
    parameters: Annotated[CallableIntensity, Given(CallableIntensity)] | None = None
    """A model to re-mark: nothing is estimated."""
    call_protection: Flag | None = None
    """Apply the spread only from each bond's first call date. By default as in `parameters`."""
    make_whole: Annotated[MakeWholeIntensity, Given(MakeWholeIntensity)] | None = None
    """A stored model on the same `credit`, for the bonds that have a make-whole first."""

    def template(self, market: Market) -> tuple[Issuer, str, Timeline]:
        model, path, parent = super().template(market)
        protects = bool(self.call_protection)
        if self.parameters:
            given = market.parent("parameters", CallableIntensity).model
            assert isinstance(given, CallableIntensity)
            if self.call_protection not in (None, protects := given.call_protection):
                detail = "call_protection differs from that of the model in parameters"
                raise Invalid("unused_field", detail, field="call_protection")
        model = patched(model, {"call_protection": protects})
        if not self.make_whole:
            return model, path, parent
        self.refuse(["rates"], "with make_whole: give that model's credit as credit")
        whole = market.parent("make_whole", MakeWholeIntensity)
        assert isinstance(whole.model, MakeWholeIntensity)
        if not any("factor.state" in state for state in whole.states):
            detail = "make_whole must be a fitted model: a filter needs its states on every date"
            raise Invalid("inline_parent", detail, field="make_whole")
        require_one_issuer(_credit_of(model), whole.model.credit)
        return patched(model, {"make_whole": whole.model}), path, parent


class MakeWholeCalibration(CallCalibration):
    """The call spread of an issuer's bonds with a make-whole."""

    model = MakeWholeIntensity
    kind: Literal["make_whole_intensity"]
    parameters: Annotated[MakeWholeIntensity, Given(MakeWholeIntensity)] | None = None
    """A model to re-mark: nothing is estimated."""
