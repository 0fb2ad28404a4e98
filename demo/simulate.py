"""Simulate markets from known parameters. Run as a module, it rewrites the demo's files.

The rate factors and the default spread's betas are those that Cruz (2014) published. The
issuers, their bonds and their other parameters are made up.
"""

import calendar
import csv
import datetime as dt
import io
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from app.core.curves.bootstrap import par_yields
from app.core.curves.tenors import label_from_years
from app.core.instruments.bonds.batch import BondBatch
from app.core.instruments.bonds.terms import Bond
from app.core.models.base import Model
from app.core.models.paths import flattened, patched
from app.core.pricing.book import price_positions
from app.core.pricing.measures import MEASURES
from app.core.pricing.request import Instructions, Setting
from app.core.pricing.results import Results
from app.core.pricing.valuation import Positions
from app.services.models.resolver import model_adapter

MARKET = Path(__file__).parent / "simulated"
TENORS = np.array([0.25, 0.5, 1, 2, 3, 5, 7, 10, 20, 30])


def factor(kappa: float, theta: float, sigma: float, eta: float, state: float) -> dict[str, float]:
    return {"kappa": kappa, "theta": theta, "sigma": sigma, "eta": eta, "state": state}


CIR = {
    "kind": "cir",
    "shift": -1.0,
    "factors": [
        factor(0.07457, 0.17008, 0.0471, -0.00522, 0.13),
        factor(0.41898, 0.89815, 0.01835, -0.00822, 0.9),
    ],
}
DUFFEE = {
    "kind": "duffee",
    "rates": CIR,
    "shift": 0.036,
    "betas": [-0.0309, -0.0328],
    "factor": factor(0.4, 0.014, 0.05, -0.1, 0.012),
}
CALLABLE = {
    "kind": "callable_intensity",
    "credit": DUFFEE,
    "shift": -0.009,
    "factor": factor(0.5, 0.004, 0.04, -0.1, 0.004),
    "level_loading": 0.02,
}
MAKE_WHOLE = {
    "kind": "make_whole_intensity",
    "credit": DUFFEE,
    "shift": -0.004,
    "factor": factor(0.7631, 0.0061, 0.03, -0.1, 0.005),
    "credit_loading": 0.005,
}


def model_of(parameters: Mapping[str, Any]) -> Model:
    return model_adapter().validate_python(parameters)


def month_ends(first_year: int, years: int) -> list[dt.date]:
    months = (
        (year, month) for year in range(first_year, first_year + years) for month in range(1, 13)
    )
    return [dt.date(year, month, calendar.monthrange(year, month)[1]) for year, month in months]


def monthly_path(parameters: Mapping[str, Any], months: int, seed: int) -> list[Model]:
    """The model in each month's state, by exact steps. A parent's path is the same in its child."""
    model, values, columns = model_of(parameters), flattened(parameters), {}
    for place, path in enumerate(name for name in values if name.endswith("state")):
        kappa, theta, sigma = (
            values[path.replace("state", name)] for name in ("kappa", "theta", "sigma")
        )
        random, states = np.random.default_rng([seed, place]), [values[path]]
        scale = sigma**2 * -np.expm1(-kappa / 12) / (4 * kappa)
        while len(states) < months:
            carried = states[-1] * np.exp(-kappa / 12) / scale
            states.append(
                scale * random.noncentral_chisquare(4 * kappa * theta / sigma**2, carried)
            )
        columns[path] = states
    return [
        patched(model, {path: column[i] for path, column in columns.items()}) for i in range(months)
    ]


def quotes(
    model: Model, date: dt.date, bonds: Sequence[Bond], noise: float, random: np.random.Generator
) -> list[tuple[dt.date, str, float]]:
    """Clean prices, with a yield error of deviation `noise`."""
    count, results = len(bonds), Results(len(bonds))
    positions = Positions.unquoted(BondBatch.of(bonds))
    setting, measures = Setting(Instructions(date=date), [model]), ("model_price", "dv01")
    price_positions(setting, [MEASURES[m] for m in measures], positions, np.arange(count), results)
    return [
        (date, str(bonds[place].id), round(float(price + dv01 * 1e4 * noise * random.normal()), 4))
        for part in results.parts
        for place, price, dv01 in zip(part.places, *map(part.columns.get, measures), strict=True)
    ]


