"""One day's credit fits, over a rate model as it stood on each date."""

from collections.abc import Sequence

from app.core.calibration.shared.daily import Days
from app.core.calibration.shared.market import Market, State, Timeline
from app.core.models.base import Model
from app.core.models.given import kinds_taken
from app.core.models.paths import prefixed
from app.core.models.rate_kinds import AnyRateModel
from app.core.schema import DEFAULT_MAX_AGE_DAYS, Count, Frozen, Notice


def averaged_parent(timeline: Timeline) -> list[Notice]:
    if timeline.sampling != "monthly_mean":
        return []
    message = "the parent's states are monthly means, not the market on the quotes' dates"
    return [Notice(code="averaged_state", message=message)]


class OverRates(Frozen):
    rates: AnyRateModel
    max_age_days: Count = DEFAULT_MAX_AGE_DAYS
    """How old a state of `rates` may be on a fitted date."""

    def rates_on(self, market: Market, day: int) -> Model:
        rates = market.parent("rates", *kinds_taken(type(self), "rates"))
        return rates.model_on(day, self.max_age_days, "rates")

    def with_rates(self, market: Market, days: Days) -> tuple[Days, Sequence[State]]:
        """The days on which `rates` has a state, and those states as a child holds them."""
        timeline = market.parents["rates"]
        days = days.keeping(lambda day: timeline.state_on(day.day, self.max_age_days) is not None)
        states = [timeline.state_on(targets.day, self.max_age_days) for targets in days.targets]
        return days, [prefixed("rates", state or {}) for state in states]
