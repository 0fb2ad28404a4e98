"""Price a batch of bonds into results. A failure stays with its item, or with its measure."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from app.core.bonds.batch import BondBatch
from app.core.bonds.settlement import default_settlement, inconsistent_terms, unsettled
from app.core.errors import Invalid, Problem
from app.core.numerics.arrays import Bools, Floats, Ints
from app.core.pricing.measures import MEASURES, Column
from app.core.pricing.request import NO_QUOTE, OAS, Z_SPREAD, Setting
from app.core.pricing.valuation import Valuation, no_curve
from app.core.pricing.warnings import exercise_style, find_warnings

Result = dict[str, Any]


class Positions(NamedTuple):
    batch: BondBatch
    quote_kinds: Ints
    quotes: Floats
    notionals: Floats | None = None
    """NaN for an item without one."""


def failure(problem: Problem) -> Result:
    return {"error": problem.document()}


def price_positions(
    setting: Setting, measures: Sequence[str], positions: Positions
) -> list[Result]:
    batch, asked = positions.batch, setting.asked
    today, rows = asked.date.toordinal(), np.arange(len(batch))
    if asked.settlement:
        settlement = np.full(len(batch), asked.settlement.toordinal())
    else:
        settlement = default_settlement(batch, rows, np.full(len(batch), today))
    whole = Valuation(setting, batch, settlement, positions.quote_kinds, positions.quotes)
    refused = _unpriceable(whole) | unsettled(batch, settlement) | inconsistent_terms(batch)
    with np.errstate(all="ignore"):
        return _without(refused, whole, measures, positions.notionals)


def _unpriceable(v: Valuation) -> dict[int, Invalid]:
    setting, found = v.setting, {}

    def refuse(kind: int, problem: Invalid, among: Sequence[int] | None = None) -> None:
        if kind in v.kinds_present:
            rows = (v.quote_kinds == kind).nonzero()[0].tolist()
            found.update(dict.fromkeys(rows if among is None else set(rows) & set(among), problem))

    if setting.model is None:
        detail = "give the item a quote (clean_price, dirty_price or yield), or the request a model"
        refuse(NO_QUOTE, Invalid("no_quote", detail))
    if setting.curve is None:
        refuse(Z_SPREAD, no_curve())
        refuse(OAS, no_curve())
    elif OAS in v.kinds_present and setting.asked.hull_white is None:
        detail = "an oas quote on a bond with options needs hull_white"
        refuse(OAS, Invalid("no_oas", detail, field="hull_white"), v.option_rows.tolist())
    if setting.currency:
        for row, bond in enumerate(v.batch.bonds):
            if bond.effective_currency != setting.currency:
                detail = (
                    f"the bond is in {bond.effective_currency} and the model in {setting.currency}"
                )
                found[row] = Invalid("currency_mismatch", detail, field="currency")
    return found


def _without(
    refused: Mapping[int, Problem], v: Valuation, measures: Sequence[str], notionals: Floats | None
) -> list[Result]:
    if not refused:
        return _isolating(v, measures, notionals)
    sound = np.setdiff1d(np.arange(len(v.batch)), list(refused))
    priced = iter(_of_rows(v, sound, measures, notionals) if len(sound) else ())
    return [
        failure(refused[row]) if row in refused else next(priced) for row in range(len(v.batch))
    ]


def _of_rows(
    v: Valuation, rows: Ints, measures: Sequence[str], notionals: Floats | None
) -> list[Result]:
    return _isolating(v.part(rows), measures, None if notionals is None else notionals[rows])


def _isolating(v: Valuation, measures: Sequence[str], notionals: Floats | None) -> list[Result]:
    """A model can refuse a whole batch for one bond's sake: halve it until that bond is alone."""
    try:
        usable = (v.dirty > 0) & (v.dirty < np.inf)
        if usable.all():
            return _results(v, measures, notionals)
    except Invalid as problem:
        if len(v.batch) == 1:
            return [failure(problem)]
        halves = np.array_split(np.arange(len(v.batch)), 2)
        return [result for rows in halves for result in _of_rows(v, rows, measures, notionals)]
    no_price = Invalid("no_price", "the quote or the model gives no finite dirty price above zero")
    return _without(
        dict.fromkeys((~usable).nonzero()[0].tolist(), no_price), v, measures, notionals
    )


def _results(v: Valuation, measures: Sequence[str], notionals: Floats | None) -> list[Result]:
    count, columns = len(v.batch), {}
    errors: dict[str, Invalid] = {}
    for name in measures:
        try:
            columns[name] = MEASURES[name].compute(v)
        except Invalid as problem:
            if count > 1 and problem.code != "no_curve":
                raise
            columns[name], errors[name] = np.full(count, np.nan), problem

    standing = tuple(notice.model_dump() for notice in v.setting.warnings)
    blank = dict.fromkeys(measures) | {"exercise": "none", "warnings": standing}
    results: list[Result] = [blank.copy() for _ in range(count)]
    for name, column in columns.items():
        for result, value in zip(results, _listed(column), strict=True):
            result[name] = value
    style = exercise_style(v)
    for row in v.option_rows.tolist():
        results[row]["exercise"] = style
    for row, code, message in find_warnings(v, measures):
        results[row]["warnings"] += ({"code": code, "message": message},)
    _mark_failures(results, columns, errors)
    if notionals is not None:
        for result, notional, dirty in zip(
            results, notionals.tolist(), v.dirty.tolist(), strict=True
        ):
            if np.isfinite(notional):
                result["notional"], result["market_value"] = notional, notional * dirty / 100
    return results


def _listed(column: Column) -> list[Any]:
    if isinstance(column, np.ndarray):
        return column.tolist()  # type: ignore[no-any-return]
    if isinstance(column, list):
        return column
    rows = zip(*map(_listed, column.values()), strict=True)
    return [dict(zip(column, row, strict=True)) for row in rows]


def _finite(column: Column) -> Bools:
    if isinstance(column, Mapping):
        return np.asarray(np.all([_finite(part) for part in column.values()], axis=0))
    return np.isfinite(column)


def _mark_failures(
    results: list[Result], columns: dict[str, Column], errors: dict[str, Invalid]
) -> None:
    plain = [column for column in columns.values() if isinstance(column, np.ndarray)]
    if np.isfinite(plain).all() and not any(isinstance(c, dict) for c in columns.values()):
        return
    for name, column in columns.items():
        if not isinstance(column, list):
            problem = errors.get(name) or Invalid(*MEASURES[name].failure)
            for row in (~_finite(column)).nonzero()[0].tolist():
                results[row][name] = None
                results[row].setdefault("errors", {})[name] = problem.document()
