"""Place a new bond's first coupon period, from the accrued interest that a file gives."""

import datetime as dt
from collections.abc import Mapping

import numpy as np

from app.core.errors import listed
from app.core.instruments.bonds.batch import BondBatch
from app.core.instruments.bonds.cash_flows import CashFlows, fixed_flows
from app.core.instruments.bonds.periods import periods_of, to_maturity
from app.core.instruments.bonds.settlement import default_settlement
from app.core.instruments.bonds.terms import Bond
from app.core.numerics.arrays import Ints
from app.core.schema import Notice

_PRINTED = 1e-6
_LONGEST_DAYS = 370


def _flows(bonds: list[Bond], day: dt.date) -> tuple[Ints, CashFlows | None]:
    """Their settlement days, and their flows unless one has matured."""
    batch, rows = BondBatch.of(bonds), np.arange(len(bonds))
    settlement = default_settlement(batch, rows, np.full(len(rows), day.toordinal()))
    if (settlement >= batch.terms["maturity"]).any():
        return settlement, None
    holdings = to_maturity(batch, rows, settlement)
    return settlement, fixed_flows(batch, holdings, periods_of(batch, holdings))


def tie_to_accrued(
    bonds: dict[str, Bond], given: Mapping[str, tuple[dt.date, float]]
) -> list[Notice]:
    """Give each bond whose accrued interest differs on a day the dated date that explains it."""
    placed, unexplained = [], []
    for name in sorted(given.keys() & bonds.keys()):
        bond, (day, accrued) = bonds[name], given[name]
        (settlement,), flows = _flows([bond], day)
        if flows is None or abs(flows.accrued[0] - accrued) < _PRINTED:
            continue
        first = {"first_coupon": dt.date.fromordinal(flows.day[0])}
        starts = map(dt.date.fromordinal, range(settlement, settlement - _LONGEST_DAYS, -1))
        tried = [Bond.holding(vars(bond) | first | {"dated_date": start}) for start in starts]
        _, found = _flows(tried, day)
        assert found is not None
        if not bond.dated_date and len(
            fits := (abs(found.accrued - accrued) < _PRINTED).nonzero()[0]
        ):
            bonds[name] = tried[fits[0]]
            placed.append(name)
        else:
            unexplained.append(name)
    warnings = []
    if placed:
        message = (
            f"the first periods of {listed(placed)} are worked out from their accrued interest"
        )
        warnings.append(Notice(code="dated_date_inferred", message=message))
    if unexplained:
        message = f"the terms of {listed(unexplained)} do not give the file's accrued interest"
        warnings.append(Notice(code="accrued_differs", message=message))
    return warnings
