"""Prices after moves in the default-free zero curve or in the spread, with the other held."""

from collections.abc import Callable
from functools import partial

import numpy as np

from app.core.curves.interpolation import triangle
from app.core.curves.tenors import label_from_years, years_from_label
from app.core.numerics.arrays import Floats
from app.core.pricing.request import Scenario
from app.core.pricing.valuation import Valuation
from app.core.schema import BASIS_POINT

_BUMP = 0.01 * BASIS_POINT
"""So small that prices are linear in it, and key rates add up to the parallel move."""
_CONVEXITY_BUMP = 25 * BASIS_POINT
"""Wider than the others, because a second difference magnifies the grid's noise."""

Shape = Callable[[Floats], Floats]
"""A move in the zero rate by time."""


def _moved(v: Valuation, shape: Shape, size: float, spread_shift: float = 0.0) -> Floats:
    def curve(times: Floats) -> Floats:
        return v.curve.log_discount(times) - size * shape(times) * times

    return v.price_at(curve, v.held_spread + spread_shift)


def _gain_per_basis_point(v: Valuation, shape: Shape) -> Floats:
    return (_moved(v, shape, -_BUMP) - _moved(v, shape, _BUMP)) * (BASIS_POINT / (2 * _BUMP))


def effective_duration(v: Valuation) -> Floats:
    return _gain_per_basis_point(v, np.ones_like) / (BASIS_POINT * v.dirty)


def effective_convexity(v: Valuation) -> Floats:
    down, level, up = (_moved(v, np.ones_like, side * _CONVEXITY_BUMP) for side in (-1, 0, 1))
    return (down - 2 * level + up) / (_CONVEXITY_BUMP**2 * v.dirty)


def key_rate_dv01(v: Valuation) -> dict[str, Floats]:
    tenors = np.array(v.setting.asked.key_rate_tenors)
    return {
        label_from_years(tenor): _gain_per_basis_point(
            v, partial(triangle, tenors=tenors, peak=peak)
        )
        for peak, tenor in enumerate(tenors)
    }


def cs01(v: Valuation) -> Floats:
    tighter, wider = (_moved(v, np.ones_like, 0, side * _BUMP) for side in (-1, 1))
    return (tighter - wider) * (BASIS_POINT / (2 * _BUMP))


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
