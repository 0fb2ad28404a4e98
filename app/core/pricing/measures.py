"""Every measure, declared once. Requests, replies, totals and the manual follow from this."""

import datetime as dt
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Literal

import numpy as np
from pydantic import Field

from app.core.dates.days import numpy_dates
from app.core.errors import Invalid
from app.core.models.base import StepIntensity, Survival
from app.core.models.marks import MarksBonds
from app.core.numerics.arrays import Floats
from app.core.pricing import credit, risk, swap_spreads, yield_measures
from app.core.pricing.cds import of_bonds
from app.core.pricing.cds.curves import no_hazard
from app.core.pricing.declaration import Declared, Failure
from app.core.pricing.make_whole import make_whole_prices
from app.core.pricing.request import Setting
from app.core.pricing.results import Column, Listed
from app.core.pricing.valuation import Valuation, no_curve
from app.core.schema import BASIS_POINT, Frozen

Measure = Declared[Valuation]

_NO_YIELD = Failure(
    "no_yield",
    "no yield gives this price, or the day count leaves no time to earn one, or a floating coupon "
    "has neither a fixing nor a curve",
)
_NO_MARGIN = Failure("no_margin", "only a floater with a yield has a discount margin")
_NO_BILL = Failure("not_a_bill", "only a us_bill has a discount rate")
_NO_MATURITY = Failure("no_maturity", "a perpetual is never repaid, or no yield gives this price")
_NO_INDEX = Failure("no_fixing", "a floating coupon has neither a fixing nor a curve")
_NO_SPREAD = Failure("no_spread", "no spread gives this price")
_NO_SWAP = Failure("no_swap", "an i_spread needs a yield, a maturity, and USD, GBP or EUR")
_NO_LEG = Failure("no_maturity", "a perpetual has no asset swap")
_NO_BASIS = Failure(
    "no_spread", "the bond has no maturity, or no multiple of the intensities gives its price"
)
_NO_OAS = Failure(
    "no_oas", "a bond with options needs hull_white, and a price that some spread gives"
)
_NO_LIFE = Failure("no_oas", f"a perpetual has no mean life, and {_NO_OAS.detail}")
_NO_PROBABILITY = Failure(
    "not_a_probability",
    "at this recovery the model's spreads imply a default probability outside [0, 1], "
    "or the bond has no maturity",
)


class CashFlow(Frozen):
    date: dt.date
    interest: float
    principal: float
    amount: float


class YieldToCall(Frozen):
    date: dt.date
    price: float
    rate: float | None = Field(alias="yield")


class Decomposition(Frozen):
    """`default_free` less the two costs is `model_price`."""

    default_free: float
    default_cost: float
    call_cost: float


class Outcome(Frozen):
    clean_price: float
    change: float


def _cash_flows(valuation: Valuation) -> Listed:
    flows = valuation.flows
    parts = {"interest": flows.interest, "principal": flows.amount - flows.interest}
    return Listed(flows.offsets, {"date": numpy_dates(flows.day), **parts, "amount": flows.amount})


def _option_value(valuation: Valuation) -> Floats:
    values = valuation.straight_at(valuation.curve.log_discount, valuation.oas) - valuation.dirty
    return np.where(valuation.provisions.any, values, 0.0)


def _band_edge(side: int, valuation: Valuation) -> Floats:
    spreads = valuation.marks.spreads + side * valuation.marks.half_widths
    return valuation.prices_on(valuation.at_spreads(spreads)) - valuation.flows.accrued


def _make_whole_price(valuation: Valuation) -> Floats:
    today = valuation.setting.today
    return make_whole_prices(valuation.batch, valuation.settlement, today, valuation.curve)


