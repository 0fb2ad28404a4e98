"""The range over which a fitted model has been checked against data."""

from typing import Any

from app.core.schema import Frozen, Notice

_SLACK_YEARS = 0.1
"""A new 30-year bond is a little longer than a 30-year curve."""


class Coverage(Frozen):
    """What the data spanned. Prices beyond it carry a warning."""

    max_years: float | None = None
    min_coupon: float | None = None
    max_coupon: float | None = None
    issuer: str | None = None
    """If all the bonds had the same."""


def beyond_curve(reach: float, years: Any) -> tuple[Any, Notice]:
    """Whether each time is past a default-free curve's reach, and the warning if it is."""
    message = f"the default-free curve ends at {reach:.3g} years, and is extrapolated beyond that"
    return years > reach + _SLACK_YEARS, Notice(code="beyond_curve", message=message)


def warnings_beyond_curve(reach: float, longest: float | None) -> list[Notice]:
    is_beyond, notice = beyond_curve(reach, longest or 0.0)
    return [notice] if is_beyond else []
