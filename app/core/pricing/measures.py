"""Every measure: how it is computed for a batch, what it needs, and why it can fail."""

from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any, Literal, NamedTuple

import numpy as np

from app.core.bonds.dates import DAYS_PER_YEAR, dates_from_days
from app.core.errors import Invalid
from app.core.models.base import Survival
from app.core.numerics.arrays import Floats
from app.core.pricing import risk
from app.core.pricing.make_whole import make_whole_prices, par_yields_on
from app.core.pricing.request import CLEAN_PRICE, Setting
from app.core.pricing.valuation import Valuation, no_curve
from app.core.schema import BASIS_POINT

Column = Floats | list[Any] | Mapping[str, Any]
"""Numbers, where NaN is a failure; finished values; or columns by key."""

_NO_YIELD = "no_yield", "no yield gives this price, or the day count leaves no time to earn one"
_NO_SPREAD = "no_spread", "no spread gives this price"
_NO_OAS = "no_oas", "a bond with options needs hull_white, and a price that some spread gives"
_NO_PROBABILITY = (
    "not_a_probability",
    "at this recovery the model's spreads imply a default probability outside [0, 1]",
)


class Definition(NamedTuple):
    compute: Callable[[Valuation], Column]
    needs: Literal["nothing", "curve", "model", "credit", "recovery"] = "nothing"
    failure: tuple[str, str] = ("not_finite", "the result is not a finite number")
    default: bool = False
    additive: bool = False
    """Per 100 of face, so that a book's total is the sum by notional."""


def _by_holding(offsets: Any, entries: list[Any]) -> list[list[Any]]:
    edges = offsets.tolist()
    return [entries[start:stop] for start, stop in pairwise(edges)]


def _cash_flows(v: Valuation) -> Column:
    flows = v.flows
    columns = (
        flows.interest.tolist(),
        (flows.amount - flows.interest).tolist(),
        flows.amount.tolist(),
    )
    entries = [
        {"date": date, "interest": interest, "principal": principal, "amount": amount}
        for date, interest, principal, amount in zip(
            dates_from_days(flows.day), *columns, strict=True
        )
    ]
    return _by_holding(flows.offsets, entries)


def _yields_to_call(v: Valuation) -> Column:
    column: list[Any] = [[] for _ in range(len(v.batch))]
    if len(v.option_rows):
        ends, yields = v.calls
        listed = ends.scheduled.copy()
        listed[ends.lowest(yields)] = True
        listed[ends.offsets[1:] - 1] = False
        dates, prices = dates_from_days(ends.holdings.end), ends.holdings.price.tolist()
        for place in listed.nonzero()[0].tolist():
            rate = float(yields[place]) if np.isfinite(yields[place]) else None
            entry = {"date": dates[place], "price": prices[place], "yield": rate}
            column[ends.holdings.row[place]].append(entry)
    return column


def _g_spread(v: Valuation) -> Floats:
    par, frequency = par_yields_on(v.curve, v.today, v.batch.terms["maturity"]), v.flows.frequency
    return np.asarray(v.yields - frequency * np.expm1(np.log1p(par / 2) * 2 / frequency))


def _option_value(v: Valuation) -> Floats:
    straight = v.payments.prices_at_spread(v.curve.log_discount, v.oas, v.frequency)
    return v.with_options(np.zeros(len(straight)), (straight - v.dirty)[v.option_rows])


def _recovery(setting: Setting) -> float | None:
    own = setting.model.recovery_rule().share if isinstance(setting.model, Survival) else None
    return setting.asked.recovery if own is None else own


def _credit(v: Valuation) -> Survival:
    assert isinstance(v.model, Survival)
    return v.model


def _default_probability(v: Valuation) -> Floats:
    days, place = np.unique(v.batch.terms["maturity"], return_inverse=True)
    found = _credit(v).default_probability(
        (days - v.today) / DAYS_PER_YEAR, _recovery(v.setting) or 0.0
    )
    return np.where((found >= 0) & (found <= 1), found, np.nan)[place]


def _jump_to_default(v: Valuation) -> Floats:
    claims: dict[str, Any] = {"treasury": v.default_free_price, "market": v.dirty, "face": 100.0}
    return np.asarray(
        v.dirty - (_recovery(v.setting) or 0.0) * claims[_credit(v).recovery_rule().of]
    )


def _make_whole_price(v: Valuation) -> Column:
    prices = make_whole_prices(v.batch, v.settlement, v.today, v.curve)
    return [price if np.isfinite(price) else None for price in prices.tolist()]