_DECLARED: tuple[Measure, ...] = (
    Measure(
        "settlement", "The day on which the trade settles.", "date",
        lambda valuation: numpy_dates(valuation.settlement), type=dt.date, default=True,
    ),
    Measure(
        "clean_price", "At the quote, or else at the model's price.", "per 100",
        lambda valuation: valuation.clean, default=True,
    ),
    Measure(
        "dirty_price", "The clean price and accrued interest.", "per 100",
        lambda valuation: valuation.dirty, default=True,
    ),
    Measure(
        "accrued", "Negative when the bond settles ex-dividend.", "per 100",
        lambda valuation: valuation.flows.accrued, default=True, additive=True,
    ),
    Measure(
        "yield", "To maturity, by the bond's yield convention.", "%",
        lambda valuation: valuation.yields, failure=_NO_YIELD, default=True, averaged=True,
    ),
    Measure(
        "macaulay_duration", "The flows' mean time, weighted by value at the yield.", "years",
        lambda valuation: valuation.risk.macaulay_duration, failure=_NO_YIELD, default=True,
        averaged=True,
    ),
    Measure(
        "modified_duration", "−P′/P of the dirty price in the yield.", "years",
        lambda valuation: valuation.risk.modified_duration, failure=_NO_YIELD, default=True,
        averaged=True,
    ),
    Measure(
        "convexity", "P″/P of the dirty price in the yield.", "years²",
        lambda valuation: valuation.risk.convexity, failure=_NO_YIELD, default=True, averaged=True,
    ),
    Measure(
        "dv01", "The gain when the yield falls by 1 bp.", "per 100",
        lambda valuation: valuation.risk.modified_duration * valuation.dirty * BASIS_POINT,
        failure=_NO_YIELD, default=True, additive=True,
    ),
    Measure(
        "yield_to_worst", "The lowest yield over maturity and the workouts.", "%",
        lambda valuation: valuation.worst.rate, failure=_NO_YIELD, default=True, averaged=True,
    ),
    Measure(
        "worst_date", "The workout with that yield. Null if a perpetual is worst uncalled.", "date",
        yield_measures.worst_date, type=dt.date, default=True,
    ),
    Measure(
        "duration_to_worst", "The modified duration to that workout.", "years",
        lambda valuation: valuation.worst.duration, failure=_NO_YIELD, default=True, averaged=True,
    ),
    Measure(
        "model_price", "The model's clean price.", "per 100",
        lambda valuation: valuation.model_price - valuation.flows.accrued,
        needs="model", default=True,
    ),
    Measure(
        "model_price_low", "A clean quote falls below it one time in twenty.", "per 100",
        partial(_band_edge, 1), needs="marks", default=True,
    ),
    Measure(
        "model_price_high", "A clean quote falls above it one time in twenty.", "per 100",
        partial(_band_edge, -1), needs="marks", default=True,
    ),
    Measure(
        "quote_age_days", "Of the model's last quote of the bond. Null, with no error, if none.",
        "days", lambda valuation: valuation.marks.ages, needs="marks", failure=None, default=True,
    ),
    Measure(
        "z_spread", "The constant spread that prices the flows to maturity.", "bp",
        lambda valuation: valuation.z_spread, needs="curve", failure=_NO_SPREAD, default=True,
        averaged=True,
    ),
    Measure(
        "cash_flows", "A dated list, to maturity.", "per 100", _cash_flows, list[CashFlow],
        failure=_NO_INDEX,
    ),
    Measure(
        "yields_to_call", "The first workout at each call price, and the worst if it is later.",
        "%", yield_measures.yields_to_call, list[YieldToCall],
    ),
    Measure(
        "yields_to_put", "To each put that is still to come.", "%",
        yield_measures.yields_to_put, list[YieldToCall],
    ),
    Measure(
        "current_yield", "The coupon that accrues now, over the clean price.", "%",
        yield_measures.current_yield, failure=_NO_YIELD, averaged=True,
    ),
    Measure(
        "discount_margin", "A floater's yield less its index, which is held at the last fixing.",
        "bp", yield_measures.discount_margin, failure=_NO_MARGIN, averaged=True,
    ),
    Measure(
        "discount_rate", "A bill's discount from par, on ACT/360.", "%",
        yield_measures.discount_rate, failure=_NO_BILL, averaged=True,
    ),
    Measure(
        "average_life", "The mean time until the face is repaid, on ACT/365F.", "years",
        yield_measures.average_life, failure=_NO_MATURITY, averaged=True,
    ),
    Measure(
        "g_spread", "The yield less the default-free par yield, on the same compounding.",
        "bp", yield_measures.g_spread, needs="curve", failure=_NO_YIELD, averaged=True,
    ),
    Measure(
        "g_spread_to_average_life", "The yield less the par yield at the average life.", "bp",
        yield_measures.g_spread_to_average_life, needs="curve", failure=_NO_MATURITY, averaged=True,
    ),
    Measure(
        "g_spread_to_worst", "The yield to worst less the par yield at its date.", "bp",
        yield_measures.g_spread_to_worst, needs="curve", failure=_NO_YIELD, averaged=True,
    ),
    Measure(
        "z_spread_to_worst", "The Z-spread of the flows to the worst date.", "bp",
        yield_measures.z_spread_to_worst, needs="curve", failure=_NO_SPREAD, averaged=True,
    ),
    Measure(
        "i_spread", "The yield less the curve's overnight swap rate to maturity.", "bp",
        swap_spreads.i_spread, needs="curve", failure=_NO_SWAP, averaged=True,
    ),
    Measure(
        "asset_swap_spread", "Par, on an annual money-market leg that runs back from maturity.",
        "bp", swap_spreads.asset_swap_spread, needs="curve", failure=_NO_LEG, averaged=True,
    ),
    Measure(
        "cds_basis", "The curve's CDS spread to maturity, less the one that the price implies.",
        "bp", of_bonds.cds_basis, needs="hazard", failure=_NO_BASIS, averaged=True,
    ),
    Measure(
        "oas", "The spread after optimal exercise. A bond with options needs `hull_white`.",
        "bp", lambda valuation: valuation.oas, needs="curve", failure=_NO_OAS, averaged=True,
    ),
    Measure(
        "option_value", "The straight price at the OAS, less the price.", "per 100",
        _option_value, needs="curve", failure=_NO_OAS, additive=True,
    ),
    Measure(
        "call_probability", "Of any call, at the OAS: risk-neutral, if there is no default.",
        "%", lambda valuation: valuation.outcomes.call_probability, needs="curve",
        failure=_NO_OAS, averaged=True,
    ),
    Measure(
        "expected_life", "The mean of the average life after exercise, on the same terms.", "years",
        lambda valuation: yield_measures.average_life(valuation) - valuation.outcomes.years_saved,
        needs="curve", failure=_NO_LIFE, averaged=True,
    ),
    Measure(
        "vega", "For `rate` and `spread`: the gain for 1 bp more of that normal volatility.",
        "per 100", risk.vega, dict[str, float], needs="curve", failure=_NO_OAS, additive=True,
    ),
    Measure(
        "effective_duration", "−P′/P in a parallel move of the zero curve, after exercise.",
        "years", risk.effective_duration, needs="curve", failure=_NO_SPREAD, averaged=True,
    ),
    Measure(
        "effective_convexity", "P″/P in the same move.", "years²",
        risk.effective_convexity, needs="curve", failure=_NO_SPREAD, averaged=True,
    ),
    Measure(
        "model_duration", "−P′/P of the model's price, with its credit parameters held.", "years",
        risk.model_duration, needs="model",
    ),
    Measure(
        "key_rate_dv01", "By tenor: the gain when that part of the zero curve falls by 1 bp.",
        "per 100", risk.key_rate_dv01, dict[str, float],
        needs="curve", failure=_NO_SPREAD, additive=True,
    ),
    Measure(
        "cs01", "The gain when the spread falls by 1 bp.", "per 100",
        risk.cs01, needs="curve", failure=_NO_SPREAD, additive=True,
    ),
    Measure(
        "cs01_by_tenor", "By CDS tenor: the model price's loss when that spread rises by 1 bp.",
        "per 100", of_bonds.cs01_by_tenor, dict[str, float], needs="hazard", additive=True,
    ),
    Measure(
        "cds_hedge", "The protection to buy, for no loss when all the CDS spreads rise by 1 bp.",
        "per 100", of_bonds.cds_hedge, needs="hazard", additive=True,
    ),
    Measure(
        "default_probability", "Market-implied, to maturity. It fails rather than leave [0, 1].",
        "%", credit.default_probability, needs="credit", failure=_NO_PROBABILITY,
    ),
    Measure(
        "expected_loss", "The default-free value less the risky one.", "per 100",
        credit.expected_loss, needs="model", additive=True,
    ),
    Measure(
        "jump_to_default", "The dirty price less what is recovered.", "per 100",
        credit.jump_to_default, needs="recovery", additive=True,
    ),
    Measure(
        "make_whole_price", "What a make-whole pays, clean. Null, with no error, if none is open.",
        "per 100", _make_whole_price, needs="curve", failure=None,
    ),
    Measure(
        "decomposition", "`default_free` less `default_cost` less `call_cost` is `model_price`.",
        "per 100", credit.decomposition, Decomposition, needs="model", additive=True,
    ),
    Measure(
        "scenarios", "By scenario: the clean price and its change. Given if the request has any.",
        "per 100", risk.scenarios, dict[str, Outcome], needs="curve", failure=_NO_SPREAD,
    ),
)  # fmt: skip
MEASURES = {measure.name: measure for measure in _DECLARED}

