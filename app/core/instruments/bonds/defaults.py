"""Fill in the terms that bonds leave out, from their conventions, currencies and other terms."""

from typing import Any

import numpy as np

from app.core.dates.calendars import CALENDARS
from app.core.dates.currencies import DEFAULT_CURRENCY, MARKETS, Cycle, market_of
from app.core.dates.day_counts import DAY_COUNTS, Grid, grid_date, grid_index
from app.core.dates.days import BASE_YEAR, day_in_month, day_of_month, is_month_end, month_of
from app.core.instruments.bonds.columns import (
    DEFAULTS,
    NO_DATE,
    TERM_FIELDS,
    UNSTATED,
    Columns,
    Dated,
    Labels,
    is_stated,
)
from app.core.instruments.bonds.conventions import CONVENTIONS, ConventionName
from app.core.instruments.bonds.record import HORIZON_YEAR, MISPLACED, OVERNIGHT, TERMS, Terms
from app.core.instruments.bonds.schedule import first_coupon_is_on_cycle, schedule_of
from app.core.instruments.bonds.terms import Floating
from app.core.numerics.arrays import Bools
from app.core.numerics.compiled import kernel
from app.core.schema import FIRST_DATE, LAST_DATE

_CURRENCIES = np.array([convention.currency for convention in CONVENTIONS.values()], object)
_DEFAULT_CONVENTION = list(CONVENTIONS).index("us_corporate")
_EARLIEST, _LATEST = FIRST_DATE.toordinal(), LAST_DATE.toordinal()
_HORIZON_MONTH = 12 * (HORIZON_YEAR - BASE_YEAR)


def completed_terms(count: int, columns: Columns, calls: Dated) -> tuple[Terms, Labels]:
    """Each bond's record, and its currency."""
    conventions = np.full(count, _DEFAULT_CONVENTION)
    if "convention" in columns:
        conventions = columns["convention"].clip(0, len(CONVENTIONS) - 1)
    terms, currencies = _PRESETS.take(conventions), _CURRENCIES[conventions]
    if "currency" in columns:
        np.copyto(currencies, columns["currency"], where=columns["currency"].astype(bool))
        _follow_currencies(terms, currencies, columns)
    for name in columns.keys() & (TERMS.names or ()):
        _state(terms, name, columns[name])
    if "settlement_days" in columns:
        terms["cycle"][is_stated(columns, "settlement_days", count)] = Cycle.UNCHANGED
    if "payment_roll" in columns:
        terms["payment_roll"] |= _PRESETS["payment_roll"][conventions]
    if "floating_tenor" in columns:
        _add_indexes(terms, columns)
    if "perpetual" in columns:
        _end_perpetuals(terms)
    if "first_coupon" in columns:
        _infer_last_periods(terms)
    if "make_whole_spread" in columns:
        _end_make_wholes(terms, calls)
    return terms, currencies


def _follow_currencies(terms: Terms, currencies: Labels, columns: Columns) -> None:
    """The default convention is the dollar's, so under it the currency sets the calendar too."""

    def has(name: str) -> Bools:
        return is_stated(columns, name, len(terms))

    for currency in set(currencies.tolist()):
        market, rows = market_of(currency), currencies == currency
        terms["floating_day_count"][rows] = DAY_COUNTS.index(market.day_count)
        if currency == DEFAULT_CURRENCY:
            continue
        by_default = rows & (terms["convention"] == _DEFAULT_CONVENTION)
        terms["calendar"][by_default] = CALENDARS.index(market.calendar)
        terms["settlement_days"][by_default] = market.settlement_days
        terms["cycle"][by_default] = market.cycle
        has_fixed_coupon = ~has("floating_index") | has("floating_start")
        assumed = by_default & has_fixed_coupon & ~has("day_count")
        if currency not in MARKETS:
            assumed |= by_default & ~has("calendar")
            assumed |= rows & has("floating_index") & ~has("floating_day_count")
        terms["assumed"][assumed] = 1