def _decomposition(v: Valuation) -> Column:
    return {
        "default_free": v.default_free_price - v.flows.accrued,
        "default_cost": v.default_free_price - v.straight_price,
        "call_cost": v.straight_price - v.model_price,
    }


def _clean_price(v: Valuation) -> Floats:
    return v.as_quoted(CLEAN_PRICE, v.dirty - v.flows.accrued)


def _of_yield(compute: Callable[[Valuation], Column], *, additive: bool = False) -> Definition:
    return Definition(compute, failure=_NO_YIELD, default=True, additive=additive)


MEASURES: dict[str, Definition] = {
    "settlement": Definition(lambda v: dates_from_days(v.settlement), default=True),
    "clean_price": Definition(_clean_price, default=True),
    "dirty_price": Definition(lambda v: v.dirty, default=True),
    "accrued": Definition(lambda v: v.flows.accrued, default=True, additive=True),
    "yield": _of_yield(lambda v: v.yields),
    "macaulay_duration": _of_yield(lambda v: v.risk.macaulay_duration),
    "modified_duration": _of_yield(lambda v: v.risk.modified_duration),
    "convexity": _of_yield(lambda v: v.risk.convexity),
    "dv01": _of_yield(lambda v: v.risk.modified_duration * v.dirty * BASIS_POINT, additive=True),
    "yield_to_worst": _of_yield(lambda v: v.worst[0]),
    "worst_date": _of_yield(lambda v: dates_from_days(v.worst[1])),
    "duration_to_worst": _of_yield(lambda v: v.worst[2]),
    "model_price": Definition(lambda v: v.model_price - v.flows.accrued, "model", default=True),
    "z_spread": Definition(lambda v: v.z_spread, "curve", _NO_SPREAD, default=True),
    "cash_flows": Definition(_cash_flows),
    "yields_to_call": Definition(_yields_to_call),
    "g_spread": Definition(_g_spread, "curve", _NO_YIELD),
    "oas": Definition(lambda v: v.oas, "curve", _NO_OAS),
    "option_value": Definition(_option_value, "curve", _NO_OAS, additive=True),
    "effective_duration": Definition(risk.effective_duration, "curve", _NO_SPREAD),
    "effective_convexity": Definition(risk.effective_convexity, "curve", _NO_SPREAD),
    "model_duration": Definition(risk.model_duration, "model"),
    "key_rate_dv01": Definition(risk.key_rate_dv01, "curve", _NO_SPREAD, additive=True),
    "cs01": Definition(risk.cs01, "curve", _NO_SPREAD, additive=True),
    "default_probability": Definition(_default_probability, "credit", _NO_PROBABILITY),
    "expected_loss": Definition(
        lambda v: v.default_free_price - v.straight_price, "model", additive=True
    ),
    "jump_to_default": Definition(_jump_to_default, "recovery", additive=True),
    "make_whole_price": Definition(_make_whole_price, "curve"),
    "decomposition": Definition(_decomposition, "model", additive=True),
    "scenarios": Definition(risk.scenarios, "curve", _NO_SPREAD),
}


def chosen_measures(setting: Setting) -> list[str]:
    """Those listed, each of which the request must make possible; or else the defaults."""
    asked = setting.asked
    listed = [*dict.fromkeys(asked.measures or ()), *(["scenarios"] if asked.scenarios else [])]
    for name in listed:
        _require(name, setting)
    if asked.measures:
        return listed
    has = {"nothing": True, "model": setting.model, "curve": setting.model or setting.benchmark}
    return [name for name, m in MEASURES.items() if m.default and has[m.needs]] + listed


def _require(name: str, setting: Setting) -> None:
    needs, model = MEASURES[name].needs, setting.model
    if needs == "curve" and setting.curve is None:
        raise no_curve()
    if needs in ("nothing", "curve"):
        return
    if model is None:
        raise Invalid("no_model", f"{name} needs a model", field="model")
    if needs == "model":
        return
    if not isinstance(model, Survival) or model.default_free() is None:
        detail = f"{name} needs a credit model over a default-free curve, not this {model.kind}"
        raise Invalid("no_credit_model", detail, field="model")
    if _recovery(setting) is None and (
        needs == "recovery" or (needs == "credit" and model.needs_recovery())
    ):
        detail = f"a {model.kind} model has no recovery of its own: give recovery for {name}"
        raise Invalid("no_recovery", detail, field="recovery")