if TYPE_CHECKING:
    MeasureName = str
else:
    MeasureName = Literal[tuple(name for name in MEASURES if name != "scenarios")]


def chosen_measures(
    setting: Setting, asked: Sequence[str] | None, *, fail_alone: bool = False
) -> list[Measure]:
    """Those asked for, or else the defaults that the setting can give.

    One that it cannot give refuses the request, unless it is to fail alone.
    """
    names = [*dict.fromkeys(asked or ()), *(["scenarios"] if setting.asked.scenarios else [])]
    listed = [MEASURES[name] for name in names]
    for place, measure in enumerate(listed):
        try:
            _require(measure, setting)
        except Invalid as problem:
            if not fail_alone:
                raise
            listed[place] = measure._replace(compute=partial(_refuse, problem))
    if asked:
        return listed
    has = {"nothing": True, "model": setting.model, "curve": setting.model or setting.benchmark}
    has["marks"] = isinstance(setting.model, MarksBonds)
    return [measure for measure in _DECLARED if measure.default and has[measure.needs]] + listed


def _refuse(problem: Invalid, _valuation: Valuation) -> Column:
    raise Invalid(problem.code, problem.detail, **problem.members)


def _require(measure: Measure, setting: Setting) -> None:
    name, needs, model = measure.name, measure.needs, setting.model
    if needs == "curve" and setting.curve is None:
        raise no_curve()
    if needs in ("nothing", "curve"):
        return
    if model is None:
        raise Invalid("no_model", f"{name} needs a model", field="model")
    if needs == "marks" and not isinstance(model, MarksBonds):
        detail = f"{name} needs an evaluated model, not this {model.kind}"
        raise Invalid("no_marks", detail, field="model")
    if needs == "hazard" and not isinstance(model, StepIntensity):
        raise no_hazard(name, model)
    if needs in ("model", "marks", "hazard"):
        return
    if not isinstance(model, Survival) or model.default_free() is None:
        detail = f"{name} needs a credit model over a default-free curve, not this {model.kind}"
        raise Invalid("no_credit_model", detail, field="model")
    if credit.recovery_in(setting) is None and (needs == "recovery" or model.needs_recovery()):
        detail = f"a {model.kind} model has no recovery of its own: give recovery for {name}"
        raise Invalid("no_recovery", detail, field="recovery")


HELD_SPREAD = MEASURES["z_spread"]._replace(compute=lambda valuation: valuation.held_spread)
"""The spread after exercise, which filters and past moves are of. No request names it."""
