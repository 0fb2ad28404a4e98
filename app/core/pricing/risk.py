"""Prices after moves in the default-free zero curve or in the spread, with the other held."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from app.core.curves.tenors import label_from_years, years_from_label
from app.core.errors import Invalid
from app.core.models.base import Curve
from app.core.models.paths import patched
from app.core.numerics.arrays import Floats
from app.core.numerics.lazy import remembered
from app.core.pricing.exercise.choice import exercise_for
from app.core.pricing.request import Scenario
from app.core.pricing.valuation import Valuation
from app.core.schema import BASIS_POINT

_BUMP = 0.01 * BASIS_POINT
"""So small that prices are linear in it."""
_CONVEXITY_BUMP = 25 * BASIS_POINT
_VEGA_BUMP = 2 * BASIS_POINT


class Move(NamedTuple):
    rates: Callable[[Floats], Floats]
    """The change in the continuously compounded zero rate, by time."""
    spread: float | Floats = 0.0
    """For all bonds, or for each."""


def _parallel(rates: float, spread: float = 0.0) -> Move:
    return Move(partial(np.full_like, fill_value=rates), spread)


def through(tenors: Floats, shifts: Floats) -> Callable[[Floats], Floats]:
    """Linear between the tenors, and flat outside."""
    return lambda times: np.interp(times, tenors, shifts)


def _moved(valuation: Valuation, moves: list[Move], size: float) -> tuple[list[Curve], Floats]:
    """The curve and the spreads after each move, `size` times over."""
    unmoved = remembered(valuation.curve.log_discount)

    def curve(move: Move, times: Floats) -> Floats:
        return unmoved(times) - size * move.rates(times) * times

    spreads = np.array([valuation.held_spread + size * move.spread for move in moves])
    return [partial(curve, move) for move in moves], spreads


def prices_after(valuation: Valuation, moves: list[Move]) -> Floats:
    """Dirty prices, with a row for each move and a column for each bond."""
    curves, spreads = _moved(valuation, moves, 1)
    return valuation.prices_at(curves, spreads)


def _bumped(valuation: Valuation, moves: list[Move]) -> Floats:
    """Prices after small moves, scaled so that a central difference is per basis point."""
    straight = np.array(list(map(valuation.straight_at, *_moved(valuation, moves, _BUMP))))
    scaled: Floats = straight * BASIS_POINT / (2 * _BUMP)
    if not len(valuation.option_rows):
        return scaled
    bump = max(_BUMP, valuation.exercise.least_bump)
    curves, spreads = _moved(valuation, moves, bump)
    exercised = valuation.exercise.prices(curves, spreads[:, valuation.option_rows])
    return valuation.with_options(scaled, exercised * BASIS_POINT / (2 * bump))


def effective_duration(valuation: Valuation) -> Floats:
    down, up = _bumped(valuation, [_parallel(-1), _parallel(1)])
    return np.asarray((down - up) / (BASIS_POINT * valuation.dirty))


def effective_convexity(valuation: Valuation) -> Floats:
    moves = [_parallel(side * _CONVEXITY_BUMP) for side in (-1, 0, 1)]
    down, level, up = prices_after(valuation, moves)
    return np.asarray((down - 2 * level + up) / (_CONVEXITY_BUMP**2 * valuation.dirty))


def cs01(valuation: Valuation) -> Floats:
    tighter, wider = _bumped(valuation, [_parallel(0, spread=-1), _parallel(0, spread=1)])
    return np.asarray(tighter - wider)


def model_duration(valuation: Valuation) -> Floats:
    """Of the model's own price, when its default-free rates move and its credit parameters stay."""
    bump = max(BASIS_POINT, exercise_for(valuation.setting.as_marked).least_bump)
    down, up = map(valuation.prices_on, map(valuation.models.with_rates_shifted, (-bump, bump)))
    return (down - up) / (2 * bump * valuation.model_price)


def vega(valuation: Valuation) -> dict[str, Floats]:
    """By factor: the gain for 1 bp more of its normal volatility, with the OAS held."""
    asked, curve, gains = valuation.setting.asked, valuation.curve.log_discount, {}
    if asked.hull_white is None:
        raise Invalid("no_oas", "vega needs hull_white", field="hull_white")
    for name, field in (("rate", "hull_white"), ("spread", "spread_factor")):
        if factor := getattr(asked, field):
            sigma = factor.sigma or 0.0
            low, high = max(sigma - _VEGA_BUMP, 0.0), sigma + _VEGA_BUMP
            down, up = (
                replace(
                    valuation,
                    setting=valuation.setting.but(**{field: patched(factor, {"sigma": moved})}),
                ).prices_at([curve], valuation.oas[None])[0]
                for moved in (low, high)
            )
            gains[name] = (up - down) * BASIS_POINT / (high - low)
    return gains


def key_rate_dv01(valuation: Valuation) -> dict[str, Floats]:
    """The curve goes from a bump up to a bump down, one triangle at a time.

    The steps add up to the parallel move. Taking the mean of the way from the short end and the way
    from the long end cancels the cross terms between tenors.
    """
    tenors = np.array(valuation.setting.asked.key_rate_tenors)
    # Row k is down at the first k tenors, and up at the others.
    sides = 1 - 2 * np.tri(len(tenors) + 1, len(tenors), -1)
    moves = [Move(through(tenors, bumps)) for bumps in (*sides, *-sides[1:-1])]
    onward, between = np.split(_bumped(valuation, moves), [len(sides)])
    back = np.vstack([onward[-1], between, onward[0]])
    gains = (np.diff(onward, axis=0) - np.diff(back, axis=0)) / 2
    return dict(zip(map(label_from_years, tenors), gains, strict=True))


def scenarios(valuation: Valuation) -> dict[str, dict[str, Floats]]:
    asked = valuation.setting.asked.scenarios
    moves = [_move_of(scenario, valuation) for scenario in asked]
    unmoved, *moved = prices_after(valuation, [_parallel(0), *moves])
    clean = valuation.dirty - valuation.flows.accrued
    return {
        scenario.name: {"clean_price": clean + (price - unmoved), "change": price - unmoved}
        for scenario, price in zip(asked, moved, strict=True)
    }


def _move_of(scenario: Scenario, valuation: Valuation) -> Move:
    nodes = sorted(
        (years_from_label(label), shift) for label, shift in scenario.rate_shifts.items()
    )
    tenors, shifts = np.array(nodes or [(0.0, 0.0)]).T
    spreads = np.full(len(valuation), scenario.spread_shift)
    for rule in scenario.spread_shifts:
        widening = rule.shift + rule.proportion * valuation.held_spread
        spreads += np.where(rule.labelled(valuation.batch), widening, 0)
    return Move(through(tenors, scenario.rate_shift + shifts), spreads)
