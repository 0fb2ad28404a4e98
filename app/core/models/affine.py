"""Any Duffie-Kan (1996) model, with or without a default spread, by its Riccati equations."""

from collections.abc import Callable
from functools import lru_cache
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field
from scipy.integrate import LSODA, OdeSolution
from scipy.optimize import linprog

from app.core.errors import Invalid, OutOfReach
from app.core.models.base import (
    CreditModel,
    Forecast,
    Model,
    Outlook,
    RateDynamics,
    RateModel,
)
from app.core.models.given import WITH_A_SPREAD
from app.core.models.short_rate import GaussianShortRate
from app.core.numerics.arrays import Floats
from app.core.numerics.linear_system import LinearSystem
from app.core.schema import Rate, Shaped

_Row = tuple[Rate, ...]
_EXPLODED = 1e8
_INFEASIBLE = 2


class _DuffieKan(Model, Shaped):
    kind: Literal["affine"]
    delta0: Rate
    delta: Annotated[_Row, Field(min_length=1)]
    kappa: tuple[_Row, ...]
    theta: _Row
    sigma: tuple[_Row, ...]
    alpha: _Row
    beta: tuple[_Row, ...]
    """Row i is βᵢ."""
    state: _Row

    def dimension(self) -> int:
        return len(self.delta)

    def shapes(self) -> dict[str, tuple[int, ...]]:
        size = len(self.delta)
        vectors = dict.fromkeys(("theta", "alpha", "state"), (size,))
        return {**vectors, **dict.fromkeys(("kappa", "sigma", "beta"), (size, size))}


class Affine(_DuffieKan, RateModel, RateDynamics):
    """r = δ₀ + δ·X, and dX = K(θ - X) dt + Σ diag(√(αᵢ + βᵢ·X)) dW under the pricing measure."""

    def log_discount(self, times: Floats) -> Floats:
        """A - B·X."""
        # Horizons double, so that a solution serves many requests, whatever their other bonds.
        horizon = 2.0 ** np.ceil(np.log2(max(times.max(), 1.0)))
        dynamics = self.model_copy(update={"state": ()})
        solution, reach = _riccati(dynamics, horizon)
        if reach < horizon and times.max() >= reach:
            detail = f"the model's bond prices explode within {reach:.3g} years"
            raise OutOfReach("model_explodes", detail, years=reach)
        a, *b = solution(times)
        return np.asarray(a - np.dot(self.state, b))

    def is_gaussian(self) -> bool:
        return not np.any(self.beta)

    def forecast(self, outlook: Outlook) -> Forecast:
        if not self.is_gaussian() or outlook.measure == "physical":
            detail = "an affine model forecasts only if beta is zero, and has no physical measure"
            raise Invalid("no_dynamics", detail, field="model")
        kappa = np.array(self.kappa)
        system = LinearSystem(
            kappa @ self.theta, -kappa, np.array(self.sigma) * np.sqrt(self.alpha)
        )
        short_rate = GaussianShortRate(system, np.array(self.delta), self.delta0)
        return short_rate.forecast(np.array(self.state), outlook, system)

    def check(self) -> None:
        """Duffie and Kan's Condition A, with a variance allowed to touch zero."""
        alpha, beta, kappa = np.array(self.alpha), np.array(self.beta), np.array(self.kappa)
        variances = np.column_stack([alpha, beta])
        for i, row in enumerate(beta):
            if alpha[i] + row @ self.state < 0:
                raise _inadmissible(i, "is negative at the state")
            if not row.any():
                continue
            # The least drift of variance i, over the states where it is zero and none is negative.
            least = linprog(-row @ kappa, -beta, alpha, row[None], -alpha[i : i + 1], (None, None))
            if least.status == _INFEASIBLE:
                continue
            for j in np.flatnonzero(np.abs(row @ self.sigma) > 1e-12).tolist():
                if np.linalg.matrix_rank(variances[[i, j]], 1e-10) > 1:
                    raise _inadmissible(i, f"is still moved by shock {j} when it is zero")
            if not least.success or row @ kappa @ self.theta + least.fun < -1e-12:
                raise _inadmissible(i, "can drift below zero")


class RiskyAffine(_DuffieKan, CreditModel):
    """An `affine` model with the default spread s₀ + s·X, under recovery of market value."""

    tag: ClassVar[str] = WITH_A_SPREAD
    spread0: Rate = 0.0
    spread: _Row

    def shapes(self) -> dict[str, tuple[int, ...]]:
        return super().shapes() | {"spread": (len(self.delta),)}

    def _discounting_at(self, of_rate: float, of_spread: float) -> Affine:
        fields = {name: getattr(self, name) for name in _DuffieKan.model_fields}
        delta = of_rate * np.array(self.delta) + of_spread * np.array(self.spread)
        fields["delta"] = tuple(delta.tolist())
        fields["delta0"] = of_rate * self.delta0 + of_spread * self.spread0
        return Affine.model_construct(None, **fields)

    def default_free(self) -> Model:
        return self._discounting_at(1, 0)

    def log_discount(self, times: Floats) -> Floats:
        return self._discounting_at(1, 1).log_discount(times)

    def default_probability(self, times: Floats, recovery: float) -> Floats:
        """1 - E[exp(-∫ spread/(1 - recovery))]."""
        return -np.expm1(self._discounting_at(0, 1 / (1 - recovery)).log_discount(times))

    def with_rates_shifted(self, shift: float) -> Model:
        return self.model_copy(update={"delta0": self.delta0 + shift})

    def highest_rate(self) -> float:
        return self.default_free().highest_rate()

    def check(self) -> None:
        self.default_free().check()


def _inadmissible(index: int, fault: str) -> Invalid:
    detail = f"the model is not admissible: variance {index} (alpha + beta·X) {fault}"
    return Invalid("inadmissible", detail, field="model")


@lru_cache(maxsize=32)
def _riccati(model: Affine, horizon: float) -> tuple[Callable[[Floats], Floats], float]:
    """(A, B) by time, and how far they are finite, up to `horizon`.

    B' = δ - KᵀB - ½ Σᵢ[ΣᵀB]ᵢ² βᵢ and A' = ½ Σᵢ[ΣᵀB]ᵢ² αᵢ - δ₀ - Kθ·B.
    """
    kappa, sigma = np.array(model.kappa), np.array(model.sigma)
    constant = np.array([-model.delta0, *model.delta])
    linear = -np.column_stack([kappa @ model.theta, kappa])
    quadratic = np.column_stack([model.alpha, -np.array(model.beta)]) / 2

    def slopes(_time: float, y: Floats) -> Floats:
        return np.asarray(constant + y[1:] @ linear + (y[1:] @ sigma) ** 2 @ quadratic)

    solver = LSODA(slopes, 0, np.zeros(len(constant)), horizon, rtol=1e-12, atol=1e-14)
    times, pieces = [0.0], []
    while solver.status == "running":
        failure = solver.step()
        if failure or solver.t <= times[-1] or not np.abs(solver.y[1:]).max() < _EXPLODED:
            break
        times.append(solver.t)
        pieces.append(solver.dense_output())
    return OdeSolution(times, pieces, alt_segment=True), times[-1]
