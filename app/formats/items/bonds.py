"""A book's items: their declaration, and their columns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, Required

import numpy as np
from pydantic import ConfigDict, Discriminator, Field, Tag, ValidationError, with_config
from typing_extensions import TypedDict

from app.core.errors import Invalid, Problem
from app.core.instruments.bonds import columns
from app.core.instruments.bonds.columns import (
    TERM_FIELDS,
    Columns,
    lacks_a_term,
    term_columns,
    terms_as_tuple,
)
from app.core.instruments.bonds.terms import Bond, Price
from app.core.models.base import Model
from app.core.models.given import Reference
from app.core.models.kinds import MODEL_TAGS, AnyModel
from app.core.numerics.arrays import Bools
from app.core.schema import FIRST_DATE, Count, Fields, Label, Notice, Number, adapter_for
from app.core.validation import problem_from
from app.formats.uploads.bonds.flat import with_records

ITEM_TAGS = ("stored", "inline")
Version = Annotated[Count, Field(ge=1)]
NO_TERMS = Bond.holding({"coupon": 0.0, "maturity": FIRST_DATE})
"""Holds the place of a bond that is stored, or that cannot be read."""

StoredOrInline = Annotated[
    Annotated[Label, Tag("stored")] | Annotated[Bond, Tag("inline")],
    Discriminator(lambda bond: "stored" if type(bond) is str else "inline"),
]

# A dict validates faster than a model, and can have the key `yield`.
Item = TypedDict(
    "Item",
    {
        "bond": Required[StoredOrInline],
        "bond_version": Version | None,
        "clean_price": Price | None,
        "dirty_price": Price | None,
        "yield": Number | None,
        "z_spread": Number | None,
        "oas": Number | None,
        "yield_to_worst": Number | None,
        "discount_margin": Number | None,
        "g_spread": Number | None,
        "discount_rate": Number | None,
        "notional": Number | None,
        "model": AnyModel | None,
    },
    total=False,
)
with_config(ConfigDict(extra="forbid", allow_inf_nan=False))(Item)

OWN_FIELDS = columns.fields_of(Item, ["bond", "model"]) | {"model": columns.Field.of(Label)}
FIELDS = TERM_FIELDS | OWN_FIELDS | {"bond": columns.Field.of(Label)}
"""An item, flat. `bond` is a stored bond's id. `model` is an id or a name, or an inline model."""


@dataclass
class Items:
    count: int
    columns: Columns
    failed: dict[int, Problem] = field(default_factory=dict)
    """The rows that could not be read. What the columns hold there means nothing."""
    fail_alone: bool = False
    """Whether an item that breaks a rule fails alone, as a table's does, or refuses the request."""
    warnings: list[Notice] = field(default_factory=list)
    """About how the rows were read."""

    @classmethod
    def of(cls, items: Sequence[Any]) -> "Items":
        """The columns of some valid `Item`s."""
        stated = set().union(*items)
        stated_columns = {
            name: OWN_FIELDS[name].column([item.get(name) for item in items])
            for name in stated - {"bond", "model"}
        }
        if "model" in stated:
            stated_columns["model"] = model_column([item.get("model") for item in items])
        return cls(len(items), bond_columns([item["bond"] for item in items]) | stated_columns)

    def doubtful(self) -> Bools:
        """The rows that `Item` may refuse."""
        doubts = lacks_a_term(self.columns, self.count)
        if "bond" in self.columns:
            doubts &= ~self.columns["bond"].astype(bool)
        for name, column in self.columns.items():
            doubts |= FIELDS.get(name, FIELDS["issuer"]).doubtful(column)
        return doubts


def model_column(given: list[Model | None]) -> columns.Labels:
    references = (model.ref if isinstance(model, Reference) else model for model in given)
    return np.fromiter(references, object, len(given))


def bond_columns(bonds: Sequence[Any], as_tuple: Callable[[Any], Any] = terms_as_tuple) -> Columns:
    """Each is a stored bond's id, or a record of terms."""
    kinds = set(map(type, bonds))
    if str not in kinds:
        return term_columns(map(as_tuple, bonds))
    if kinds == {str}:
        return {"bond": np.array(bonds, object)}
    ids, blank = [bond if type(bond) is str else None for bond in bonds], terms_as_tuple(NO_TERMS)
    terms = term_columns(blank if type(bond) is str else as_tuple(bond) for bond in bonds)
    return terms | {"bond": np.array(ids, object)}


def nested_item(row: Fields) -> Fields | Problem:
    """A table's flat row as an item of JSON, not yet validated."""
    item = {name: value for name, value in row.items() if name in OWN_FIELDS or name == "bond"}
    terms = with_records({name: value for name, value in row.items() if name not in item})
    if "bond" in item and terms:
        detail = f"give a stored bond's id or its terms, not both bond and {next(iter(terms))}"
        return Invalid("invalid_request", detail, field="bond")
    return {"bond": terms} | item


def checked_item(given: Any) -> Any:
    """The valid `Item`, or the `Problem` with it."""
    if isinstance(given, Problem):
        return given
    try:
        return adapter_for(Item).validate_python(given)
    except ValidationError as error:
        return problem_from(error.errors(include_url=False), (*ITEM_TAGS, *MODEL_TAGS))
