"""API keys. They are long and random, so one round of SHA-256 is all the hashing they need."""

import hashlib
import re
import secrets
from collections.abc import Sequence
from typing import Literal, NamedTuple

from sqlalchemy import select

from app.core.errors import Conflict, Invalid, NotFound
from app.services.context import Context
from app.store.database import Record
from app.store.tables import keys, now

Scope = Literal["read", "write", "approve"]
KEY_CACHE_SECONDS = 0.25
"""How long an API process may go on with the keys that it last read."""


class Key(NamedTuple):
    name: str
    scope: Scope


def digest(secret: str) -> str:
    return hashlib.sha256(secret.encode()).hexdigest()


def create_key(context: Context, name: str, scope: Scope) -> str:
    if not re.fullmatch(r"[\w.@-]{1,100}", name):
        raise Invalid("invalid_request", "a key's name is up to 100 letters, digits and _ . @ -")
    secret = f"obk_{secrets.token_urlsafe(32)}"
    with context.database.write("keys") as connection:
        if connection.scalar(select(keys.c.name).where(keys.c.name == name)):
            raise Conflict("key_exists", f"a key named {name} exists; names are never reused")
        connection.execute(keys.insert(), {"name": name, "scope": scope, "digest": digest(secret)})
    return secret


def adopt_first_key(context: Context) -> None:
    """Store OBLIGOR_FIRST_KEY as the write key `first`, if no key was ever made."""
    if first := context.settings.first_key:
        with context.database.write("keys") as connection:
            if not connection.scalar(select(keys.c.name).limit(1)):
                row = {
                    "name": "first",
                    "scope": "write",
                    "digest": digest(first.get_secret_value()),
                }
                connection.execute(keys.insert(), row)


def revoke_key(context: Context, name: str) -> None:
    with context.database.write() as connection:
        update = keys.update().where(keys.c.name == name, keys.c.revoked_at.is_(None))
        if not connection.execute(update.values(revoked_at=now())).rowcount:
            raise NotFound("unknown_key", f"no key named {name} is in force")


def list_keys(context: Context) -> Sequence[Record]:
    with context.database.read() as connection:
        return connection.execute(select(keys).order_by(keys.c.created_at)).all()


def keys_in_force(context: Context) -> dict[str, Key] | None:
    """By digest. None if no key was ever made: revoking the last one does not open the service."""
    rows = list_keys(context)
    return {r.digest: Key(r.name, r.scope) for r in rows if r.revoked_at is None} if rows else None
