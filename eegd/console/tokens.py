"""Programs' bearer tokens: each has a name, scopes and perhaps sites. Only its hash is stored."""

import re
import secrets
import time
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection, insert, select, update

from eegd.console.accounts import digest_of, sites_in, stored_sites
from eegd.console.storage.database import Database
from eegd.console.storage.sites import Sites
from eegd.console.storage.tables import tokens
from eegd.errors import EegdError


@dataclass(frozen=True)
class Scope:
    """A part of the API. A route asks for one with the access `api:NAME`."""

    meaning: str
    role: str
    """The least role with which a person who is logged in may use it too."""


SCOPES = {
    "results": Scope("reads verdicts and audiograms", "screener"),
    "babies": Scope("reads each baby's state and next step, and the due list", "screener"),
    "fhir": Scope("reads results as FHIR, with each baby's name and date of birth", "screener"),
    "births": Scope("adds births", "screener"),
    "metrics": Scope("reads the metrics, which hold no patient id", "viewer"),
}

_PREFIX = "eegd_"
"""So that a token in a file or a log can be told for what it is."""

_USE_NOTED_EVERY_S = 600
_IS_IN_FORCE = tokens.c.revoked_s.is_(None)


@dataclass(frozen=True)
class Token:
    """A token, less its secret."""

    digest: str
    name: str
    scopes: tuple[str, ...]
    sites: Sites
    actor: str
    at_s: float
    used_s: float | None
    revoked_s: float | None


def make(database: Database, name: str, scopes: Collection[str], sites: Sites, actor: str) -> str:
    """Make a token, and return its secret, which cannot be had again."""
    if not re.fullmatch(r"\w[\w.@-]{0,63}", name):
        raise EegdError("a token's name has up to 64 letters, digits and . @ - _, and no space")
    if not scopes or not SCOPES.keys() >= set(scopes):
        raise EegdError(f"a token needs one or more of the scopes {', '.join(SCOPES)}")
    secret, name = _PREFIX + secrets.token_urlsafe(32), name.casefold()
    row = {"digest": digest_of(secret), "name": name, "scopes": " ".join(scopes), "actor": actor}
    with database.write_in_turn() as connection:
        if connection.execute(select(tokens).where(tokens.c.name == name, _IS_IN_FORCE)).first():
            raise EegdError(f"a token is already called {name}")
        connection.execute(
            insert(tokens).values(sites=stored_sites(sites), at_s=time.time(), **row)
        )
    return secret


def revoke(database: Database, digest: str) -> None:
    """End a token at once. It stays on the list, and no restore brings it back."""
    with database.write() as connection:
        own = update(tokens).where(tokens.c.digest == digest, _IS_IN_FORCE)
        connection.execute(own.values(revoked_s=time.time()))


def every(database: Database) -> list[Token]:
    """Those in force by name, and then those that are revoked."""
    query = select(tokens).order_by(~_IS_IN_FORCE, tokens.c.name, tokens.c.at_s)
    with database.read() as connection:
        return [_token(connection, row) for row in connection.execute(query).all()]


def use(database: Database, secret: str) -> Token | None:
    """The token in force that has this secret, if any. Its use is noted."""
    if not secret.startswith(_PREFIX):
        return None
    is_own, now_s = tokens.c.digest == digest_of(secret), time.time()
    with database.read() as connection:
        row = connection.execute(select(tokens).where(is_own, _IS_IN_FORCE)).first()
        token = _token(connection, row) if row else None
    if token and (token.used_s or 0) < now_s - _USE_NOTED_EVERY_S:
        with database.write(durable=False) as connection:
            connection.execute(update(tokens).where(is_own).values(used_s=now_s))
    return token


def _token(connection: Connection, row: Any) -> Token:
    read = {"scopes": tuple(row.scopes.split()), "sites": sites_in(connection, row.sites)}
    return Token(**row._asdict() | read)
