"""A price request, and the bonds and quotes that its items come to."""

from dataclasses import dataclass
from typing import Annotated, Any, Required, Self

import numpy as np
from pydantic import ConfigDict, Discriminator, Field, Tag, model_validator, with_config
from sqlalchemy import Connection
from typing_extensions import TypedDict

from app.core.bonds.selection import Selection
from app.core.bonds.terms import Bond, Price
from app.core.errors import Invalid, Problem
from app.core.models.kinds import AnyModel
from app.core.models.rate_kinds import AnyRateModel
from app.core.numerics.arrays import Floats, Ints
from app.core.pricing.request import CLEAN_PRICE, NO_QUOTE, QUOTE_NAMES, Instructions
from app.core.schema import DEFAULT_MAX_AGE_DAYS, FIRST_DATE, Count, Label, Name, Number
from app.services.bonds import selected, terms_of, unknown_bond
from app.services.histories import summary_of, view_of
from app.settings import Settings
from app.store import bonds, histories

ITEM_TAGS = ("stored", "inline")
_Version = Annotated[Count, Field(ge=1)]
_PLACEHOLDER = {"coupon": 0.0, "maturity": FIRST_DATE}

_StoredOrInline = Annotated[
    Annotated[Label, Tag("stored")] | Annotated[Bond, Tag("inline")],
    Discriminator(lambda bond: "stored" if type(bond) is str else "inline"),
]

# A dict validates faster than a model, and can have the key `yield`.
Item = TypedDict(
    "Item",
    {
        "bond": Required[_StoredOrInline],
        "bond_version": _Version | None,
        "clean_price": Price | None,
        "dirty_price": Price | None,
        "yield": Number | None,
        "z_spread": Number | None,
        "oas": Number | None,
        "notional": Number | None,
    },
    total=False,
)
with_config(ConfigDict(extra="forbid", allow_inf_nan=False))(Item)


class PriceRequest(Instructions):
    """Give `items`, each with at most one quote, or a selection of stored `bonds`."""

    model: AnyModel | None = None
    benchmark: AnyRateModel | None = None
    """The curve for spreads, in place of the model's own default-free one."""
    max_age_days: Count = DEFAULT_MAX_AGE_DAYS
    items: list[Item] | None = None
    bonds: Selection | None = None
    quotes: Name | None = None
    """A history that gives each stored bond without a quote its price on `date`."""
    revision: _Version | None = None
    """Of `quotes`; the latest by default."""

    @model_validator(mode="after")
    def _fields_agree(self) -> Self:
        if (self.items is None) == (self.bonds is None):
            raise ValueError("give either items or bonds")
        if self.revision and not self.quotes:
            raise ValueError("revision needs quotes")
        if (self.model or self.benchmark) and self.settlement and self.settlement < self.date:
            raise ValueError("settlement is before date, where a model's clock starts")
        if self.hull_white and not (self.model or self.benchmark):
            raise ValueError("hull_white needs a model or a benchmark to be fitted to")
        return self


@dataclass
class Book:
    """By item. An unknown bond is a placeholder with its id."""

    bonds: list[Any]
    quote_kinds: Ints
    quotes: Floats
    notionals: Floats | None
    versions: dict[int, int]
    """Of the stored bonds."""
    failed: dict[int, Problem]
    revision: int | None = None


def load_book(connection: Connection, request: PriceRequest, settings: Settings) -> Book:
    items: list[Any] = request.items or []
    if request.bonds is not None:
        live = ((row, terms_of(row)) for row in selected(connection, request.bonds))
        chosen = [(row, bond) for row, bond in live if request.bonds.is_live(bond, request.date)]
        settings.require_within("max_items", len(chosen), "the number of selected bonds")
        book = _book([{"bond": bond} for _, bond in chosen])
        book.versions = {place: row.version for place, (row, _) in enumerate(chosen)}
    else:
        book = _book(items)
        _look_up(connection, items, book)
    if request.quotes:
        _add_quotes(connection, request, book)
    return book


def _book(items: list[dict[str, Any]]) -> Book:
    def column(name: str) -> Floats:
        return np.array([item.get(name) for item in items], float)

    given = set().union(*items)
    kinds, quotes = np.full(len(items), NO_QUOTE), np.full(len(items), np.nan)
    for kind, name in enumerate(QUOTE_NAMES):
        if name in given:
            quoted = np.isfinite(values := column(name))
            for place in (quoted & (kinds != NO_QUOTE)).nonzero()[0].tolist():
                detail = f"give at most one quote, not {QUOTE_NAMES[kinds[place]]} and {name}"
                raise _bad_item(place, detail)
            kinds[quoted], quotes[quoted] = kind, values[quoted]
    for place, item in enumerate(items if "bond_version" in given else ()):
        if item.get("bond_version") and not isinstance(item["bond"], str):
            raise _bad_item(place, "bond_version goes with a stored bond's id")
    notionals = column("notional") if "notional" in given else np.empty(0)
    held = notionals if np.isfinite(notionals).any() else None
    return Book([item["bond"] for item in items], kinds, quotes, held, {}, {})


def _bad_item(place: int, detail: str) -> Invalid:
    return Invalid("invalid_request", f"items.{place}: {detail}", field=f"items.{place}")


def _look_up(connection: Connection, items: list[dict[str, Any]], book: Book) -> None:
    wanted = {
        i: (bond, items[i].get("bond_version"))
        for i, bond in enumerate(book.bonds)
        if type(bond) is str
    }
    if not wanted:
        return
    latest = bonds.latest(
        connection, {bond for bond, version in wanted.values() if version is None}
    )
    pinned = bonds.at_versions(
        connection, ((bond, version) for bond, version in wanted.values() if version)
    )
    for place, (bond, version) in wanted.items():
        if row := (pinned.get((bond, version)) if version else latest.get(bond)):
            book.bonds[place], book.versions[place] = terms_of(row), row.version
        else:
            book.bonds[place] = Bond.of(_PLACEHOLDER | {"id": bond})
            book.failed[place] = unknown_bond(bond, version)


def _add_quotes(connection: Connection, request: PriceRequest, book: Book) -> None:
    summary = summary_of(connection, "quotes", str(request.quotes), request.revision)
    book.revision, day = summary.revision, request.date.toordinal()
    unquoted = [
        p for p in np.flatnonzero(book.quote_kinds == NO_QUOTE).tolist() if p not in book.failed
    ]
    ids = {book.bonds[place].id for place in unquoted} - {None}
    stored = histories.read_quotes(connection, view_of(summary, request.date, request.date), ids)
    for place in unquoted:
        if prices := stored.get((day, book.bonds[place].id)):
            book.quote_kinds[place], book.quotes[place] = CLEAN_PRICE, prices[0]
        else:
            detail = f"{summary.name} has no quote for this bond on {request.date}"
            book.failed[place] = Invalid("no_quote", detail, field="quotes")
