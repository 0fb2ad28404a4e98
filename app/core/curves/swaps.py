"""Overnight-indexed swaps: their dates, their par rates on a curve, and the curve from them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from app.core.curves.interpolation import Interpolation, zero_rates_at
from app.core.curves.tenors import label_from_years
from app.core.dates.calendars import (
    CALENDARS,
    add_business_days,
    following,
    modified_following,
)
from app.core.dates.currencies import MARKETS, CurrencyMarket, SwapLags
from app.core.dates.days import DAYS_PER_YEAR, day_in_month, day_of_month, month_of
from app.core.errors import Invalid
from app.core.numerics.arrays import Bools, Floats, Ints, row_sums
from app.core.numerics.compiled import kernel


@dataclass(frozen=True)
class Swaps:
    """Their periods, flat. Times are years from the trade date.

    Both legs pay once a year, on dates that are adjusted by modified following.
    """

    offsets: Ints
    starts: Floats
    ends: Floats
    paid: Floats
    accruals: Floats

    @classmethod
    def until(cls, currency: str, today: int, days: Ints, business_days: Bools) -> "Swaps":
        """From spot to each unadjusted day. Periods run back from it: a short one is first."""
        market = MARKETS[currency]
        is_open = business_days[CALENDARS.index(market.calendar)]
        starts = np.full(len(days), _spot(is_open, today, _lags(market).spot))
        return cls._of(market, is_open, today, starts, days, np.zeros(len(days), bool))

    @classmethod
    def quoted(
        cls, currency: str, today: int, tenors: Sequence[float], business_days: Bools
    ) -> "Swaps":
        """`1D` is the overnight rate, from today. From a month's end, months run to their ends."""
        market = MARKETS[currency]
        is_open = business_days[CALENDARS.index(market.calendar)]
        spot = _spot(is_open, today, _lags(market).spot)
        is_last = month_of(add_business_days(is_open, spot, 1)) != month_of(spot)
        rows = []
        for label in map(label_from_years, tenors):
            count, unit = float(label[:-1]), label[-1]
            if not count.is_integer():
                detail = f"a swap runs for whole days, weeks or months, not {label}"
                raise Invalid("bad_tenors", detail, field="tenors")
            if unit in "MY":
                month = month_of(spot) + int(count) * (12 if unit == "Y" else 1)
                rows.append((spot, day_in_month(month, day_of_month(spot)), is_last))
            else:
                start = following(is_open, today) if label == "1D" else spot
                rows.append(
                    (
                        start,
                        following(is_open, start + int(count) * (7 if unit == "W" else 1)),
                        False,
                    )
                )
        starts, ends, month_end = np.array(rows, np.int64).T.copy()
        return cls._of(market, is_open, today, starts, ends, month_end.astype(bool))

    @classmethod
    def _of(
        cls,
        market: CurrencyMarket,
        is_open: Bools,
        today: int,
        starts: Ints,
        ends: Ints,
        month_end: Bools,
    ) -> "Swaps":
        offsets, days = _periods(is_open, starts, ends, month_end, _lags(market).payment)
        start, end, paid = (days - today) / DAYS_PER_YEAR
        return cls(offsets, start, end, paid, (days[1] - days[0]) / market.year)

    @property
    def last_payments(self) -> Floats:
        return self.paid[self.offsets[1:] - 1]

    def par_rates(self, log_discount: Callable[[Floats], Floats]) -> Floats:
        """The curve both projects the overnight rate and discounts."""
        logs = log_discount(np.concatenate([self.starts, self.ends, self.paid]))
        at_start, at_end, at_payment = logs.reshape(3, -1)
        discount = np.exp(at_payment)
        floating = row_sums(np.expm1(at_start - at_end) * discount, self.offsets)
        return floating / row_sums(self.accruals * discount, self.offsets)

    def bootstrap(self, rates: Floats, method: Interpolation) -> Floats:
        """The zero rates at `last_payments` that reprice `rates`, by Newton's method on all."""
        nodes, zeros, step = self.last_payments, np.log1p(rates), 1e-7
        if (np.diff(nodes) <= 0).any():
            detail = "two swaps end on the same day: leave one out with tenors"
            raise Invalid("bad_tenors", detail, field="tenors")

        def gaps(tried: Floats) -> Floats:
            return self.par_rates(lambda t: -t * zero_rates_at(t, nodes, tried, method)) - rates

        for _ in range(50):
            gap = gaps(zeros)
            if np.abs(gap).max() < 1e-13:
                return zeros
            slopes = np.array([gaps(zeros + bump) - gap for bump in step * np.eye(len(nodes))]).T
            if not np.isfinite(slopes).all():
                break
            zeros = zeros - np.clip(np.linalg.lstsq(slopes / step, gap)[0], -0.1, 0.1)
        detail = f"no curve reprices the swap rates {rates.round(6).tolist()}: correct them"
        raise Invalid("no_curve", detail)


def _lags(market: CurrencyMarket) -> SwapLags:
    assert market.swap_lags is not None
    return market.swap_lags


@kernel
def _spot(is_open: Bools, today: int, spot_days: int) -> int:
    return following(is_open, add_business_days(is_open, today, spot_days))


@kernel
def _periods(
    is_open: Bools, starts: Ints, ends: Ints, month_end: Bools, lag: int
) -> tuple[Ints, Ints]:
    """Offsets, and each period's start, end and payment day. A swap runs for a day at least."""
    days = np.empty((3, (np.abs(ends - starts) // 365 + 2).sum()), np.int64)
    offsets, count = np.zeros(len(ends) + 1, np.int64), 0
    for i, start in enumerate(starts):
        number = 31 if month_end[i] else day_of_month(ends[i])
        last, begin = month_of(ends[i]), start
        for years in range(max(last - month_of(start), 0) // 12, -1, -1):
            end = modified_following(is_open, day_in_month(last - 12 * years, number))
            if years and end <= begin:
                continue
            end = max(end, add_business_days(is_open, begin, 1))
            days[0, count], days[1, count] = begin, end
            days[2, count] = add_business_days(is_open, end, lag)
            begin, count = end, count + 1
        offsets[i + 1] = count
    return offsets, days[:, :count]
