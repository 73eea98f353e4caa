"""Records each start command before it is sent, so that its try is known whatever is lost later."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import msgspec
from sqlalchemy import ColumnElement, Connection, delete, func, insert, select, update

from eegd.console.collector.decoding import is_name
from eegd.console.programme import merged, register
from eegd.console.storage import tables
from eegd.console.storage.database import Database
from eegd.errors import EegdError
from eegd.hearing.protocols import newborn_screens
from eegd.patients import exact_id
from eegd.telemetry.commands import Reply

_STARTS_WITHIN_S = (-2, 35)
"""When a test begins, counted from its command's time. A device refuses one that is 30 s old."""

_tests = tables.tests
_IS_UNANSWERED = _tests.c.answer == "none"


class _Started(msgspec.Struct):
    """When a result of any kind says that its test began."""

    started: float | None = None


@dataclass(frozen=True, kw_only=True)
class StartedTest:
    """A start command, and who gave it."""

    device: str
    command_id: str
    protocol: str
    ear: str
    patient: str
    simulated: bool
    actor: str
    at_s: float
    command_s: float
    """The command's `time`: the present by the device's clock."""


def begin(database: Database, start: StartedTest) -> None:
    """Record a start that is about to be sent. Raises `EegdError` if the baby may not have it."""
    row = asdict(start) | {"patient": exact_id(start.patient), "answer": "none"}
    row["test_id"] = row.pop("command_id")
    with database.write_in_turn() as connection:
        is_screen = start.protocol in newborn_screens()
        named = register.ids_of(connection, [start.patient] * is_screen, start.simulated)
        ids = merged.present_ids(connection, named.values())
        if not all(e.standing.allows_screen(start.at_s) for e in register.load(connection, ids)):
            raise EegdError("no test was started")
        connection.execute(insert(_tests), row | {"after_entry": register.last_entry(connection)})
        register.refresh(connection, ids)


def take_reply(database: Database, device: str, reply: Reply) -> None:
    """Name the test that a start began, or forget a start that was refused.

    A reply to any other command changes nothing.
    """
    is_own = (_tests.c.device == device) & (_tests.c.test_id == reply.id) & _IS_UNANSWERED
    with database.read() as connection:
        if not is_name(reply.id or "") or not connection.scalar(select(func.count()).where(is_own)):
            return
    with database.write_in_turn() as connection:
        if reply.ok and is_name(reply.test_id or ""):
            _name(connection, is_own, device, reply.test_id or "", "named")
        elif not reply.ok and "repeated" not in (reply.error or ""):  # The first copy may have run.
            _forget(connection, is_own)


def give_up_waiting(database: Database, start: StartedTest) -> None:
    """No reply has come in time. The test may be running, so its baby needs a record."""
    with database.write_in_turn() as connection:
        is_own = (_tests.c.device == start.device) & (_tests.c.test_id == start.command_id)
        _refresh(connection, connection.execute(select(_tests).where(is_own)).all(), opens=True)


def unanswered(connection: Connection) -> dict[str, float]:
    """For each device that has not answered a start, the time of the newest such start."""
    newest = select(_tests.c.device, func.max(_tests.c.at_s)).where(_IS_UNANSWERED)
    return {row[0]: row[1] for row in connection.execute(newest.group_by(_tests.c.device))}


def never_ran(connection: Connection, device: str, from_s: float, to_s: float) -> None:
    """Forget the unanswered starts that can have left no result which the console lacks.

    Call it when the device was idle at `to_s`, and all that it has stored since `from_s` is here.
    """
    is_covered = _tests.c.at_s.between(from_s, to_s - _STARTS_WITHIN_S[1])
    _forget(connection, (_tests.c.device == device) & _IS_UNANSWERED & is_covered)


def match_results(connection: Connection, results: Sequence[Any]) -> None:
    """Give each new result the unanswered start that fits its device, id and time, if any."""
    devices = {row.device for row in results}
    waiting = select(_tests).where(_IS_UNANSWERED, _tests.c.device.in_(devices))
    for start in connection.execute(waiting.order_by(_tests.c.at_s)).all():
        asked = (start.device, start.protocol, start.patient)
        for row in results:
            if (row.device, row.protocol, exact_id(row.patient or "")) == asked and _fits(
                start, row
            ):
                is_own = (_tests.c.device == start.device) & (_tests.c.test_id == start.test_id)
                _name(connection, is_own, row.device, row.test_id, "matched")


def was_started(
    connection: Connection, device: str, result: Any, sent_s: float, since_s: float
) -> bool:
    """Whether a console has started this result's test since a time. `sent_s` is by the device."""
    own = select(_tests).filter_by(device=device, patient=exact_id(result.patient or ""))
    return any(
        start.test_id == result.test_id
        or (start.answer == "none" and _began_in_time(start, result.started or sent_s))
        for start in connection.execute(own.where(_tests.c.at_s > since_s)).all()
    )


def _fits(start: Any, result: Any) -> bool:
    started_s = msgspec.json.decode(result.payload, type=_Started).started
    return _began_in_time(start, started_s or result.device_s)


def _began_in_time(start: Any, started_s: float) -> bool:
    after_s = started_s - start.command_s
    return bool(_STARTS_WITHIN_S[0] <= after_s <= _STARTS_WITHIN_S[1])


def _name(
    connection: Connection, is_own: ColumnElement[bool], device: str, test_id: str, answer: str
) -> None:
    """Put a test's id in place of its command's, unless another start has that test already."""
    is_named = (_tests.c.device == device) & (_tests.c.test_id == test_id)
    if not connection.scalar(select(func.count()).where(is_named)):
        connection.execute(update(_tests).where(is_own).values(test_id=test_id, answer=answer))
        _refresh(connection, connection.execute(select(_tests).where(is_named)).all(), opens=True)


def _forget(connection: Connection, is_own: ColumnElement[bool]) -> None:
    if rows := connection.execute(select(_tests).where(is_own)).all():
        connection.execute(delete(_tests).where(is_own))
        _refresh(connection, rows, opens=False)


def _refresh(connection: Connection, starts: Sequence[Any], opens: bool) -> None:
    """Refresh the records of these starts' babies, and those that hold their tests."""
    find, results = register.open_records if opens else register.ids_of, tables.results
    for row in starts:
        if row.protocol in newborn_screens():
            is_its = (results.c.device == row.device) & (results.c.test_id == row.test_id)
            holders = connection.scalars(select(results.c.baby_id).where(is_its))
            named = find(connection, [row.patient], row.simulated).values()
            register.refresh(connection, {*filter(None, holders), *named})
