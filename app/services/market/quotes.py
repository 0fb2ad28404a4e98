"""Bonds' stored quotes, whichever of their ids they were stored under."""

from collections.abc import Collection

from app.services.bonds.identity import Identity
from app.services.histories.kinds.quotes import QUOTES
from app.store.histories import Key, View


def clean_prices(identity: Identity, view: View, ids: Collection[str]) -> dict[Key, float]:
    """By day and bond."""
    return QUOTES.storage.of_bonds(identity.connection, view, identity.names_of(ids))


def quoted_bonds(identity: Identity, view: View) -> set[str]:
    return set(identity.ids_of(QUOTES.storage.names(identity.connection, view)))


def last_quoted(identity: Identity, view: View, ids: Collection[str]) -> dict[str, int]:
    """The day of each bond's last quote."""
    meant = identity.names_of(ids)
    days = QUOTES.storage.last_days(identity.connection, view, meant)
    return {meant[name]: days[name] for name in sorted(days, key=days.__getitem__)}
