"""The range over which a fitted model has been checked against data."""

from app.core.schema import Frozen


class Coverage(Frozen):
    """What the data spanned. Prices beyond it carry a warning."""

    max_years: float | None = None
    min_coupon: float | None = None
    max_coupon: float | None = None
    issuer: str | None = None
    """If all the bonds had the same."""
