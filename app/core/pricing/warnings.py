"""What a reader should know about each price, and how its provisions were treated."""

from collections.abc import Iterable, Iterator

import numpy as np

from app.core.bonds.dates import DAYS_PER_YEAR
from app.core.models.base import CallModel, RateModel
from app.core.pricing.valuation import Valuation

Found = tuple[int, str, str]
"""A row, a code and a message."""

_RISK_AFTER_EXERCISE = {
    "effective_duration",
    "effective_convexity",
    "key_rate_dv01",
    "cs01",
    "scenarios",
}
_SLACK = 1e-9


def exercise_style(v: Valuation) -> str:
    """For a bond that has a provision."""
    if isinstance(v.setting.model, CallModel):
        return "intensity"
    return "optimal" if v.setting.asked.hull_white else "worst"


def find_warnings(v: Valuation, measures: Iterable[str]) -> Iterator[Found]:
    if v.setting.asked.settlement is None:
        for row in (v.settlement == v.batch.terms["dated_date"]).nonzero()[0].tolist():
            yield row, "when_issued", "the bond settles on its dated_date"
    if v.batch.with_options and not v.setting.asked.hull_white:
        yield from _provisions(v, bool(_RISK_AFTER_EXERCISE.intersection(measures)))
    if v.setting.model is None:
        return
    yield from _coverage(v)
    if not isinstance(v.model, RateModel) and v.model.default_free():
        for row in (v.straight_price > v.default_free_price + _SLACK).nonzero()[0].tolist():
            yield row, "negative_spread", "the model values the bond above a default-free one"
    if isinstance(v.model, CallModel) and v.batch.with_options:
        yield from _call_model(v, v.model)


def _provisions(v: Valuation, has_risk: bool) -> Iterator[Found]:
    model = v.setting.model
    priced = model.provision if isinstance(model, CallModel) else None
    advice = "use another model with hull_white" if priced else "give hull_white"
    for row in v.batch.with_options:
        bond = v.batch.bonds[row]
        left_out = ["puts"] if bond.puts else []
        if bond.calls and priced == "make_whole":
            left_out.append("calls")
        if bond.make_whole and model and priced != "make_whole":
            is_open = (bond.make_whole.until or bond.maturity).toordinal() > v.settlement[row]
            worthless = not priced and v.setting.curve and v.z_spread[row] > bond.make_whole.spread
            left_out += ["make_whole"] if is_open and not worthless else []
        for term in left_out:
            yield row, "provision_ignored", f"the value leaves out the bond's {term}: {advice}"
        if has_risk and bond.calls:
            yield row, "risk_to_worst", f"risk is to the worst call, not option-adjusted: {advice}"


def _coverage(v: Valuation) -> Iterator[Found]:
    coverage = v.setting.coverage
    if coverage is None:
        return
    if coverage.max_years is not None:
        latest = v.today + coverage.max_years * DAYS_PER_YEAR + 7
        message = (
            f"cash flows run past the {coverage.max_years:.3g} years that the model was fitted to"
        )
        for row in (v.batch.terms["maturity"] > latest).nonzero()[0].tolist():
            yield row, "maturity_extrapolated", message
    if coverage.issuer and not isinstance(v.model, RateModel):
        for row, bond in enumerate(v.batch.bonds):
            if bond.issuer and bond.issuer != coverage.issuer:
                yield (
                    row,
                    "other_issuer",
                    f"the model is of {coverage.issuer}, the bond of {bond.issuer}",
                )


def _call_model(v: Valuation, model: CallModel) -> Iterator[Found]:
    for row in (v.model_price > v.straight_price + _SLACK).nonzero()[0].tolist():
        message = (
            "the model values the bond above a straight one: prefer optimal exercise (hull_white)"
        )
        yield row, "negative_call_cost", message
    coverage, exact = v.setting.coverage, model.exact()
    distances = v.model_price[v.option_rows] - v.options.intensity_price(exact) if exact else None
    provided = np.isfinite(model.exposures(v.options.batch.bonds))
    for place in provided.nonzero()[0].tolist():
        row = v.batch.with_options[place]
        bond = v.batch.bonds[row]
        if distances is not None:
            yield (
                row,
                "series_error",
                f"the series' price is {distances[place]:+.6g} from the exact one",
            )
        if model.provision != "calls":
            continue
        if min(call.date for call in bond.calls).toordinal() > v.settlement[row]:
            message = (
                "the call spread ignores call protection and the call price; hull_white does not"
            )
            yield row, "call_protection_ignored", message
        low, high = (coverage.min_coupon, coverage.max_coupon) if coverage else (None, None)
        if low is not None and high is not None and not low <= bond.coupon <= high:
            yield (
                row,
                "coupon_extrapolated",
                f"the model was fitted to coupons from {low:g} to {high:g}",
            )
