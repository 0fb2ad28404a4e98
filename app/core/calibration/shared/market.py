"""The pinned data that a calibration reads."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from app.core.curves.bootstrap import bootstrap
from app.core.curves.compounding import continuous_from_compounded
from app.core.curves.tenors import SAME_TENOR, label_from_years
from app.core.dates.days import iso
from app.core.errors import Invalid, listed
from app.core.estimation.panel import Panel, Sampling, period_numbers
from app.core.instruments.bonds.terms import Bond
from app.core.models.base import Model
from app.core.models.given import require_kind
from app.core.models.paths import patched
from app.core.numerics.arrays import Floats, Ints
from app.core.pricing.coupons import Fixings, MarketDay

Basis = Literal["par", "zero", "spread", "fixing", "swap"]
_ANY_AGE = 10**6
"""Each fit refuses or drops the days on which its parent is stale."""
State = dict[str, Any]
"""What changes from date to date in a model's parameters, by path."""


@dataclass(frozen=True)
class Yields:
    """Continuously compounded zero rates, or spreads, as (date, tenor)."""

    tenors: Floats
    panel: Panel
    par: "YieldHistory | None" = None
    """The par yields that these were bootstrapped from, on the same dates."""

    @property
    def labels(self) -> list[str]:
        return [label_from_years(tenor) for tenor in self.tenors]

    def column(self, tenor: float) -> int:
        return int(np.abs(self.tenors - tenor).argmin())


@dataclass(frozen=True)
class YieldHistory:
    """Yields as they were quoted."""

    name: str
    basis: Basis
    frequency: int
    tenors: Floats
    panel: Panel
    currency: str = "USD"

    def zero_rates(self, sampling: Sampling, tenors: Sequence[float] | None) -> Yields:
        """Sample the quotes, bootstrap them on all their tenors, and then keep `tenors`."""
        quoted = self.sampled(sampling, tenors)
        if self.basis != "par":
            rates = continuous_from_compounded(quoted.panel.values, self.frequency)
            return Yields(quoted.tenors, Panel(quoted.panel.days, rates))
        if not len(quoted.tenors):
            return Yields(quoted.tenors, quoted.panel)
        whole = self.panel.on(self.panel.dates_with(self.columns(tenors))).sampled(sampling)
        rates = bootstrap(self.tenors, whole.values, self.frequency)
        kept = rates[:, self.columns(quoted.tenors.tolist())]
        return Yields(quoted.tenors, Panel(whole.days, kept), quoted)

    def sampled(self, sampling: Sampling, tenors: Sequence[float] | None) -> "YieldHistory":
        """Only those tenors, or all that are quoted on the sampled dates."""
        columns = self.columns(tenors)
        panel = self.panel.on(self.panel.dates_with(columns)).sampled(sampling)
        seen = panel.present[:, columns].any(axis=0)
        if tenors and not seen.all():
            unseen = ", ".join(map(label_from_years, self.tenors[columns][~seen]))
            detail = f"{self.name} has no {unseen} yield on the sampled dates"
            raise Invalid("no_data", detail, field="tenors")
        kept = Panel(panel.days, panel.values[:, columns[seen]])
        return replace(self, tenors=self.tenors[columns[seen]], panel=kept)

    def columns(self, tenors: Sequence[float] | None) -> Ints:
        if tenors is None:
            return np.arange(len(self.tenors))
        gaps = np.abs(np.subtract.outer(tenors, self.tenors))
        if missing := [t for t, gap in zip(tenors, gaps, strict=True) if gap.min() > SAME_TENOR]:
            held = ", ".join(map(label_from_years, self.tenors))
            detail = f"{self.name} has no {label_from_years(missing[0])} yield then; it has {held}"
            raise Invalid("unknown_tenor", detail, field="tenors")
        return np.unique(gaps.argmin(axis=1))


@dataclass(frozen=True)
class SeriesHistory:
    """Values as (date, series), each in its own unit."""

    name: str
    labels: Sequence[str]
    panel: Panel

    def beside(self, days: Ints, sampling: Sampling) -> Floats:
        """As (day, series): the last value in each day's period, or the period's mean."""
        values, wanted = (
            np.full((len(days), len(self.labels)), np.nan),
            period_numbers(days, sampling),
        )
        for column, seen in enumerate(self.panel.present.T):
            of_tenor = Panel(self.panel.days[seen], self.panel.values[seen, column, None]).sampled(
                sampling
            )
            periods = period_numbers(of_tenor.days, sampling)
            rows = np.isin(wanted, periods)
            values[rows, column] = of_tenor.values[periods.searchsorted(wanted[rows]), 0]
        return values

    def columns(self, labels: Sequence[str]) -> list[int]:
        if missing := [label for label in labels if label not in self.labels]:
            detail = f"{self.name} has no {missing[0]} then; it has {listed(self.labels)}"
            raise Invalid("unknown_series", detail, field="factor_series")
        return list(map(self.labels.index, labels))


@dataclass(frozen=True)
class QuoteHistory:
    """Clean prices as (date, bond)."""

    bonds: Sequence[Bond]
    panel: Panel
    last_day: int = 0
    """Of the window, whether or not these bonds have a quote on it."""


@dataclass(frozen=True)
class Timeline:
    """A model through its state dates. An inline model has none, and holds on every date."""

    model: Model
    days: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    states: Sequence[State] = ()
    sampling: Sampling | None = None

    def state_on(self, day: int, max_age_days: int) -> State | None:
        if not len(self.days):
            return {}
        latest = int(np.searchsorted(self.days, day, side="right")) - 1
        fresh = latest >= 0 and day - self.days[latest] <= max_age_days
        return self.states[latest] if fresh else None

    def model_on(self, day: int, max_age_days: int, role: str) -> Model:
        state = self.state_on(day, max_age_days)
        if state is None:
            detail = (
                f"{role} has no state within {max_age_days} days before {iso(day)}: re-mark it "
                "on newer data (a calibration with `parameters`), or raise max_age_days"
            )
            raise Invalid("stale_model", detail, field=role)
        return patched(self.model, state)


@dataclass(frozen=True)
class Market:
    """Histories and parents go by the request fields that name them."""

    histories: Mapping[str, YieldHistory] = field(default_factory=dict)
    quotes: QuoteHistory | None = None
    parents: Mapping[str, Timeline] = field(default_factory=dict)
    fixings: Fixings = field(default_factory=dict)
    grid: Mapping[str, YieldHistory] = field(default_factory=dict)
    """CDS spreads by issuer, or swaption volatilities by expiry."""
    series: SeriesHistory | None = None

    def on(self, day: int) -> MarketDay:
        """Floating coupons are projected on the parent's default-free curve, if there is one."""
        parents = map(self.parents.get, ("benchmark", "rates", "credit"))
        parent = next(filter(None, parents), None)
        state = parent.state_on(day, _ANY_AGE) if parent else None
        curve = (
            patched(parent.model, state).default_free() if parent and state is not None else None
        )
        return MarketDay(day, self.fixings, curve.log_discount if curve else None)

    def yields(
        self, role: str = "yields", bases: Sequence[Basis] = ("par", "zero")
    ) -> YieldHistory:
        history = self.histories[role]
        if history.basis not in bases:
            wanted = " or ".join(bases)
            detail = f"{history.name} has the basis {history.basis}, but {role} needs {wanted}"
            raise Invalid("wrong_basis", detail, field=role)
        return history

    def parent(self, role: str, *kinds: type[Model]) -> Timeline:
        require_kind(self.parents[role].model, kinds, role)
        return self.parents[role]
