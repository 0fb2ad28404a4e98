"""The filter of an issuer's spreads: each is the issuer's curve, the bond's basis, and noise.

The curve is a random walk, and a basis fades towards it. Every variance is scaled by how large the
recent misses were, of the issuer and of the bond. The constants were chosen by leaving quotes out:
see `docs/models/evaluated.md`.
"""

import math

import numpy as np

from app.core.dates.days import DAYS_PER_YEAR
from app.core.estimation.spreads.belief import (
    BOND,
    NEVER,
    SPREAD_FLOOR,
    Belief,
    Dynamics,
    Observed,
    Trace,
    band_factor,
    bond_scale,
    issuer_scale,
    new_basis_variance,
    own_scale,
    place_on_curve,
    shortness,
    size_scale,
    years_left,
)
from app.core.estimation.spreads.update import (
    FAR,
    JUMP,
    JUMP_IN_BASIS,
    LOG_TENORS,
    NEARNESS,
    NODES,
    TILT,
    Evidence,
    Update,
    median,
    update,
)
from app.core.numerics.arrays import Ints
from app.core.numerics.compiled import kernel

_OUTSIDE_BAND = 0.1
_WEEK = 7 / DAYS_PER_YEAR
_LARGEST_SQUARE = 9.0
_BAND_STEP = 0.05
_MOST_LEFT_OUT = 8
"""Among more quotes, one has no say in the weights, and the update's own misses serve."""


@kernel
def _start(belief: Belief, spread: float) -> None:
    """From a curve of which next to nothing is known."""
    belief.issuer[0].spread = spread
    size = size_scale(belief.issuer[0])
    for i in range(NODES):
        belief.mean[i] = spread
        for j in range(NODES):
            belief.covariance[i, j] = size * (1e-4 + 1e-6 * NEARNESS[i, j] + 6e-6 * TILT[i, j])


@kernel
def _predict(belief: Belief, dynamics: Dynamics, observed: Observed, date: int) -> None:
    mean, covariance, issuer, day = (
        belief.mean,
        belief.covariance,
        belief.issuer[0],
        observed.days[date],
    )
    elapsed = (day - issuer.day) / DAYS_PER_YEAR
    calmed = 0.5 ** (elapsed / _WEEK)
    turmoil, issuer.turmoil = issuer.turmoil * (1 - calmed), issuer.turmoil * calmed
    move = dynamics.beta * observed.market_moves[date] * (max(issuer.spread, 0) + SPREAD_FLOOR)
    scale = size_scale(issuer) * issuer_scale(issuer) * elapsed
    for i in range(NODES):
        mean[i] += move
        for j in range(NODES):
            usual = dynamics.level_sigma**2 + dynamics.curve_sigma**2 * NEARNESS[i, j]
            covariance[i, j] += scale * usual + (turmoil + (move / 4) ** 2) * JUMP[i, j]
    issuer.moves += move**2

    kept, twice = math.exp(-dynamics.basis_kappa * elapsed), 2 * dynamics.basis_kappa * elapsed
    gained = dynamics.basis_sigma**2 * elapsed * -math.expm1(-twice) / twice
    for bond in range(len(belief.bonds)):
        i, maturity = NODES + bond, observed.maturities[bond]
        if covariance[i, i] == 0:
            continue
        share = kept if day < maturity else 0.0
        mean[i] *= share
        for j in range(len(mean)):
            covariance[i, j] *= share
            covariance[j, i] *= share
        if day < maturity:
            bond_scale = own_scale(issuer, belief.bonds[bond], years_left(maturity, day))
            covariance[i, i] += gained * bond_scale + 2 * JUMP_IN_BASIS * turmoil


@kernel
def _evidence(
    belief: Belief, dynamics: Dynamics, observed: Observed, date: int, quoted: Ints
) -> Evidence:
    """A bond that is new to the filter is given a basis."""
    loadings, noises = np.zeros((len(quoted), len(belief.mean))), np.empty(len(quoted))
    known, new_basis = np.empty(len(quoted), np.bool_), new_basis_variance(belief)
    for i, bond in enumerate(quoted):
        years, place = years_left(observed.maturities[bond], observed.days[date]), NODES + bond
        node, weight = place_on_curve(years)
        loadings[i, node], loadings[i, node + 1], loadings[i, place] = 1 - weight, weight, 1.0
        noises[i] = dynamics.noise**2 * own_scale(belief.issuer[0], belief.bonds[bond], years)
        known[i] = belief.covariance[place, place] > 0
        if not known[i]:
            belief.covariance[place, place] = new_basis * shortness(years)
    return Evidence(loadings, observed.spreads[date][quoted], noises, known)