def _state(terms: Terms, name: str, column: Any) -> None:
    """Put the values that are stated in place of the presets."""
    field = TERM_FIELDS[name]
    if field.kind == "date":
        terms[name] = column
    elif field.kind == "choice":
        values = (
            np.take(field.choices, column, mode="clip") if name.endswith("frequency") else column
        )
        np.copyto(terms[name], values, where=column != UNSTATED)
    else:
        np.copyto(terms[name], column, "unsafe", where=np.isfinite(column))


def _add_indexes(terms: Terms, columns: Columns) -> None:
    tenors = columns["floating_tenor"].tolist()
    months = {tenor: _months(tenor) for tenor in set(tenors)}
    terms["index_months"] = list(map(months.__getitem__, tenors))
    is_pure = (terms["index_months"] != 0) & (terms["floating_start"] == NO_DATE)
    for place, name in enumerate(MISPLACED[1:], 2):
        repeats = terms[name] == terms[f"floating_{name}"] if name != "yield_convention" else False
        terms["misplaced"][
            is_pure & is_stated(columns, name, len(terms)) & np.logical_not(repeats)
        ] = place


def _months(tenor: str | None) -> int:
    """What is no tenor belongs to a row that has failed."""
    if not (tenor and tenor[:-1].isascii() and tenor[:-1].isdigit() and len(tenor) < 4):
        return 0
    return {"M": int(tenor[:-1]), "Y": 12 * int(tenor[:-1])}.get(tenor[-1].upper(), OVERNIGHT)


@kernel
def _end_perpetuals(terms: Terms) -> None:
    for bond in terms:
        if bond.perpetual != 1:
            continue
        if bond.maturity != NO_DATE:
            bond.misplaced = 1
        anchor = bond.floating_start or bond.first_coupon or bond.dated_date
        month, day = _HORIZON_MONTH, 1
        if _EARLIEST <= anchor <= _LATEST:
            month += month_of(anchor) % 12
            day = 31 if is_month_end(anchor) and bond.end_of_month != 0 else day_of_month(anchor)
        bond.maturity = day_in_month(month, day)


@kernel
def _infer_last_periods(terms: Terms) -> None:
    """Where maturity is off the first coupon's cycle, coupons run forward from that coupon."""
    for bond in terms:
        first = bond.first_coupon
        if bond.last_regular_coupon or bond.floating_start or bond.perpetual:
            continue
        if not _EARLIEST <= first < bond.maturity <= _LATEST:
            continue
        schedule = schedule_of(bond)
        if not first_coupon_is_on_cycle(schedule):
            roll_day = 31 if is_month_end(first) and bond.end_of_month != 0 else day_of_month(first)
            forward = Grid(month_of(first), schedule.grid.step, roll_day, 0, False)
            bond.last_regular_coupon = grid_date(forward, grid_index(forward, bond.maturity))
            bond.last_inferred = 1


def _end_make_wholes(terms: Terms, calls: Dated) -> None:
    """By default at the first call, if that is at par: see `Bond.make_whole_until`."""
    stated, until = ~np.isnan(terms["make_whole_spread"]), terms["make_whole_until"]
    rows = (stated & (until == NO_DATE) & (calls.counts > 0)).nonzero()[0]
    first = calls.offsets[rows]
    until[rows] = np.where(calls.values[first] == 100, calls.days[first], NO_DATE)
    ends = np.where(until == NO_DATE, terms["maturity"], until)
    terms["make_whole_end"] = np.where(stated, ends, NO_DATE)


def _preset(convention: ConventionName) -> Terms:
    stated = DEFAULTS | CONVENTIONS[convention]._asdict() | {"convention": convention}
    for name, part in Floating.model_fields.items():
        stated[f"floating_{name}"] = None if part.is_required() else part.default
    stated["floating_day_count"] = market_of(stated["currency"]).day_count
    terms = np.zeros(1, TERMS)
    terms["cycle"] = stated["cycle"]
    terms["end_of_month"] = UNSTATED
    for name in ("make_whole_spread", "floating_floor", "floating_cap", "floating_index_floor"):
        terms[name] = np.nan
    for name in TERM_FIELDS.keys() & (TERMS.names or ()):
        _state(terms, name, TERM_FIELDS[name].column([stated.get(name)]))
    return terms


_PRESETS = np.concatenate([_preset(convention) for convention in CONVENTIONS])
