"""Terms as a table has them, with a column for each field of a record."""

from collections.abc import Container

from app.core.instruments.bonds.columns import NESTED
from app.core.schema import Fields


def absent_columns(names: Container[str | None]) -> list[str]:
    """Those that a table of terms must have, given the ones that it has."""
    in_place = {"coupon": ("floating_index", "convention"), "maturity": ("perpetual",)}
    return [
        name
        for name, others in in_place.items()
        if not any(one in names for one in (name, *others))
    ]


def with_records(terms: Fields) -> Fields:
    """With `make_whole_spread`, `floating_margin` and their like inside their records."""
    for record in NESTED:
        if flat := [name for name in terms if name.startswith(f"{record}_")]:
            parts = {name.removeprefix(f"{record}_"): terms[name] for name in flat}
            terms = {name: terms[name] for name in terms if name not in flat} | {record: parts}
    return terms