@kernel
def _observe(belief: Belief, evidence: Evidence, quoted: Ints) -> Update:
    """A far quote is believed, of its own bond alone, if it is the first or the last was as far."""
    doubt = belief.issuer[0].doubt
    first = update(belief.mean, belief.covariance, evidence, doubt)
    has_jumped = False
    for i, bond in enumerate(quoted):
        miss, bond_belief = first.misses[i], belief.bonds[bond]
        is_far = miss**2 > FAR * first.variances[i]
        if is_far and (bond_belief.doubt / miss > 0.3 or not evidence.known[i]):
            belief.covariance[NODES + bond, NODES + bond] += 100 * miss**2
            has_jumped, is_far = True, False
        bond_belief.doubt = miss if is_far else 0.0
    last = update(belief.mean, belief.covariance, evidence, doubt) if has_jumped else first
    return Update(last.mean, last.covariance, first.misses, first.variances, last.doubted)


@kernel
def _learn(belief: Belief, evidence: Evidence, quoted: Ints, found: Update, day: int) -> None:
    """Take the update, and adjust the scales and the band to its misses."""
    issuer, count = belief.issuer[0], evidence.known.sum()
    elapsed, scale = (day - issuer.quoted) / DAYS_PER_YEAR, issuer_scale(issuer)
    kept, reach = max(math.exp(-elapsed / (5 * _WEEK)), 0.85**count), band_factor(issuer)
    issuer.squares, issuer.count, issuer.doubt = kept * issuer.squares, kept * issuer.count, 0.0
    step, move = _BAND_STEP * min(1.0, 10 / max(count, 1)), 0.0
    for i, bond in enumerate(quoted):
        bond_belief, square = belief.bonds[bond], found.misses[i] ** 2 / found.variances[i]
        bond_belief.quoted = day
        if not evidence.known[i]:
            continue
        if count == 1 and found.doubted[i]:
            issuer.doubt = evidence.spreads[i] - evidence.loadings[i] @ belief.mean
        band = issuer.band + step * ((square > reach**2) - _OUTSIDE_BAND)
        issuer.band, square = min(max(band, -0.5), 1.0), min(square, _LARGEST_SQUARE)
        issuer.squares, issuer.count = issuer.squares + square * scale, issuer.count + 1
        bond_belief.squares = 0.85 * bond_belief.squares + square * bond_scale(bond_belief)
        bond_belief.count = 0.85 * bond_belief.count + 1
        for node in range(NODES):
            move += evidence.loadings[i, node] * (found.mean[node] - belief.mean[node]) / count
    if count:
        issuer.turmoil += move**2 / 2
        issuer.moves = math.exp(-elapsed) * issuer.moves + move**2
        issuer.years = math.exp(-elapsed) * issuer.years + elapsed
    for i in range(len(belief.mean)):
        belief.mean[i] = found.mean[i]
        for j in range(len(belief.mean)):
            belief.covariance[i, j] = (found.covariance[i, j] + found.covariance[j, i]) / 2
    issuer.quoted = day


@kernel
def _mean_mark(belief: Belief, maturities: Ints, day: int) -> float:
    total, count = 0.0, 0
    for bond, maturity in enumerate(maturities):
        if belief.covariance[NODES + bond, NODES + bond] > 0:
            node, weight = place_on_curve(years_left(maturity, day))
            curve = (1 - weight) * belief.mean[node] + weight * belief.mean[node + 1]
            total, count = total + curve + belief.mean[NODES + bond], count + 1
    return total / count


