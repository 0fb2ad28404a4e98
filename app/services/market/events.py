"""A history of events, as it bears on some bonds."""

from collections import defaultdict

from app.core.instruments.bonds.batch import BondBatch
from app.core.portfolio.life import NEVER, Lives
from app.core.schema import Fields
from app.services.histories.kinds.events import EVENTS
from app.services.market.snapshot import Snapshot
from app.store.histories import View

Subject = tuple[str | None, str | None, str | None]
"""An id, an issuer and a seniority."""


def lives_of(snapshot: Snapshot, view: View, batch: BondBatch) -> Lives:
    """A bond has the events of its id, of its issuer and seniority, and of its issuer.

    It defaults on the first of their dates, and the most specific of them gives its price. An
    issuer's event is not that of a bond which was issued after it, or repaid before it.
    """
    stored = sorted(EVENTS.storage.read(snapshot.connection, view).items())
    events: list[Fields] = [
        EVENTS.key_fields(key) | fields | {"day": day} for (day, key), fields in stored
    ]
    meant = snapshot.bonds.aliases_among({event["id"] for event in events if "id" in event})
    by_subject = defaultdict(list)
    for event in events:
        bond = meant.get(event["id"], event["id"]) if "id" in event else None
        by_subject[bond, event.get("issuer"), event.get("seniority")].append(event)

    defaults = dict[int, tuple[int, float]]()
    redemptions = dict[int, dict[int, tuple[float, float]]]()
    labels = (batch.label(name).tolist() for name in ("id", "issuer", "seniority"))
    spans = batch.terms["dated_date"].tolist(), batch.redemption_days.tolist()
    for row, (bond, issuer, rank, first, last) in enumerate(zip(*labels, *spans, strict=True)):
        subjects: list[Subject] = [(None, issuer, None), (None, issuer, rank), (bond, None, None)]
        for subject in filter(by_subject.__contains__, subjects):
            for event in reversed(by_subject[subject]):
                if subject[1] and not first <= event["day"] <= last:
                    continue
                if event["type"] == "default":
                    earlier = defaults[row][0] if row in defaults else last
                    defaults[row] = min(event["day"], earlier), event["price"]
                else:
                    paid = event.get("fraction", 1.0), event["price"]
                    redemptions.setdefault(row, {})[event["day"]] = paid

    lives = Lives.uneventful(len(batch), max(map(len, redemptions.values()), default=0))
    for row, (day, price) in defaults.items():
        lives.default_day[row], lives.recovery[row] = day, price
    for row, by_day in redemptions.items():
        end = NEVER if row in defaults else spans[1][row]
        for place, day in enumerate(sorted(day for day in by_day if day < end)):
            lives.redemption_days[row, place] = day
            lives.fractions[row, place], lives.prices[row, place] = by_day[day]
    return lives
