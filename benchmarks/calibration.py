"""The Kalman filter and whole jobs, in likelihoods of a statsmodels filter of the same size."""

import numpy as np
from statsmodels.tsa.statespace.mlemodel import MLEModel

from app.core.calibration.cir import CirFilter
from app.core.calibration.shared.market import Yields
from app.core.estimation.likelihood import log_likelihood
from app.core.estimation.panel import Panel, time_steps
from benchmarks.measure import Row, deployed, require_real_data, shown, side_by_side, speedup
from demo import simulate
from tests.support.markets import BANK_RATES, PAPER_CIR, PAPER_TENORS, load_bonds, load_h15

JOBS = {
    "`cir` job on H.15": (PAPER_CIR, 5000),
    "`duffee` job on four JPM bonds": (
        {
            "kind": "duffee",
            "name": "JPM",
            "rates": "ust",
            "quotes": "banks",
            "bonds": {"issuer": "JPM", "callable": False},
        },
        10_000,
    ),
    "`callable_intensity` job on two": (
        {
            "kind": "callable_intensity",
            "credit": "JPM",
            "quotes": "banks",
            "bonds": {"issuer": "JPM", "callable": True},
        },
        25_000,
    ),
}


def likelihoods(steady_state=False):
    """Ours and the peer's, each as a hundred evaluations."""
    tenors = np.array(PAPER_TENORS, float)
    days = np.array([date.toordinal() for date in simulate.month_ends(1982, 33)[:390]])
    rates = np.array(
        [model.yields(tenors) for model in simulate.monthly_path(simulate.CIR, 390, 0)]
    )
    cir = CirFilter(Yields(tenors, Panel(days, rates)), time_steps(days, "monthly"), 2)
    factors = [
        factor[name]
        for factor in simulate.CIR["factors"]
        for name in ("kappa", "theta", "sigma", "eta")
    ]
    values = np.array([-1, *factors, *[1e-3] * 8])

    peer = MLEModel(rates, k_states=2, initialization="approximate_diffuse")
    design = simulate.model_of(simulate.CIR).exponents(tenors).as_yields(tenors)
    peer["obs_intercept"], peer["design"], peer["obs_cov"] = *design, 1e-6 * np.eye(8)
    peer["transition"] = np.diag([0.994, 0.966])
    peer["selection"] = np.eye(2)
    peer["state_cov"] = 2.5e-5 * np.eye(2)
    # A square-root model's variances move with its state, so its filter has no steady state.
    if not steady_state:
        peer.ssm.tolerance = 0
    return (
        lambda: [log_likelihood(*cir.innovations(values)) for _ in range(100)],
        lambda: [peer.ssm.loglike() for _ in range(100)],
    )


def run():
    ours, peer = likelihoods()
    own, unit = (total / 100 for total in side_by_side(ours, peer, repeats=11))
    yield speedup("One `cir` likelihood", own, "statsmodels", unit, at_least=8)
    own, short = (total / 100 for total in side_by_side(*likelihoods(True), repeats=11))
    what = "The same with the peer's steady-state shortcut"
    yield speedup(what, own, "statsmodels", short)
    require_real_data()
    with deployed() as deployment:
        api = deployment.serve().api()
        load_h15(api)
        load_bonds(api, "banks", "banks")
        api.calibrate(**BANK_RATES)
        for what, (request, most) in JOBS.items():
            job, hundred = side_by_side(lambda request=request: api.calibrate(**request), peer)
            yield Row(
                f"{what}, submit to stored model",
                shown(job),
                "one statsmodels likelihood",
                100 * job / hundred,
                at_most=most,
            )