@kernel
def _left_out(belief: Belief, evidence: Evidence, quote: int) -> float:
    """The quote less its mark from the others, which are weighed without it."""
    others, mean = np.arange(len(evidence.spreads)) != quote, belief.mean
    if others.any():
        loadings, spreads, noises, known = evidence
        rest = Evidence(loadings[others], spreads[others], noises[others], known[others])
        mean = update(mean, belief.covariance, rest, belief.issuer[0].doubt).mean
    return float(evidence.spreads[quote] - evidence.loadings[quote] @ mean)


@kernel
def _mark(belief: Belief, dynamics: Dynamics, observed: Observed, date: int, trace: Trace) -> None:
    mean, covariance, issuer, day = (
        belief.mean,
        belief.covariance,
        belief.issuer[0],
        observed.days[date],
    )
    blank, new_basis, reach = np.zeros(1, BOND)[0], new_basis_variance(belief), band_factor(issuer)
    for node in range(NODES):
        years = math.exp(LOG_TENORS[node])
        noise = dynamics.noise**2 * own_scale(issuer, blank, years)
        trace.marks[date, node] = mean[node]
        variance = covariance[node, node] + new_basis * shortness(years) + noise
        trace.half_widths[date, node] = reach * math.sqrt(variance)
    for bond, bond_belief in enumerate(belief.bonds):
        i, years = NODES + bond, years_left(observed.maturities[bond], day)
        if covariance[i, i] == 0:
            continue
        node, weight = place_on_curve(years)
        places, weights = (node, node + 1, i), (1 - weight, weight, 1.0)
        mark, variance = 0.0, dynamics.noise**2 * own_scale(issuer, bond_belief, years)
        for j in range(3):
            mark += weights[j] * mean[places[j]]
            for k in range(3):
                variance += weights[j] * weights[k] * covariance[places[j], places[k]]
        # A doubted quote may yet prove to be a jump.
        variance += min(max(bond_belief.doubt**2, issuer.doubt**2) / 4, 25 * variance)
        trace.marks[date, i], trace.half_widths[date, i] = mark, reach * math.sqrt(variance)


@kernel
def _record(
    belief: Belief, evidence: Evidence, quoted: Ints, date: int, trace: Trace, in_full: bool
) -> None:
    """What can be said of the date's quotes before they are taken."""
    surprises, known = evidence.spreads - evidence.loadings @ belief.mean, evidence.known
    count = known.sum()
    if not count:
        return
    typical = np.zeros(len(belief.mean))
    for i, bond in enumerate(quoted):
        if known[i]:
            typical += evidence.loadings[i] / count
            trace.surprises[date, bond] = surprises[i]
            if in_full and len(quoted) <= _MOST_LEFT_OUT:
                trace.misses[date, bond] = _left_out(belief, evidence, i)
    noise = evidence.noises[known].sum() / count**2
    trace.by_date[date, 0] = surprises[known].mean()
    trace.by_date[date, 1] = typical @ (belief.covariance @ typical) + noise
    trace.by_date[date, 2] = band_factor(belief.issuer[0])


@kernel
def run(
    belief: Belief,
    dynamics: Dynamics,
    observed: Observed,
    dates: tuple[int, int],
    trace: Trace,
    in_full: bool,
) -> None:
    """Filter the range `dates`. Unless `in_full`, only what the likelihood needs is traced."""
    for date in range(*dates):
        day, quoted = observed.days[date], np.flatnonzero(np.isfinite(observed.spreads[date]))
        if belief.issuer[0].day != NEVER:
            _predict(belief, dynamics, observed, date)
        elif len(quoted):
            _start(belief, median(observed.spreads[date][quoted]))
        else:
            continue
        belief.issuer[0].day = day
        if len(quoted):
            evidence = _evidence(belief, dynamics, observed, date, quoted)
            _record(belief, evidence, quoted, date, trace, in_full)
            found = _observe(belief, evidence, quoted)
            for i, bond in enumerate(quoted):
                if evidence.known[i]:
                    trace.variances[date, bond] = found.variances[i]
                    if math.isnan(trace.misses[date, bond]):
                        trace.misses[date, bond] = found.misses[i]
            _learn(belief, evidence, quoted, found, day)
            belief.issuer[0].spread = _mean_mark(belief, observed.maturities, day)
        trace.issuer[date] = belief.issuer[0]
        if in_full:
            _mark(belief, dynamics, observed, date, trace)
