"""Prices after moves in the default-free zero curve or in the spread, with the other held."""

from collections.abc import Callable
from functools import partial

import numpy as np

from app.core.curves.tenors import label_from_years, years_from_label
from app.core.numerics.arrays import Floats
from app.core.pricing.payments import Curve
from app.core.pricing.request import Scenario
from app.core.pricing.valuation import Valuation
from app.core.schema import BASIS_POINT

_BUMP = 0.01 * BASIS_POINT
"""So small that prices are linear in it."""
_GRID_BUMP = 10 * BASIS_POINT
"""Under optimal exercise. The grid's error ripples as the exercise boundary passes its nodes, some
20 bp apart, and a smaller bump would measure the ripple's slope."""
_CONVEXITY_BUMP = 25 * BASIS_POINT

Shape = Callable[[Floats], Floats]
"""A move in the zero rate by time."""


def _shifted(v: Valuation, shape: Shape, size: float) -> Curve:
    return lambda times: v.curve.log_discount(times) - size * shape(times) * times


def _moved(v: Valuation, shape: Shape, size: float, spread_shift: float = 0.0) -> Floats:
    return v.price_at(_shifted(v, shape, size), v.held_spread + spread_shift)


def _bumped(v: Valuation, shape: Shape, spread_bumps: float = 0.0) -> Floats:
    """Prices after `shape` bumps, scaled so that a central difference is per basis point."""
    curve, spreads = _shifted(v, shape, _BUMP), v.held_spread + spread_bumps * _BUMP
    scaled = v.payments.prices_at_spread(curve, spreads, v.frequency) * BASIS_POINT / (2 * _BUMP)
    if not len(v.option_rows):
        return scaled
    bump = _GRID_BUMP if v.setting.asked.hull_white else _BUMP
    spreads = v.held_spread[v.option_rows] + spread_bumps * bump
    prices = v.exercise.prices(_shifted(v, shape, bump), spreads)
    return v.with_options(scaled, prices * BASIS_POINT / (2 * bump))


def effective_duration(v: Valuation) -> Floats:
    down, up = (_bumped(v, partial(np.full_like, fill_value=side)) for side in (-1, 1))
    return (down - up) / (BASIS_POINT * v.dirty)


def model_duration(v: Valuation) -> Floats:
    """Of the model's own price, when its default-free rates move and its credit parameters stay."""
    bump = _GRID_BUMP if v.setting.asked.hull_white else BASIS_POINT
    down, up = (v.model.with_rates_shifted(side * bump) for side in (-1, 1))
    low, high = (v.price_on(model, v.payments.dirty_prices(model)) for model in (up, down))
    return (high - low) / (2 * bump * v.model_price)


def effective_convexity(v: Valuation) -> Floats:
    down, level, up = (_moved(v, np.ones_like, side * _CONVEXITY_BUMP) for side in (-1, 0, 1))
    return (down - 2 * level + up) / (_CONVEXITY_BUMP**2 * v.dirty)


def key_rate_dv01(v: Valuation) -> dict[str, Floats]:
    """The curve goes from a bump up to a bump down, one triangle at a time.

    The steps add up to the parallel move. Taking the mean of the way from the short end and the way
    from the long end cancels the cross terms between tenors.
    """
    tenors = np.array(v.setting.asked.key_rate_tenors)
    sides = 1 - 2 * np.tri(len(tenors) + 1, len(tenors), -1)

    def at(bumps: Floats) -> Floats:
        return _bumped(v, lambda times: np.interp(times, tenors, bumps))

    onward = [at(bumps) for bumps in sides]
    back = [onward[-1], *(at(-bumps) for bumps in sides[1:-1]), onward[0]]
    gains = (np.diff(onward, axis=0) - np.diff(back, axis=0)) / 2
    return dict(zip(map(label_from_years, tenors), gains, strict=True))


def cs01(v: Valuation) -> Floats:
    return _bumped(v, np.zeros_like, -1) - _bumped(v, np.zeros_like, 1)


def scenarios(v: Valuation) -> dict[str, dict[str, Floats]]:
    unmoved, outcomes = _moved(v, np.ones_like, 0), {}
    for scenario in v.setting.asked.scenarios:
        change = _moved(v, partial(_shifts, scenario), 1, scenario.spread_shift) - unmoved
        outcomes[scenario.name] = {
            "clean_price": v.dirty - v.flows.accrued + change,
            "change": change,
        }
    return outcomes


def _shifts(scenario: Scenario, times: Floats) -> Floats:
    nodes = sorted(
        (years_from_label(label), shift) for label, shift in scenario.rate_shifts.items()
    )
    tenors, shifts = zip(*nodes or [(0.0, 0.0)], strict=True)
    return np.asarray(scenario.rate_shift + np.interp(times, tenors, shifts))
