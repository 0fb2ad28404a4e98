"""Simulated issuers whose bonds' spreads follow the `evaluated` model, and their quotes."""

import datetime as dt
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pyarrow as pa

from app.core.instruments.bonds.batch import BondBatch
from app.core.instruments.bonds.cash_flows import fixed_flows
from app.core.instruments.bonds.periods import periods_of, to_maturity
from app.core.instruments.bonds.settlement import default_settlement
from app.core.instruments.bonds.terms import Bond
from app.core.pricing.payments import Payments
from tests.support.markets import load_zero_rates
from tests.support.tables import arrow_bytes

RATE = 0.04
FIT = {"kind": "evaluated", "name": "marks", "rates": "govt", "quotes": "q"}

# From the model's page in the manual, and not from the filter, whose errors they should find.
NODE_YEARS = (0.25, 0.5, 1, 2, 3, 5, 7, 10, 20, 30)
CORRELATION_LENGTH = 0.6


def along_the_curve(shocks):
    """Independent shocks by node, as a chain whose correlation decays in the log maturity."""
    chained = shocks.copy()
    for node, (shorter, longer) in enumerate(pairwise(NODE_YEARS), 1):
        kept = (shorter / longer) ** (1 / CORRELATION_LENGTH)
        chained[..., node] = (
            kept * chained[..., node - 1] + (1 - kept**2) ** 0.5 * shocks[..., node]
        )
    return chained


@dataclass
class Market:
    dates: list
    bonds: list
    true: np.ndarray
    """Spreads as (date, bond)."""
    quoted: np.ndarray
    """The same with noise, and NaN where there is no quote."""

    def prices(self, spreads):
        """Clean, on the flat curve."""
        batch, rows = BondBatch.of(self.bonds), np.arange(len(self.bonds))
        prices = np.full(spreads.shape, np.nan)
        for date, day in enumerate(map(dt.date.toordinal, self.dates)):
            live = rows[batch.terms["maturity"] > day + 5]
            settlement = default_settlement(batch, live, np.full(len(live), day))
            held = to_maturity(batch, live, settlement)
            flows = fixed_flows(batch, held, periods_of(batch, held))
            dirty = Payments.of(flows, settlement, day).prices_at_spread(
                lambda times: -RATE * times, spreads[date, live], 0
            )
            prices[date, live] = dirty - flows.accrued
        return prices

    def load(self, api):
        api.store_bonds(self.bonds)
        rates = np.full((len(self.dates), 2), RATE)
        load_zero_rates(api, "flat", self.dates, [1, 10], rates)
        api.calibrate(kind="zero_curve", name="govt", yields="flat", start=str(self.dates[0]))
        self.load_quotes(api)

    def load_quotes(self, api):
        prices = self.prices(self.quoted)
        dates, bonds = np.isfinite(prices).nonzero()
        table = {
            "date": [self.dates[date] for date in dates],
            "id": [self.bonds[bond].id for bond in bonds],
            "clean_price": prices[dates, bonds],
        }
        api.post("/v1/quotes/q", arrow_bytes(pa.table(table)))

    def marks(self, api, date, measures=("z_spread",), **request):
        items, request = [{"bond": bond.id} for bond in self.bonds], request or {"model": "marks"}
        return api.prices(items, date=str(self.dates[date]), measures=list(measures), **request)

    def marked(self, api, date, **request):
        return np.array([r.get("z_spread", np.nan) for r in self.marks(api, date, **request)])


def simulated(seed, dates=60, bonds=8, issuers=1, step=7, share=0.5, market_sigma=0.0, **sigmas):
    """`market_sigma` is in proportion to a spread plus 50 bp. The others are as in the model."""
    sizes = {"level": 18e-4, "curve": 12e-4, "basis": 7e-4, "noise": 1.8e-4} | sigmas
    random, elapsed, count = np.random.default_rng(seed), step / 365, issuers * bonds
    days = [dt.date(2020, 1, 8) + dt.timedelta(step * n) for n in range(dates)]
    years = random.uniform(2, 20, (issuers, bonds))
    terms = [
        Bond.of(
            {
                "id": f"B{n:04}",
                "issuer": f"I{n // bonds}",
                "coupon": 0.05,
                "maturity": str(days[-1] + dt.timedelta(int(365 * life))),
            }
        )
        for n, life in enumerate(years.ravel())
    ]

    def walk(*shape):
        return (random.normal(size=(dates, *shape)) * elapsed**0.5).cumsum(axis=0)

    logs = np.log(years + dates * elapsed / 2)
    weights = np.array(
        [np.interp(logs, np.log(NODE_YEARS), node) for node in np.eye(len(NODE_YEARS))]
    )
    curves = along_the_curve(walk(issuers, len(NODE_YEARS)))
    levels = random.uniform(0.006, 0.012, (issuers, 1))
    true = (levels + 0.005) * np.exp(market_sigma * walk(1, 1)) - 0.005 + 0.001 * (logs - 2)
    true = true + sizes["level"] * walk(issuers, 1)
    true += sizes["curve"] * np.einsum("kij,tik->tij", weights, curves)
    basis = 5e-4 * random.normal(size=(issuers, bonds))
    for date in range(dates):
        basis = basis * np.exp(-elapsed) + sizes["basis"] * elapsed**0.5 * random.normal(
            size=basis.shape
        )
        true[date] += basis
    true = true.reshape(dates, count)
    is_quoted = random.random(true.shape) < share
    is_quoted[[0, -1], ::bonds] = True
    noisy = true + sizes["noise"] * random.normal(size=true.shape)
    return Market(days, terms, true, np.where(is_quoted, noisy, np.nan))
