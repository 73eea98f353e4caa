"""Cuts a device off, and sets aside the results that can no longer be believed."""

import contextlib
import time
from dataclasses import dataclass, field
from datetime import date, datetime

from sqlalchemy import Connection, insert, select, update

from eegd.console.operation.calls import BrokerAwayError
from eegd.console.operation.enrolment import withdraw
from eegd.console.operation.folder import ServerFolder
from eegd.console.operation.logins import Logins
from eegd.console.programme import aside, register
from eegd.console.programme.pathway import PASSED
from eegd.console.programme.register import Baby
from eegd.console.storage import tables
from eegd.console.storage.database import Database
from eegd.console.storage.results import IS_ASIDE
from eegd.errors import EegdError

_enrolled, _results, _babies = tables.enrolled, tables.results, tables.babies


@dataclass(frozen=True)
class Revoked:
    """What a revocation did, or in a trial would do."""

    tests: int = 0
    """How many more tests it set aside."""
    due_again: list[Baby] = field(default_factory=list)
    """The babies who were owed no screen before, and are now."""


def parse_since(text: str) -> float:
    """A day, from its start, or a day and a time. Both are in the console's time zone."""
    try:
        since_s = datetime.fromisoformat(text.strip()).timestamp()
    except (ValueError, OverflowError, OSError):
        raise EegdError(f"{text[:40]!r} is no date of the form {date.today()}") from None
    if since_s > time.time():
        raise EegdError(f"{text} is in the future, so nothing would be set aside")
    return since_s


def revoke(
    database: Database, device: str, since_s: float | None, actor: str, is_trial: bool = False
) -> Revoked:
    """Record that a device is revoked. Then call `cut_off`. A trial changes nothing.

    Whatever still arrives from it is set aside, and with `since_s` so is all since then. A device
    may be revoked again, to set aside more.
    """
    with database.write_in_turn() as connection:
        _check_known(connection, device)
        mark_revoked(connection, device, since_s, actor)
        revoked = set_aside(connection, actor)
        if is_trial:
            connection.rollback()
    return revoked


def mark_revoked(connection: Connection, device: str, since_s: float | None, actor: str) -> None:
    now_s, own = time.time(), _enrolled.c.device == device
    withdraw(connection, device, now_s)
    if connection.execute(select(_enrolled).where(own)).first() is None:
        connection.execute(insert(_enrolled).values(device=device, serial="", at_s=now_s))
    first = update(_enrolled).where(own, _enrolled.c.revoked_s.is_(None))
    connection.execute(first.values(revoked_s=now_s))
    distrust = {"device": device, "at_s": now_s, "actor": actor}
    distrust["since_s"] = now_s if since_s is None else since_s
    connection.execute(insert(tables.distrusted), distrust)


def set_aside(connection: Connection, actor: str) -> Revoked:
    """Set aside every stored test that falls in a time of distrust, and judge its baby afresh."""
    rows, due_again = aside.apply(connection), []
    ids = sorted(aside.note(connection, rows, actor))
    for first in range(0, len(ids), register.AT_ONCE):
        some = ids[first : first + register.AT_ONCE]
        before = select(_babies.c.id, _babies.c.state).where(_babies.c.id.in_(some))
        states = {row.id: row.state for row in connection.execute(before)}
        for baby in register.refresh(connection, some):
            if states[baby.id] in PASSED and not baby.standing.has_passed:
                due_again.append(baby)
    return Revoked(len({(row.device, row.test_id) for row in rows}), due_again)


def cut_off(folder: ServerFolder, device: str) -> str | None:
    """End the device's connection and login at the broker, or else say why that was not done."""
    if not folder.is_set_up:
        return (
            "this fleet's broker was set up by hand, so delete the device's login there, and put "
            "any certificate of its own in the broker's crlfile"
        )
    try:
        with contextlib.closing(Logins(folder)) as logins:
            logins.cut_off(device)
    except BrokerAwayError as error:
        return f"{error}; the console cuts the device off as soon as it reaches the broker"
    return None


def still_due(database: Database, device: str) -> list[Baby]:
    """The babies who have a pass from this device that is set aside, and are still owed a step."""
    passed = select(_results.c.baby_id).where(
        _results.c.device == device, _results.c.outcome == "pass", IS_ASIDE
    )
    owed = select(_babies.c.id).where(_babies.c.id.in_(passed), _babies.c.due.is_not(None))
    with database.read() as connection:
        ids = connection.scalars(owed.where(_babies.c.state != "review")).all()
    return sorted(register.babies(database, ids).values(), key=lambda baby: baby.patient)


def _check_known(connection: Connection, device: str) -> None:
    for table in (tables.device_sites, _enrolled, tables.latest, _results):
        if connection.execute(select(table.c.device).filter_by(device=device).limit(1)).first():
            return
    raise EegdError(f"the fleet has no device {device[:64]!r}; see eegd fleet list")
