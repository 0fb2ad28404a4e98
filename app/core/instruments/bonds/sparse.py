"""A declared type that is cheap to validate when most of its many fields are left out."""

from collections.abc import Hashable
from typing import Any, NotRequired, Self, cast, get_type_hints

from pydantic import GetCoreSchemaHandler, with_config
from pydantic_core import CoreSchema, core_schema, to_jsonable_python
from typing_extensions import TypedDict

from app.core.schema import Frozen, adapter_for


class Sparse:
    """The base of a frozen dataclass whose instances hold only the fields that were given.

    The class holds the defaults. A pydantic model would copy them into each instance, which for a
    book of bonds takes longer than pricing it.
    """

    __pydantic_config__ = Frozen.model_config

    @classmethod
    def of(cls, fields: Any) -> Self:
        """Validated; raises pydantic's ValidationError."""
        valid: Self = adapter_for(cast(Hashable, cls)).validate_python(fields)
        return valid

    @classmethod
    def holding(cls, values: dict[str, Any]) -> Self:
        """Of values that are already valid."""
        instance = object.__new__(cls)
        object.__setattr__(instance, "__dict__", values)
        return instance

    @classmethod
    def checked(cls, values: dict[str, Any]) -> "Sparse":
        """Of values that are each valid. A subclass may refuse them together."""
        return cls.holding(values)

    def stated(self) -> dict[str, Any]:
        """The fields that differ from their defaults, as JSON values."""
        changed = {k: v for k, v in vars(self).items() if v != getattr(type(self), k, ...)}
        return dict(to_jsonable_python(changed, exclude_none=True))

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        fields = {
            name: NotRequired[hint] if hasattr(cls, name) else hint
            for name, hint in get_type_hints(cls, include_extras=True).items()
        }
        given = with_config(cls.__pydantic_config__)(TypedDict("Given", fields))  # type: ignore[operator]
        sparse = core_schema.no_info_after_validator_function(
            cls.checked, handler.generate_schema(given)
        )
        # The dataclass's own schema still serves for JSON Schema.
        whole = handler(source)
        return core_schema.json_or_python_schema(whole, sparse)
