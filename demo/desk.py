"""A simulated desk the size of a real one: 2,464 bonds of 394 invented issuers, over three days.

It has bullets, callables, make-wholes, floaters and fixed-to-float bonds. On the last day one price
is mistyped, a few are missing, and one issuer widens.
"""

import datetime as dt
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from demo.simulate import as_csv, quote_file, yield_file
from obligor import Client

DAYS = [dt.date(2025, 12, 29), dt.date(2025, 12, 30), dt.date(2025, 12, 31)]
TENORS = np.array([0.25, 0.5, 1, 2, 3, 5, 7, 10, 20, 30])
_RATINGS = {"AA": 0.007, "A": 0.012, "BBB": 0.02, "BB": 0.04}
_SECTORS = ("Banks", "Energy", "Health", "Industrials", "Retail", "Technology", "Utilities")
_SHAPE = np.array([0.6, 0.9, 1.25, 1.5])
_COLUMNS = (
    *("id", "issuer", "rating", "sector", "coupon", "maturity", "call_date", "call_price"),
    *("make_whole_spread", "floating_index", "floating_tenor", "floating_margin", "floating_start"),
)

Row = dict[str, Any]


def _tickers(random: np.random.Generator, count: int) -> list[str]:
    """Five letters, so that none is taken for a listed company's."""
    names = ["".join(own) for own in itertools.product("BDKLMNRTVZ", "AEIOU", "LMNRV", "AIO", "XQ")]
    return sorted(random.choice(names, count, replace=False).tolist())


def _terms(random: np.random.Generator, level: float, sector: str) -> Row:
    year = 2027 + int(random.choice([0, 1, 2, 3, 4, 5, 6, 8, 9, 15, 19, 24, 28]))
    day = f"-{random.integers(1, 13):02}-15"
    coupon = round(8 * (random.uniform(2.5, 5.5) + 60 * level)) / 8
    floating = {
        "floating_index": "sofr",
        "floating_tenor": "1D",
        "floating_margin": round(70 * level, 2),
    }
    terms, kind = {"coupon": coupon, "maturity": f"{year}{day}"}, random.random()
    call = {"call_date": f"{year - 1}{day}", "call_price": 100}
    if year < 2033 and kind < 0.12:
        return terms | floating | {"coupon": ""}
    if year > 2028 and sector == "Banks" and kind < 0.6:
        return terms | call | floating | {"floating_start": call["call_date"]}
    if year > 2031 and kind > 0.9:
        return terms | call | {"call_date": f"2029{day}"}
    return terms | call | {"make_whole_spread": 0.2} if year > 2028 and kind > 0.6 else terms


def _bonds(
    random: np.random.Generator, count: int, issuers: int
) -> tuple[list[Row], dict[str, float]]:
    """With each issuer's level of intensity."""
    weights = random.lognormal(0, 1, issuers)
    sizes, bonds, levels = 1 + random.multinomial(count - issuers, weights / weights.sum()), [], {}
    for issuer, size in zip(_tickers(random, issuers), sizes, strict=True):
        rating, sector = (
            random.choice(list(_RATINGS), p=[0.1, 0.4, 0.42, 0.08]),
            random.choice(_SECTORS),
        )
        levels[issuer] = _RATINGS[rating] * random.lognormal(0, 0.2)
        labels = {"issuer": issuer, "rating": str(rating), "sector": str(sector)}
        for _ in range(size):
            bonds.append(
                {"id": f"SIM{len(bonds):05}"} | labels | _terms(random, levels[issuer], sector)
            )
    return bonds, levels


def _rate_files(random: np.random.Generator) -> Iterator[tuple[str, str, str]]:
    """Two years of weekdays: each history's name, its basis and its file."""
    days = [
        day for back in range(730, -1, -1) if (day := DAYS[-1] - dt.timedelta(back)).weekday() < 5
    ]
    level, slope = (random.normal(size=(2, len(days), 1)) * [[[5e-4]], [[3e-4]]]).cumsum(axis=1)
    fading = np.exp(-TENORS / 5)
    rates = 0.047 - 0.011 * fading + (level - level[-1]) + (slope - slope[-1]) * fading
    yield "treasury", "par", yield_file(days, TENORS, rates.round(4))
    yield "sofr", "fixing", yield_file(days, [1 / 365], rates[:, :1].round(4))
    spreads = 0.01 * np.exp(random.normal(0, 0.015, (len(days), 1)).cumsum(axis=0))
    yield "credit", "spread", yield_file(days, [5], spreads.round(5))


def _prices(
    client: Client, bonds: list[Row], levels: dict[str, float], random: np.random.Generator
) -> list[list[Any]]:
    basis, rows = random.normal(0, 3, len(bonds)), []
    client.calibrate(kind="zero_curve", name="ust", yields="treasury", start=DAYS[0])
    for number, day in enumerate(DAYS):
        curves = {
            issuer: {"kind": "hazard", "rates": "ust", "recovery": 0.4, "recovery_of": "face"}
            | {"knots": [2, 5, 10], "intensities": level * 1.02**number * _SHAPE}
            for issuer, level in levels.items()
        }
        if day == DAYS[-1]:
            curves[bonds[len(bonds) // 2]["issuer"]]["intensities"] *= 1.35
        items = [{"bond": bond["id"], "model": curves[bond["issuer"]]} for bond in bonds]
        results = client.price(date=day, items=items, measures=["clean_price", "cs01"])["results"]
        errors = basis + random.normal(0, 1, len(bonds))
        rows += [
            [day, one["id"], round(one["clean_price"] + error * one["cs01"], 3)]
            for one, error in zip(results, errors, strict=True)
        ]
    return rows


def load(client: Client, folder: Path, count: int = 2464, issuers: int = 394) -> None:
    """Write the desk's files into the folder, and upload them."""
    random = np.random.default_rng(0)

    def file(name: str, text: str) -> Path:
        (path := folder / f"{name}.csv").write_text(text)
        return path

    for name, basis, text in _rate_files(random):
        client.add_yields(name, file(name, text), basis=basis, unit="percent")
    bonds, levels = _bonds(random, count, issuers)
    client.store_bonds(
        file("bonds", as_csv(_COLUMNS, ([b.get(c, "") for c in _COLUMNS] for b in bonds)))
    )

    quotes, tickers = _prices(client, bonds, levels, random), [bond["issuer"] for bond in bonds]
    largest = max(levels, key=tickers.count)
    quotes[tickers.index(largest) - count][2] -= 10
    missing = set(random.choice(count, 6, replace=False) + 2 * count)
    client.add_quotes(
        "desk", file("quotes", quote_file(q for n, q in enumerate(quotes) if n not in missing))
    )

    notionals = 1e5 * random.lognormal(3.5, 0.7, count).round()
    traded = notionals * np.where(random.random(count) < 0.01, 1.5, 1)
    held = [
        [day, bond["id"], f"{notional:.0f}"]
        for day, own in ((DAYS[0], notionals), (DAYS[1], traded))
        for bond, notional in zip(bonds, own, strict=True)
    ]
    client.add_positions("book", file("positions", as_csv(["date", "id", "notional"], held)))
    shape = 6000 * np.array([0.5, 0.6, 0.72, 0.85, 0.95])
    liquid = sorted(levels, key=tickers.count)[-40:]
    spreads = ([DAYS[-1], issuer, *(levels[issuer] * shape).round(1)] for issuer in liquid)
    header = ["date", "issuer", "1Y", "3Y", "5Y", "7Y", "10Y"]
    client.add_cds_quotes("cds", file("cds", as_csv(header, spreads)), unit="bp")
