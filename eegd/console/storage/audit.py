"""The audit log: who did or read what."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from sqlalchemy import ColumnElement, Connection, Row, Text, func, insert, select, update

from eegd.console.storage import tables
from eegd.console.storage.database import Database
from eegd.patients import exact_id

_AT_ONCE = 2000

_audit, _babies = tables.audit, tables.babies
_ENTRIES = select(_audit, _babies.c.patient).outerjoin(_babies, _babies.c.id == _audit.c.baby_id)


@dataclass(frozen=True)
class Filter:
    """Which entries are wanted. A field at its default matches all."""

    actor: str = ""
    """A person's name, or a token's."""
    action: str = ""
    patient: str = ""
    """A whole id. It finds the entries about that record, and any that hold it as a word."""
    device: str = ""
    from_s: float | None = None
    to_s: float | None = None

    def conditions(self) -> Iterator[ColumnElement[bool]]:
        if self.actor:
            yield _audit.c.actor.in_([self.actor, f"(token {self.actor})"])
        if self.action:
            yield _audit.c.action == self.action
        if self.patient:
            words: Any = " " + _audit.c.detail + " "
            patient = wanted = exact_id(self.patient)
            for mark in ",:=":
                words, wanted = (
                    func.replace(words, mark, " ", type_=Text),
                    wanted.replace(mark, " "),
                )
            yield (_babies.c.patient == patient) | words.icontains(f" {wanted} ", autoescape=True)
        if self.device:
            yield _audit.c.device == self.device
        if self.from_s is not None:
            yield _audit.c.at_s >= self.from_s
        if self.to_s is not None:
            yield _audit.c.at_s <= self.to_s


_EVERYTHING = Filter()


def record(
    database: Database,
    *,
    actor: str,
    address: str,
    action: str,
    device: str | None,
    detail: str,
    outcome: str,
    baby_id: int | None = None,
) -> int:
    """Add an entry and return its id. Call it before acting, so that nothing goes unrecorded."""
    entry = insert(_audit).values(
        at_s=time.time(),
        actor=actor,
        address=address,
        action=action,
        device=device,
        detail=detail.replace("\0", "\ufffd"),
        outcome=_storable(outcome),
        baby_id=baby_id,
    )
    with database.write() as connection:
        return int(connection.execute(entry.returning(_audit.c.id)).scalar_one())


def set_outcome(database: Database, entry: int, outcome: str) -> None:
    """Replace an entry's outcome, once that is known."""
    with database.write() as connection:
        own = update(_audit).where(_audit.c.id == entry)
        connection.execute(own.values(outcome=_storable(outcome)))


def entries(
    database: Database, limit: int, offset: int, wanted: Filter = _EVERYTHING
) -> list[Row[Any]]:
    """Entries, newest first, each with the `patient` of the record that it is about."""
    newest = _ENTRIES.where(*wanted.conditions()).order_by(_audit.c.id.desc())
    with database.read() as connection:
        return list(connection.execute(newest.limit(limit).offset(offset)))


def batches(database: Database, wanted: Filter) -> Iterator[list[Row[Any]]]:
    """All the wanted entries, oldest first. No connection is held between batches."""
    query, after = _ENTRIES.where(*wanted.conditions()).order_by(_audit.c.id).limit(_AT_ONCE), 0
    while True:
        with database.read() as connection:
            if not (rows := list(connection.execute(query.where(_audit.c.id > after)))):
                return
        yield rows
        after = rows[-1].id


def actions(database: Database) -> list[str]:
    with database.read() as connection:
        return sorted(connection.scalars(select(_audit.c.action).distinct()))


def carry_entries(old: Connection, new: Connection) -> None:
    """Add to the restored database `new` what has been audited since its backup was made."""
    since_s = new.scalar(select(func.max(_audit.c.at_s))) or 0
    later = select(*(c for c in _audit.c if c.name != "id")).where(_audit.c.at_s > since_s)
    found = old.execute(later.order_by(_audit.c.id).execution_options(yield_per=_AT_ONCE))
    for rows in found.mappings().partitions():
        new.execute(insert(_audit), list(map(dict, rows)))


def babies_of(database: Database, actor: str, action: str, since_s: float) -> set[int]:
    """The babies to whom someone has done this since a time."""
    own = select(_audit.c.baby_id).filter_by(actor=actor, action=action)
    with database.read() as connection:
        return set(connection.scalars(own.where(_audit.c.at_s > since_s)))


def has_named(connection: Connection, device: str, patient: str, since_s: float) -> bool:
    """Whether someone has told a monitor since a time that its patient is this one."""
    is_named = _audit.c.detail.endswith(f" {patient}", autoescape=True)
    own = select(_audit.c.id).where(_audit.c.action.in_(("admit", "correct")), is_named)
    return bool(connection.scalar(own.where(_audit.c.device == device, _audit.c.at_s > since_s)))


def last_s(database: Database, action: str) -> float | None:
    """When this was last done, if ever."""
    with database.read() as connection:
        at_s = connection.scalar(select(func.max(_audit.c.at_s)).filter_by(action=action))
    return None if at_s is None else float(at_s)


def _storable(outcome: str) -> str:
    """Shorten an outcome, which may be a device's words, and replace NULs for PostgreSQL."""
    return outcome[:500].replace("\0", "\ufffd")
