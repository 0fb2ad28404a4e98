"""Optimal exercise when the spread is a second factor."""

import numpy as np

from app.core.errors import Invalid
from app.core.models.base import Curve
from app.core.models.dynamics import SpreadFactor
from app.core.numerics.arrays import Bools, Floats, Ints, row_sums
from app.core.numerics.roots import falling_roots
from app.core.pricing.exercise.optimal import Optimal
from app.core.pricing.exercise.plan import Plan, Values
from app.core.pricing.exercise.plane.solver import Plane
from app.core.pricing.exercise.solving import in_lanes, on_the_line, on_the_plane
from app.core.pricing.payments import Models

_NONE = np.empty(0)
_COARSE = 0.4
"""The fineness of the grid that a search for a spread starts on."""
_ROUGHLY, _CLOSELY = 1e-3, 1e-5
"""Gaps in the log price, from which one more secant step is trusted."""


class TwoFactors(Optimal):
    """The price under one factor, and what the second adds to it on a coarser grid.

    Most of that grid's error cancels, and all of it as the spread's volatility goes to zero.
    """

    @property
    def _factor(self) -> SpreadFactor:
        assert self._setting.asked.spread_factor is not None
        return self._setting.asked.spread_factor

    def _plane(self, idle: Ints, years_saved: Floats = _NONE) -> Plane:
        return Plane(
            self._factor.kappa, self._factor.rho, float(self._plan.refinement), idle, years_saved
        )

    def _spread_sigmas(self, spreads: Floats) -> Floats:
        return (self._factor.sigma or 0.0) + (self._factor.proportion or 0.0) * np.maximum(
            spreads, 0
        )

    def _corrected(self, plan: Plan, values: Values, idle: Ints, spreads: Floats) -> Floats:
        plane, sigmas = self._plane(idle), self._spread_sigmas(spreads)
        moving, still = (
            on_the_plane(plan, values, plane, volatilities)[0]
            for volatilities in (sigmas, 0 * sigmas)
        )
        return np.asarray(on_the_line(plan, values, idle, np.isfinite(spreads[0])) + moving - still)

    def _prices(self, values: Values, spreads: Floats) -> Floats:
        return self._corrected(self._plan, values, self._idle, spreads)

    def _model_prices(
        self, plan: Plan, values: Values, idle: Ints, models: Models, curve: Curve | None
    ) -> Floats:
        """A volatility in proportion is to the Z-spread of the model's straight price."""
        spreads = np.zeros(len(self._batch))
        if self._factor.proportion:
            if curve is None:
                detail = "a proportion of the spread needs a default-free curve: give benchmark"
                raise Invalid("no_curve", detail, field="benchmark")
            straight = models.dirty_prices(self._flows)
            spreads = self._flows.spreads_at_price(curve, straight, self._setting.spread_frequency)
        return self._corrected(plan, in_lanes([values]), idle, spreads[None]).ravel()

    def spreads(self, curve: Curve, dirty: Floats) -> Floats:
        """A coarse grid gives a start and a slope, from which two prices are usually enough."""
        valuer, coarse = self._valuer(curve), self._plane(self._idle)._replace(fineness=_COARSE)

        def rough_gaps(spreads: Floats, wanted: Bools) -> Floats:
            values, sigmas = valuer(spreads), self._spread_sigmas(np.where(wanted, spreads, np.nan))
            options = on_the_plane(self._plan, in_lanes([values]), coarse, sigmas[None])[0, 0]
            return np.asarray(
                np.log((row_sums(values.flows, self._plan.flow_offsets) + options) / dirty)
            )

        def log_gaps(spreads: Floats, wanted: Bools) -> Floats:
            values = in_lanes([valuer(spreads)])
            prices = self._prices(values, np.where(wanted, spreads, np.nan)[None])
            return np.log(prices.ravel() / dirty)

        durations = self._flows.durations(np.full(len(dirty), 0.05))
        start = self._worst.spreads(curve, dirty)
        near, slopes = falling_roots(rough_gaps, start, -0.7 * durations, _ROUGHLY)
        is_near = np.isfinite(near)
        return falling_roots(
            log_gaps,
            np.where(is_near, near, start),
            np.where(is_near, slopes, -durations),
            _CLOSELY,
        ).roots
