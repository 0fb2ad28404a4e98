"""What the filter of an issuer's spreads reads, carries and writes, and its variances' scales."""

import math
from typing import Any, NamedTuple

import numpy as np

from app.core.dates.days import DAYS_PER_YEAR
from app.core.estimation.spreads.update import LOG_TENORS, NODES
from app.core.numerics.arrays import Floats, Ints
from app.core.numerics.compiled import kernel

SPREAD_FLOOR = 0.005
"""A market's moves are in proportion to a spread plus this."""
NEVER = 0

_USUAL_SPREAD = 0.015
"""Above it, every deviation grows in proportion to the issuer's spread."""
_FIRST_BASIS = 0.001

Record = Any
ISSUER = np.dtype(
    [
        ("day", np.int64),
        ("quoted", np.int64),  # the last day with a quote
        ("spread", float),  # the mean mark on that day
        ("squares", float),  # the fading sum of the misses' squares, in unscaled variances
        ("count", float),  # and of their number
        ("doubt", float),  # the surprise of the last day's quote, if it was alone and doubted
        ("turmoil", float),  # the fading sum of the squared moves of the curve
        ("moves", float),  # the same, fading over a year
        ("years", float),  # and the time that it covers
        ("band", float),  # the log of the band's half-width, over a normal one
    ]
)
BOND = np.dtype(
    [
        ("quoted", np.int64),
        ("squares", float),
        ("count", float),
        ("doubt", float),  # the last quote's miss, if it was far
    ]
)


class Dynamics(NamedTuple):
    """As in the `evaluated` model."""

    level_sigma: float
    curve_sigma: float
    basis_sigma: float
    basis_kappa: float
    noise: float
    beta: float


class Belief(NamedTuple):
    """What the filter carries from date to date. The functions here change it in place."""

    mean: Floats
    """Of the curve's nodes, and then of each bond's basis."""
    covariance: Floats
    issuer: Record
    """An array of one `ISSUER`."""
    bonds: Record

    @classmethod
    def blank(cls, count: int) -> "Belief":
        size = NODES + count
        return cls(
            np.zeros(size), np.zeros((size, size)), np.zeros(1, ISSUER), np.zeros(count, BOND)
        )


class Observed(NamedTuple):
    days: Ints
    spreads: Floats
    """As (date, bond); NaN is a gap."""
    maturities: Ints
    market_moves: Floats
    """By date: the change in the log of the market's spread plus `SPREAD_FLOOR`."""


class Trace(NamedTuple):
    """Each is (date, bond), unless it says otherwise. NaN is a gap."""

    marks: Floats
    """With the curve's nodes first, like the next."""
    half_widths: Floats
    """Of the band of a quote. At a node, for a bond that was never quoted."""
    surprises: Floats
    """The quote less the mark before the date's quotes."""
    misses: Floats
    """The quote less the mark from the date's other quotes. None for a bond's first."""
    variances: Floats
    """The variance of each of the `misses`."""
    issuer: Record
    """By date: the `ISSUER` after it."""
    by_date: Floats
    """The mean surprise, its variance, and `band_factor` before the date."""

    @classmethod
    def blank(cls, dates: int, bonds: int) -> "Trace":
        marks, half_widths = np.full((2, dates, NODES + bonds), np.nan)
        surprises, misses, variances = np.full((3, dates, bonds), np.nan)
        issuer, by_date = np.zeros(dates, ISSUER), np.full((dates, 3), np.nan)
        return cls(marks, half_widths, surprises, misses, variances, issuer, by_date)


@kernel
def place_on_curve(years: float) -> tuple[int, float]:
    """The node before a maturity, and the weight of the one after."""
    at, node = min(max(math.log(years), LOG_TENORS[0]), LOG_TENORS[-1]), 0
    while LOG_TENORS[node + 1] < at:
        node += 1
    return node, (at - LOG_TENORS[node]) / (LOG_TENORS[node + 1] - LOG_TENORS[node])


@kernel
def years_left(maturity: int, day: int) -> float:
    return max(maturity - day, 7) / DAYS_PER_YEAR


@kernel
def shortness(years: float) -> float:
    """An error in a price is a larger one in the spread of a short bond."""
    return 1 + 1 / years**2


@kernel
def size_scale(issuer: Record) -> float:
    return float(max(issuer.spread / _USUAL_SPREAD, 1.0) ** 2)


@kernel
def issuer_scale(issuer: Record) -> float:
    return float((issuer.squares + 2) / (issuer.count + 2))


@kernel
def bond_scale(bond: Record) -> float:
    return float((bond.squares + 6) / (bond.count + 6))


@kernel
def own_scale(issuer: Record, bond: Record, years: float) -> float:
    return size_scale(issuer) * issuer_scale(issuer) * bond_scale(bond) * shortness(years)


@kernel
def band_factor(issuer: Record) -> float:
    """The band's half-width in deviations. It widens with each quote that falls outside."""
    return 1.75 * math.exp(issuer.band)


@kernel
def new_basis_variance(belief: Belief) -> float:
    """The variance of a new bond's basis: that of the others, and a prior worth three."""
    squares, count = 3 * _FIRST_BASIS**2 * size_scale(belief.issuer[0]), 3
    for i in range(NODES, len(belief.mean)):
        if belief.covariance[i, i] > 0:
            squares, count = squares + belief.mean[i] ** 2 + belief.covariance[i, i], count + 1
    return squares / count
