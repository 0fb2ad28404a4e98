"""Fields that take a model by id, by name or inline, and how those are resolved."""

from collections.abc import Callable
from functools import cache, reduce
from operator import or_
from typing import Annotated, Any, Literal, get_args, get_type_hints

import numpy as np
from pydantic import AfterValidator, Discriminator, GetCoreSchemaHandler, PlainSerializer, Tag
from pydantic_core import CoreSchema

from app.core.errors import Invalid
from app.core.models.base import Model, parents_of
from app.core.schema import HIGH_RATE, Frozen, Label, high_rate_message

Kinds = tuple[type[Model], ...]
WITH_A_SPREAD = "affine with a spread"


class Reference(Model):
    """A stored model's id or name, until a service resolves it."""

    kind: Literal["reference"] = "reference"
    ref: str

    def __str__(self) -> str:
        return self.ref


def kind_of(declared: type[Frozen]) -> str:
    (kind,) = get_args(declared.model_fields["kind"].annotation)
    return str(kind)


def tag_of(declared: type[Frozen]) -> str:
    """Its kind, unless two classes share that."""
    return getattr(declared, "tag", None) or kind_of(declared)


def require_kind(model: Model, kinds: Kinds, field: str) -> None:
    if not isinstance(model, kinds):
        wanted = ", ".join(map(tag_of, kinds))
        detail = (
            f"{field} is a {getattr(model, 'tag', model.kind)} model, but must be one of: {wanted}"
        )
        raise Invalid("wrong_kind", detail, field=field)


def _tag(value: Any) -> str | None:
    if isinstance(value, str):
        return "reference"
    kind = value.get("kind") if isinstance(value, dict) else getattr(value, "kind", None)
    if kind == "affine" and "spread" in (value if isinstance(value, dict) else vars(value)):
        return WITH_A_SPREAD
    return kind if isinstance(kind, str) else None


_ByReference = Annotated[
    Label, AfterValidator(lambda ref: Reference(ref=ref)), PlainSerializer(str), Tag("reference")
]


class Given:
    """Marks a field that takes an id, a name, or the parameters of one of `kinds`."""

    def __init__(self, *kinds: type[Model]) -> None:
        self.kinds = kinds

    def __get_pydantic_core_schema__(self, _: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        choices = [Annotated[declared, Tag(tag_of(declared))] for declared in self.kinds]
        expected = ", ".join(dict.fromkeys(map(kind_of, self.kinds)))
        if "affine" in expected and WITH_A_SPREAD not in map(tag_of, self.kinds):
            expected = expected.replace(" affine,", " affine (with no spread),")
        by_kind = Discriminator(
            _tag,
            custom_error_type="unknown_kind",
            custom_error_message=f"give a model's id or name, or parameters of kind {expected}",
        )
        return handler.generate_schema(Annotated[reduce(or_, choices, _ByReference), by_kind])


@cache
def kinds_taken(holder: type[Frozen], field: str) -> Kinds:
    hint = get_type_hints(holder, include_extras=True)[field]
    marks = (mark for choice in (hint, *get_args(hint)) for mark in get_args(choice))
    return next(mark.kinds for mark in marks if isinstance(mark, Given))


def resolved(given: Model, look_up: Callable[[str], Model]) -> Model:
    """With stored models in place of references, and checked."""
    if isinstance(given, Reference):
        return look_up(given.ref)
    parents = {field: resolved(parent, look_up) for field, parent in parents_of(given).items()}
    for field, parent in parents.items():
        require_kind(parent, kinds_taken(type(given), field), field)
    model = given.model_copy(update=parents) if parents else given
    model.check()
    with np.errstate(all="ignore"):
        rate = model.highest_rate()
    if abs(rate) >= HIGH_RATE and not model.allow_high_rates:
        raise Invalid("high_rate", high_rate_message("a zero rate", rate), field="model")
    return model