def as_csv(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    output = io.StringIO()
    output.write("# Simulated data: no real market, issuer or bond.\n")
    csv.writer(output, lineterminator="\n").writerows([header, *rows])
    return output.getvalue()


def yield_file(dates: Sequence[dt.date], tenors: Iterable[float], rates: Any) -> str:
    rows = ([date, *np.round(100 * row, 6)] for date, row in zip(dates, rates, strict=True))
    return as_csv(["date", *map(label_from_years, tenors)], rows)


def quote_file(rows: Iterable[Sequence[Any]]) -> str:
    return as_csv(["date", "id", "clean_price"], rows)


def bond(issuer: str, coupon: float, maturity: str, **terms: Any) -> Bond:
    name = f"{issuer}-{100 * coupon:g}-{maturity[:4]}"
    return Bond.of({"id": name, "issuer": issuer, "coupon": coupon, "maturity": maturity, **terms})


def _bond_file(bonds: Iterable[Bond]) -> str:
    header = "id issuer rating convention coupon maturity call_date call_price make_whole_spread"
    rows = (
        [
            *(b.id, b.issuer, b.rating, b.convention, f"{100 * b.coupon:g}", b.maturity),
            *((b.calls[0].date, f"{b.calls[0].price:g}") if b.calls else ("", "")),
            f"{100 * b.make_whole.spread:g}" if b.make_whole else "",
        ]
        for b in bonds
    )
    return as_csv(header.split(), rows)


def _write_demo(seed: int = 0) -> None:
    dates, random = month_ends(2014, 12), np.random.default_rng(seed)
    rates = monthly_path(CIR, len(dates), seed)
    pars = np.array([par_yields(model.log_discount, TENORS) for model in rates])
    pars = (pars + 3e-4 * random.normal(size=pars.shape)).round(4)

    straight = [
        bond("ACME", c, f"{y}-06-15", rating="BBB")
        for c, y in ((0.05, 2028), (0.055, 2032), (0.0525, 2034), (0.06, 2040))
    ]
    calls = [{"date": "2027-03-15", "price": 100}]
    callable_ = [
        bond("ACME", c, f"{y}-03-15", rating="BBB", calls=calls)
        for c, y in ((0.0625, 2031), (0.0675, 2035))
    ]
    make_whole = [bond("ACME", 0.0575, "2034-09-15", rating="BBB", make_whole={"spread": 0.0025})]
    rows, bonds = [], [*straight, *callable_, *make_whole]
    for parameters, own in ((DUFFEE, straight), (CALLABLE, callable_), (MAKE_WHOLE, make_whole)):
        for date, model in zip(dates, monthly_path(parameters, len(dates), seed), strict=True):
            rows += quotes(model, date, own, 3e-4, random)

    years = (2026, 2027, 2028, 2029, 2030, 2032, 2034, 2036, 2040, 2045, 2050, 2055)
    for issuer, rating, intensities in (
        ("GOVT", "AAA", None),
        ("BOLT", "A", [0.008, 0.014, 0.02]),
        ("CRUX", "BB", [0.035, 0.05, 0.06]),
    ):
        terms = {"rating": rating, "convention": "us_corporate" if intensities else "us_treasury"}
        own = [
            bond(issuer, 0.04 + 0.00125 * i, f"{year}-11-15", **terms)
            for i, year in enumerate(years)
        ]
        hazard = {
            "kind": "hazard",
            "rates": rates[-1],
            "recovery": 0.4,
            "knots": [3, 10],
            "intensities": intensities,
        }
        rows += quotes(
            model_of(hazard) if intensities else rates[-1],
            dates[-1],
            own,
            4e-4 if intensities else 1e-4,
            random,
        )
        bonds += own

    MARKET.mkdir(exist_ok=True)
    (MARKET / "yields.csv").write_text(yield_file(dates, TENORS, pars))
    (MARKET / "bonds.csv").write_text(_bond_file(bonds))
    (MARKET / "quotes.csv").write_text(quote_file(sorted(rows)))


if __name__ == "__main__":
    _write_demo()
