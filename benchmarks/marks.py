"""Evaluated prices: their errors on hidden quotes, a market factor's gain, and their cost."""

import csv
from collections import defaultdict

import numpy as np

from benchmarks.issuers import fit_groups
from benchmarks.measure import Row, cost, deployed, require_real_data, seconds, side_by_side
from tests.support.markets import PAPER_TENORS, hidden_marks, load_marks
from tests.support.resources import real_data
from tests.support.spreads import FIT, simulated

AGAIN = {"parameters_by": ["marks.{issuer}"]}
INDEX = FIT | {"kind": "spread_index", "name": "market"}
TRAINING = {"quotes": "marks", "end": "2021-12-31"}


def rmse(misses):
    return float(np.sqrt(np.mean(np.square(misses)))) * 1e4


def errors(what, ours, rule, theirs, at_most=None):
    return Row(what, f"{ours:.2f} bp", f"{rule}, {theirs:.2f} bp", ours / theirs, at_most=at_most)


def moved_spreads(api):
    """By date and bond: the last spread, moved by the mean change of the issuer's quoted bonds."""
    rows = csv.DictReader(real_data("marks/quotes.csv").read_text().splitlines())
    by_date, held, found = defaultdict(list), defaultdict(dict), {}
    for row in rows:
        by_date[row["date"]].append({"bond": row["id"], "clean_price": float(row["clean_price"])})
    for date, items in sorted(by_date.items()):
        quoted = defaultdict(dict)
        for one in api.prices(items, date=date, benchmark="govt", include=["issuer"]):
            quoted[one["issuer"]][one["id"]] = one["z_spread"]
        for issuer, spreads in quoted.items():
            last = held[issuer]
            move = np.mean([spreads[bond] - last[bond] for bond in spreads.keys() & last] or 0)
            held[issuer] = {bond: spread + move for bond, spread in last.items()} | spreads
        found[date] = {bond: spread for own in held.values() for bond, spread in own.items()}
    return found


def hidden_quotes(api):
    load_marks(api)
    moved = moved_spreads(api)

    def scored(name, measures=()):
        found = hidden_marks(api, measures, model_by=[name + ".{issuer}"], benchmark="govt")
        for issuer, rows in found.items():
            seen = [
                (q, mark, moved[date][q["id"]]) for date, q, mark in rows if q["id"] in moved[date]
            ]
            ours = rmse([quote["z_spread"] - mark["z_spread"] for quote, mark, _ in seen])
            rule = rmse([quote["z_spread"] - spread for quote, _, spread in seen])
            yield issuer, seen, (ours, "the moved last spread", rule)

    fit_groups(api, **FIT | TRAINING)
    fit_groups(api, **FIT | AGAIN | {"quotes": "marks"})
    for issuer, seen, figures in scored("marks", ["model_price_low", "model_price_high"]):
        yield errors(f"`evaluated` on {issuer}'s {len(seen)} hidden quotes", *figures, at_most=1)
        inside = np.mean(
            [m["model_price_low"] <= q["clean_price"] <= m["model_price_high"] for q, m, _ in seen]
        )
        yield Row("Those inside the band", f"{inside:.1%}", "90%", inside / 0.9)

    rates = {"kind": "cir", "name": "cir", "yields": "h15", "tenors": PAPER_TENORS}
    api.calibrate(**rates, factor_count=3, start="2000-01-01", end=TRAINING["end"])
    api.calibrate(**rates, parameters="cir", sampling="daily", start="2019-01-01", end="2023-07-31")
    for what, curve in (("`duffee`", {}), ("`duffee` on the day's curve", {"benchmark": "govt"})):
        request = {"kind": "duffee", "name": "duffee", "rates": "cir", "quotes": "marks"}
        fit_groups(api, **request, **curve, holdout={"after": TRAINING["end"]})
        for issuer, _, figures in scored("duffee"):
            yield errors(f"{what}, {issuer}", *figures)


def market_factor(api):
    """Two years of 60 simulated issuers with three bonds, each quoted one week in seven."""
    market = simulated(0, 104, 3, 60, share=1 / 7, market_sigma=0.35, level=10e-4)
    market.load(api)
    api.calibrate(**INDEX)
    fit_groups(api, **FIT | {"name": "alone"})
    fit_groups(api, **FIT, market="market")
    silent = np.isnan(market.quoted.reshape(104, 60, 3)).all(axis=2).repeat(3, axis=1)[26:]

    def missed(name):
        marked = [
            market.marked(api, date, model_by=[name + ".{issuer}"]) for date in range(26, 104)
        ]
        return rmse((marked - market.true[26:])[silent])

    yield errors(
        "Simulated issuers with no quote, with a market",
        missed("marks"),
        "without",
        missed("alone"),
    )


def many_issuers(api, dates):
    market = simulated(0, dates, 6, 400, step=1)
    market.quoted[-1] = market.true[-1]
    market.load(api)
    before, today = map(str, market.dates[-2:])
    api.calibrate(**INDEX, end=before)
    first = seconds(lambda: fit_groups(api, **FIT, market="market", end=before))
    hazard = {"kind": "hazard", "name": "corp", "recovery": 0.4, "knots": [2, 5, 10, 20]}

    def mark():
        api.calibrate(**INDEX, parameters="market", date=today)
        fit_groups(api, **FIT, **AGAIN, market="market", date=today)

    ours, fits = side_by_side(mark, lambda: fit_groups(api, **FIT | hazard, date=today))
    yield cost(f"400 simulated issuers' re-mark after {dates} days", ours, "`hazard` fits", fits, 2)
    yield cost("Their first fit", first, "a re-mark", ours, None)


def many_bonds(api):
    market = simulated(0, 250, 500, step=1)
    market.load(api)
    before, today = map(str, market.dates[-2:])
    first = seconds(lambda: api.calibrate(**FIT, end=before))
    (daily,) = side_by_side(lambda: api.calibrate(**FIT, parameters="marks", date=today))
    yield cost(
        "A simulated issuer of 500 bonds: a re-mark", daily, "a fit to 250 days", first, None
    )


def run():
    yield from simulated_markets()
    yield from real()


def simulated_markets():
    parts = (market_factor, lambda api: many_issuers(api, 10), lambda api: many_issuers(api, 100))
    for part in (*parts, many_bonds):
        with deployed() as deployment:
            yield from part(deployment.serve().api())


def real():
    require_real_data()
    with deployed() as deployment:
        yield from hidden_quotes(deployment.serve().api())
