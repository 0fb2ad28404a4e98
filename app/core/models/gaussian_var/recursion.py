"""Bond prices under a Gaussian VAR, in companion form and per-period units (Pegoraro 2012)."""

from dataclasses import dataclass, replace

import numpy as np

from app.core.models.short_rate import Exponents
from app.core.numerics.arrays import Floats
from app.core.numerics.compiled import kernel


@dataclass(frozen=True)
class Var:
    """x' = ν + Φ·X + Σε, where X stacks the lags of x, and the short rate is β + α·X."""

    beta: float
    alpha: Floats
    nu: Floats
    phi: Floats
    """Shape (factor, factor x lag)."""
    sigma: Floats

    def priced(self, gamma0: Floats, gamma: Floats) -> "Var":
        """Under the pricing measure: ν* = ν + Σγ₀ and Φ* = Φ + Σγ."""
        return replace(self, nu=self.nu + self.sigma @ gamma0, phi=self.phi + self.sigma @ gamma)

    def companion(self) -> tuple[Floats, Floats, Floats]:
        """The drift, transition and shock covariance of X."""
        count, size = self.phi.shape
        drift = np.zeros(size)
        transition = np.eye(size, k=-count)
        covariance = np.zeros((size, size))
        drift[:count], transition[:count] = self.nu, self.phi
        covariance[:count, :count] = self.sigma @ self.sigma.T
        return drift, transition, covariance

    def exponents(self, periods: Floats) -> Exponents:
        """Linear between whole periods."""
        table = _recurse(self.beta, self.alpha, *self.companion(), int(periods.max()) + 1)
        whole = periods.astype(np.int64)
        rows = table[whole] + (periods - whole)[:, None] * (table[whole + 1] - table[whole])
        return Exponents(rows[:, -1].copy(), rows[:, :-1].copy())


def rotated(roots: Floats, drift: float, sigma: Floats, periods: Floats) -> Var:
    """The VAR(1) under the pricing measure whose factors are its own yields at `periods`.

    It is a rotation of latent factors with the diagonal transition `roots`, whose sum is the
    short rate and of which the first has `drift` (Joslin, Singleton and Zhu 2011).
    """
    count = len(roots)
    latent = Var(0.0, np.ones(count), drift * np.eye(count)[0], np.diag(roots), np.eye(count))
    loadings = latent.exponents(periods).as_yields(periods).loadings
    inverse = np.linalg.pinv(loadings)
    intercepts = (
        replace(latent, sigma=inverse @ sigma).exponents(periods).as_yields(periods).intercepts
    )
    alpha, phi = inverse.sum(axis=0), (loadings * roots) @ inverse
    nu = loadings @ latent.nu + intercepts - phi @ intercepts
    return Var(float(-alpha @ intercepts), alpha, nu, phi, sigma)


@kernel
def _recurse(
    beta: float, alpha: Floats, drift: Floats, transition: Floats, covariance: Floats, periods: int
) -> Floats:
    """Rows (C_h, D_h): C_h = -α + Φ*ᵀC, and D_h = D - β + C·ν* + CᵀΣΣᵀC/2, from h - 1."""
    size = len(alpha)
    table = np.zeros((periods + 1, size + 1))
    for h in range(1, periods + 1):
        intercept = table[h - 1, size] - beta
        for i in range(size):
            loading, exposure = -alpha[i], drift[i]
            for j in range(size):
                loading += transition[j, i] * table[h - 1, j]
                exposure += covariance[i, j] * table[h - 1, j] / 2
            table[h, i] = loading
            intercept += table[h - 1, i] * exposure
        table[h, size] = intercept
    return table
