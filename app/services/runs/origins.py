"""What the checks of a run need to know of where each mark came from."""

import hashlib
import math
from typing import Any

import numpy as np

from app.core.instruments.bonds.columns import Labels, only_where
from app.core.instruments.bonds.conventions import GOVERNMENTS
from app.core.instruments.bonds.patterns import labels_in
from app.core.models.base import RateModel
from app.core.models.marks import MarksBonds
from app.core.numerics.arrays import Bools, Floats
from app.core.portfolio.attribution import call_price_on
from app.core.portfolio.life import settlement_on
from app.core.portfolio.mark_checks import MarkFigures, Origins
from app.core.pricing.results import Results
from app.services.pricing.item_models import Chosen, names_by
from app.services.pricing.marked_book import MarkedBook


def origins_of(marked: MarkedBook, marks: MarkFigures, results: Results) -> Origins:
    request, batch, models = marked.request, marked.book.batch, marked.models.models

    def by_item(values: list[Any], without_a_model: Any) -> Any:
        return np.array([*values, without_a_model])[marked.models.of_item]

    is_riskless = by_item([isinstance(one.loaded.model, RateModel) for one in models], False)
    marks_each = by_item([isinstance(one.loaded.model, MarksBonds) for one in models], False)
    is_government, currencies = (
        np.isin(batch.values("convention"), GOVERNMENTS),
        batch.label("currency"),
    )
    ratings = zip(currencies, batch.label("rating"), strict=True)
    rated = np.array([f"{currency} {rating}" for currency, rating in ratings], object)
    ages = _quote_ages(marked, marks)
    override_age, overridden = _overrides(marked, marks)
    failure, measure_failure = _failures(results)
    return Origins(
        model=by_item(list(map(_identity_of, models)), None),
        is_comparable=is_government | ~is_riskless,
        is_fallback=_fell_back(marked, marks)
        & ~(is_government & is_riskless)
        & ~marked.book.defaulted,
        model_age=by_item([(request.date - one.as_of).days for one in models], 0),
        # It is the job of such a model to mark bonds that did not trade.
        quote_age=np.where(marks_each & (ages <= request.max_age_days), np.nan, ages),
        peers=only_where(~is_government, currencies),
        close_peers=only_where(~is_government, rated),
        failure=failure,
        measure_failure=measure_failure,
        override_age=override_age,
        overridden_quote=overridden,
        is_crossed=np.isin(np.arange(len(ages)), _warned(results, "crossed_quote")),
        fx_rate=np.ones(len(ages)) if marked.fx_rates is None else marked.fx_rates,
        open_call=_open_calls(marked, marks),
        doubt=only_where(marked.has_terms, batch.label("doubt")),
    )


def _identity_of(model: Chosen) -> str:
    """A label that is equal for one model in every part of a book."""
    return model.id or hashlib.sha256(model.loaded.model.model_dump_json().encode()).hexdigest()


def _failures(results: Results) -> tuple[Labels, Labels]:
    """Why items have no mark, and why others lack a measure."""
    of_items, of_measures = np.full((2, results.count), None)
    for row, problem in results.failures.items():
        of_items[row] = problem.detail
    for part in results.parts:
        for name, failed in part.errors.items():
            of_measures[part.places[failed.rows]] = f"{name}: {failed.problem.detail}"
    return of_items, of_measures


def _fell_back(marked: MarkedBook, marks: MarkFigures) -> Bools:
    """Past all the names in `model_by` of the bond or its issuer, or else past the first."""
    patterns, book = marked.request.model_by, marked.book
    specific = [pattern for pattern in patterns if {"id", "issuer"} & set(labels_in(pattern))]
    fell = np.full(len(marks.id), bool(patterns))
    for pattern in specific or patterns[:1]:
        fell &= np.array(names_by(book, pattern, np.arange(len(fell))), object) != marks.model_name
    fell |= ~marks.model_name.astype(bool) & bool(patterns)
    return np.asarray(fell if book.item_models is None else fell & ~book.item_models.astype(bool))


def _warned(results: Results, code: str) -> list[int]:
    return [row for one in results.warnings() if one.code == code for row in one.rows.tolist()]


def _quote_ages(marked: MarkedBook, marks: MarkFigures) -> Floats:
    """Of the bonds that were to have a quote, and are marked without one."""
    ages, today = np.full(len(marks.id), np.nan), marked.request.date.toordinal()
    rows = (~marks.is_quoted & np.isfinite(marks.clean_price) & marks.id.astype(bool)).nonzero()[0]
    if marked.request.quote_histories and len(rows):
        last = marked.sources.quotes.last_quoted(today, ids := marks.id[rows].tolist())
        ages[rows] = [today - last.get(bond, -math.inf) for bond in ids]
    return ages


def _open_calls(marked: MarkedBook, marks: MarkFigures) -> Floats:
    batch, today, prices = (
        marked.book.batch,
        marked.request.date.toordinal(),
        np.full(len(marks.id), np.nan),
    )
    rows = (~marks.is_quoted & marked.has_terms & (batch.calls.counts > 0)).nonzero()[0]
    if marked.request.quote_histories and len(rows):
        last = marked.sources.quotes.last_quoted(today, list(filter(None, marks.id[rows].tolist())))
        settlement = settlement_on(batch, today)
        for row in (row for row in rows.tolist() if marks.id[row] in last):
            days = batch.calls.days[slice(*batch.calls.offsets[row : row + 2])]
            since = days[(days > last[marks.id[row]]) & (days <= settlement[row])]
            prices[row] = (
                call_price_on(batch, row, int(since[0]) if len(since) else today) or np.nan
            )
    return prices


def _overrides(marked: MarkedBook, marks: MarkFigures) -> tuple[Floats, Floats]:
    """Each override's age in days, and the bond's last fresh quote. NaN where there is none."""
    request, overrides = marked.request, marked.sources.overrides
    ages, quotes = np.full((2, len(marks.id)), np.nan)
    if overrides:
        today, ids = request.date.toordinal(), marks.id[list(overrides)].tolist()
        fresh = marked.sources.quotes.between(today - request.max_age_days, today, ids).prices
        last = {bond: fresh[day, bond] for day, bond in sorted(fresh)}
        ages[list(overrides)] = [(request.date - one.date).days for one in overrides.values()]
        quotes[list(overrides)] = [last.get(bond, np.nan) for bond in ids]
    return ages, quotes
