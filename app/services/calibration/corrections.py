"""Whether a filter's remembered state rests on data that has been corrected since."""

import json

from app.core.dates.days import iso
from app.core.errors import listed
from app.core.schema import Notice
from app.services.bonds.identity import Identity
from app.services.calibration.pins import Pins
from app.services.histories.kinds.quotes import QUOTES
from app.store import models
from app.store.histories import View


def changes_since(identity: Identity, model_id: str, seen: View, pins: Pins) -> list[Notice]:
    """`seen` has the dates that the model has filtered, at today's revision.

    A model that had the warning passes it on, since its state is as stale as its parent's was.
    """
    model = models.get(identity.connection, model_id)
    request, then = json.loads(model.request or "{}"), json.loads(model.inputs)
    changed = {}
    if request.get("quotes") == seen.name:
        meant, revision = identity.names_of(pins.bonds), then["revisions"]["quotes"]
        days = QUOTES.storage.changed_since(identity.connection, seen, revision, meant)
        changed = {meant[name]: f"quote of {iso(day)}" for name, day in days.items()}
    for bond, version in then.get("bonds", {}).items():
        if pins.bonds.get(bond, version) != version:
            changed[bond] = "terms"
    if not changed:
        return [
            Notice(**one) for one in json.loads(model.warnings) if one["code"] == "history_changed"
        ]
    what = listed([f"{bond} ({change})" for bond, change in sorted(changed.items())], 3)
    message = (
        f"{what} changed after the state of {iso(seen.last)} was made, and the marks do not "
        "reflect that: give the history's first date as start"
    )
    return [Notice(code="history_changed", message=message)]
