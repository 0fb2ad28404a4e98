"""Which model prices each item: its own, the first that `model_by` finds, or the request's."""

import datetime as dt
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from app.core.dates.days import iso
from app.core.errors import Invalid, NotFound, Problem
from app.core.instruments.bonds.columns import Labels
from app.core.instruments.bonds.patterns import filled, labels_in
from app.core.models.base import Model
from app.core.models.given import Reference
from app.core.models.seniority import at_seniority
from app.core.models.stack import stack_key
from app.core.numerics.arrays import Ints
from app.core.pricing.results import Cells
from app.services.models.resolver import Loaded, Resolver
from app.services.pricing.book import Book
from app.services.pricing.request import PriceRequest
from app.store import models

NO_MODEL = -1


class Chosen(NamedTuple):
    id: str | None
    """This and `name` are None for an inline model."""
    name: str | None
    as_of: dt.date
    loaded: Loaded


@dataclass
class ItemModels:
    of_item: Ints
    """Each item's place among the `models`, or NO_MODEL."""
    models: list[Chosen] = field(default_factory=list)

    def add(self, rows: Ints | list[int], model: Chosen) -> None:
        self.of_item[rows] = len(self.models)
        self.models.append(model)

    def in_families(self) -> tuple[list[list[Loaded]], Ints, Ints]:
        """The models that can be priced together, and each item's family and place in it.

        The family of an item without a model is NO_MODEL.
        """
        together: dict[Hashable, list[int]] = defaultdict(list)
        for place, model in enumerate(self.models):
            together[model.loaded.stack_key or place, model.loaded.averaged].append(place)
        family_of, member_of = np.zeros((2, len(self.models) + 1), np.int64)
        family_of[NO_MODEL] = NO_MODEL
        for family, places in enumerate(together.values()):
            family_of[places], member_of[places] = family, range(len(places))
        families = [[self.models[i].loaded for i in places] for places in together.values()]
        return families, family_of[self.of_item], member_of[self.of_item]

    def names(self) -> dict[str, Cells]:
        """What each result says about its model."""
        stated = np.array([*(model[:3] for model in self.models), (None,) * 3], object)
        return dict(zip(("model", "model_name", "as_of"), stated[self.of_item].T, strict=True))


def choose_models(
    resolver: Resolver, request: PriceRequest, book: Book, usual: Chosen | None
) -> ItemModels:
    """`usual` is the request's. An item whose model cannot be had joins the book's failures."""
    chosen = ItemModels(np.full(len(book), NO_MODEL))
    if book.item_models is not None:
        add_item_models(resolver, book.item_models, book.failed, chosen)
    left = ((chosen.of_item == NO_MODEL) & book.sound).nonzero()[0]
    for pattern in request.model_by:
        named = _rows_by_name(book, pattern, left)
        resolver.look_up_all(named)
        for name in filter(resolver.used.__contains__, named):
            chosen.add(named[name], Chosen(*resolver.used[name]))
        left = left[chosen.of_item[left] == NO_MODEL]
    if usual:
        chosen.add(left, usual)
    _split_by_seniority(book, chosen)
    return chosen


def _split_by_seniority(book: Book, chosen: ItemModels) -> None:
    """A model whose recovery is by seniority gives way to one with each item's own recovery."""
    ranked = np.array([*(one.loaded.by_seniority for one in chosen.models), False])
    rows: dict[tuple[int, str | None], list[int]] = defaultdict(list)
    for row in (ranked[chosen.of_item] & book.sound).nonzero()[0].tolist():
        rows[chosen.of_item[row], book.batch.label("seniority")[row]].append(row)
    for (place, seniority), items in rows.items():
        whole = chosen.models[place]
        try:
            model = at_seniority(whole.loaded.model, seniority)
        except Invalid as problem:
            book.failed.update(dict.fromkeys(items, problem))
            continue
        loaded = whole.loaded._replace(model=model, stack_key=stack_key(model), by_seniority=False)
        chosen.add(items, whole._replace(loaded=loaded))


def resolved_model(resolver: Resolver, given: Model) -> Chosen:
    assert resolver.date is not None
    loaded, used = resolver.loaded(given), resolver.record(given)
    return Chosen(*used) if used else Chosen(None, None, resolver.date, loaded)


def add_item_models(
    resolver: Resolver, stated: Labels, failed: dict[int, Problem], chosen: ItemModels
) -> None:
    """Of the items that have not `failed`, which those join whose model cannot be had."""
    rows: dict[str, list[int]] = defaultdict(list)
    for row in stated.astype(bool).nonzero()[0].tolist():
        if row not in failed:
            rows[
                stated[row] if isinstance(stated[row], str) else stated[row].model_dump_json()
            ].append(row)
    distinct = [(stated[items[0]], items) for items in rows.values()]
    resolver.look_up_all([given for given, _ in distinct if isinstance(given, str)])
    for given, items in distinct:
        try:
            model = Reference(ref=given) if isinstance(given, str) else given
            chosen.add(items, resolved_model(resolver, model))
        except (Invalid, NotFound) as problem:
            failed.update(dict.fromkeys(items, problem))


def names_by(book: Book, pattern: str, rows: Ints) -> list[str | None]:
    """None for a bond that lacks one of the pattern's labels."""
    labels = labels_in(pattern)
    columns = [book.batch.values(label)[rows].tolist() for label in labels]
    keys = list(zip(*columns, strict=True)) if columns else [()] * len(rows)
    names = {key: filled(pattern, dict(zip(labels, key, strict=True))) for key in set(keys)}
    return list(map(names.__getitem__, keys))


def _rows_by_name(book: Book, pattern: str, rows: Ints) -> dict[str, list[int]]:
    found = defaultdict(list)
    for row, name in zip(rows.tolist(), names_by(book, pattern, rows), strict=True):
        if name:
            found[name].append(row)
    return found


def lacking_models(
    resolver: Resolver, book: Book, request: PriceRequest, rows: Ints
) -> dict[int, Problem]:
    """Why `model_by` finds nothing for each of these items."""
    by_row = list(
        zip(*(names_by(book, pattern, rows) for pattern in request.model_by), strict=True)
    )
    absent = {name for names in set(by_row) for name in names if name}
    stale = models.last_days(resolver.connection, absent, request.date.toordinal())

    def problem(names: tuple[str | None, ...]) -> Problem:
        tried = [
            f"{name} (last state {iso(stale[name])})"
            if name in stale
            else name or f"{pattern} (the bond lacks a label)"
            for pattern, name in zip(request.model_by, names, strict=True)
        ]
        detail = f"model_by found no model for {request.date} among {', '.join(tried)}"
        return Invalid("no_model", detail, field="model_by", tried=list(filter(None, names)))

    problems = {names: problem(names) for names in set(by_row)}
    return dict(zip(rows.tolist(), map(problems.__getitem__, by_row), strict=True))
