"""A stored quote: a price, or a yield or a spread as a dealer sends it."""

from typing import Literal, NamedTuple, get_args

Prices = tuple[float, float | None, float | None]
"""The clean price, and the bid and ask whose mid it is."""
RateName = Literal["yield", "yield_to_worst", "discount_margin", "benchmark_spread"]
RATE_NAMES: tuple[RateName, ...] = get_args(RateName)


class RateQuote(NamedTuple):
    quoted_as: RateName
    rate: float
    benchmark_bond: str | None = None
    """The bond in the same history whose yield a `benchmark_spread` is over."""


StoredQuote = Prices | RateQuote


def is_crossed(quote: StoredQuote) -> bool:
    if isinstance(quote, RateQuote):
        return False
    _, bid, ask = quote
    return bool(bid and ask and bid > ask)
