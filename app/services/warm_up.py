"""Compile or load the kernels, by using them on a tiny problem, before real work arrives."""

import datetime as dt

import numpy as np

from app.core.calibration.evaluated.estimate import USUAL
from app.core.calibration.gaussian_var.latent import state_space
from app.core.calibration.registry import calibration_adapter
from app.core.calibration.shared.market import Market, QuoteHistory, Timeline, YieldHistory
from app.core.estimation.gaussian_filter import innovations
from app.core.estimation.panel import Panel
from app.core.estimation.spreads.belief import Belief, Observed, Trace
from app.core.estimation.spreads.filter import run
from app.core.instruments.bonds.batch import BondBatch
from app.core.instruments.bonds.terms import Bond
from app.core.models.base import Model
from app.core.models.dynamics import HullWhite
from app.core.models.gaussian_var.recursion import Var
from app.core.pricing.book import price_positions
from app.core.pricing.cds.measures import CDS_MEASURES, price_cds
from app.core.pricing.cds.valuation import CdsValuation, Trades
from app.core.pricing.measures import MEASURES
from app.core.pricing.request import Instructions, Setting
from app.core.pricing.results import Results
from app.core.pricing.valuation import Positions
from app.formats.tables.json_outline import outline
from app.services.models.resolver import model_adapter

_DATE = dt.date(2024, 1, 2)
_FACTOR = {"kappa": 0.5, "theta": 0.02, "sigma": 0.05, "eta": 0.0, "state": 0.02}
_CIR = {"kind": "cir", "factors": [_FACTOR]}
_DUFFEE = {"kind": "duffee", "rates": _CIR, "betas": [0.0], "factor": _FACTOR, "noise": 0.001}
_FIRM = {"kind": "black_cox", "rates": _CIR, "leverage": 0.5, "sigma": 0.2, "recovery": 0.4}
_CALL = {"kind": "callable_intensity", "credit": _DUFFEE, "factor": _FACTOR, "level_loading": 0.01}
_RECOVERY = {"recovery": 0.4, "recovery_of": "face"}
_HAZARD = {"kind": "hazard", "rates": _CIR, "intensities": [0.01], **_RECOVERY}
_RESET = {"index": "i", "tenor": "1Y", "margin": 0.0, "frequency": 1, "start": "2024-06-01"}
_HYBRID = {"maturity": None, "perpetual": True, "floating": _RESET, "call_style": "bermudan"}
_VAR = Var(0.0, np.ones(1), np.zeros(1), np.eye(1), np.eye(1))


def _bond(**terms: object) -> Bond:
    calls = [{"date": "2024-06-01", "price": 100}]
    return Bond.of({"id": "A", "coupon": 0.05, "maturity": "2025-01-02", "calls": calls} | terms)


def _model(parameters: object) -> Model:
    return model_adapter().validate_python(parameters)


def _price(
    models: list[object], measures: list[str], hull_white: HullWhite | None = None, **terms: object
) -> None:
    setting = Setting(
        Instructions(date=_DATE, hull_white=hull_white), [_model(one) for one in models]
    )
    unquoted = Positions.unquoted(BondBatch.of([_bond(**terms)]))._replace(
        members=np.array([len(models) - 1])
    )
    price_positions(
        setting, [MEASURES[name] for name in measures], unquoted, np.arange(1), Results(1)
    )


def _price_cds() -> None:
    today, gap, rate = _DATE.toordinal(), np.full(1, np.nan), np.full(1, 0.01)
    trades = Trades(np.array([today + 99]), rate, rate, rate, gap, gap, np.array([0]))
    valuation = CdsValuation(today, [_model(_HAZARD)], trades, (1.0,))
    price_cds(valuation, list(CDS_MEASURES.values()), np.arange(1), Results(1))


def warm_pricing() -> None:
    _price([_FIRM], ["yield_to_worst", "oas", "make_whole_price"], HullWhite(kappa=0.1, sigma=0.01))
    _price([_CIR], ["model_price", "oas"], HullWhite(kappa=0.1, sigma=0.01), **_HYBRID)
    _price([_CALL], ["model_price", "cs01"])
    _price([_HAZARD, _HAZARD], ["model_price"])
    _VAR.exponents(np.ones(1))
    calibration_adapter()
    outline(b"[]")


def warm_rarer_pricing() -> None:
    """These take long to compile, so the service is ready without them."""
    _price_cds()
    _price([_HAZARD], ["i_spread", "asset_swap_spread"])
    _price([_CIR], ["call_probability"], HullWhite(kappa=0.1, sigma=0.01))


def warm_marking() -> None:
    """For tests and benchmarks. A worker compiles these when it first needs them."""
    observed = Observed(np.array([1]), np.full((1, 1), 0.01), np.array([400]), np.zeros(1))
    run(Belief.blank(1), USUAL, observed, (0, 1), Trace.blank(1, 1), True)


def warm_calibration() -> None:
    days = np.array([_DATE.toordinal()])
    rates = Panel(days, np.array([[0.02]]))
    requests = (
        {"kind": "cir", "yields": "y", "parameters": _CIR, "noise": 0.001},
        {"kind": "duffee", "quotes": "q", "rates": _CIR, "parameters": _DUFFEE},
        {"kind": "hazard", "quotes": "q", "rates": _CIR, **_RECOVERY},
    )
    for request in requests:
        parents = {
            role: Timeline(_model(request[role]), days, [{}])
            for role in ("rates", "parameters")
            if role in request
        }
        quotes = QuoteHistory([_bond()], Panel(days, np.array([[99.0]])))
        market = Market(
            {"yields": YieldHistory("y", "zero", 0, np.ones(1), rates)}, quotes, parents
        )
        calibration_adapter().validate_python(request).prepare(market)(lambda _share: None)
    innovations(state_space(_VAR, _VAR, np.ones(1), 12, 0.1), rates)
