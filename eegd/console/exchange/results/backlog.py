"""Reads the queue of results for people: what waits, what was refused, and what is held back."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from sqlalchemy import ColumnElement, Connection, func, select

from eegd.console.exchange.results.queue import report_in
from eegd.console.exchange.results.report import Report
from eegd.console.programme.record import Attempt
from eegd.console.programme.register import Baby
from eegd.console.storage import tables
from eegd.console.storage.database import Database
from eegd.hearing.protocols import newborn_screens

TITLES = {"hl7": "the HL7 receiver", "fhir": "the FHIR server"}

_outgoing, _results, _babies = tables.outgoing, tables.results, tables.babies

_OPEN = ("waiting", "refused")
_IS_OPEN = _outgoing.c.state.in_(_OPEN)
_IS_IN = {
    "waiting": _IS_OPEN & (_outgoing.c.refusals == 0),
    "refused": _IS_OPEN & (_outgoing.c.refusals > 0),
    "held": _outgoing.c.state == "held",
    "sent": _outgoing.c.state == "sent",
}
"""To a person, a refused report stays so while it is being tried again."""


@dataclass(frozen=True)
class Backlog:
    """One destination's reports, counted."""

    name: str
    waiting: int
    oldest_s: float | None
    """Since when the oldest of those has waited."""
    refused: int
    held: int
    without_id: int
    uncompared: int
    """Records that have changed. They gather here while no console has this destination set."""


@dataclass(frozen=True)
class Line:
    """One report in a list."""

    row: Any
    report: Report

    @property
    def state(self) -> str:
        is_retried = self.row.state == "waiting" and self.row.refusals
        return "refused" if is_retried else str(self.row.state)


def names(connection: Connection) -> list[str]:
    """Every destination that was ever set."""
    known = set(connection.scalars(select(tables.destinations.c.name)))
    return [name for name in TITLES if name in known]


def backlog_of(connection: Connection, name: str) -> Backlog:
    def counted(state: str) -> Any:
        figures = select(func.count(), func.min(_outgoing.c.queued_s))
        return connection.execute(figures.where(*_of(name, state))).one()

    waiting, oldest_s = counted("waiting")
    marks = select(func.count()).select_from(tables.outgoing_marks).filter_by(destination=name)
    nameless = select(func.count()).select_from(_without_id(name).subquery())
    return Backlog(
        name=name,
        waiting=waiting,
        oldest_s=oldest_s,
        refused=counted("refused")[0],
        held=counted("held")[0],
        without_id=connection.execute(nameless).scalar_one(),
        uncompared=connection.execute(marks).scalar_one(),
    )


def lines(connection: Connection, name: str, state: str, limit: int, offset: int = 0) -> list[Line]:
    """The oldest reports in a state, or the newest of those that were sent. Each has `baby_id`."""
    is_real = (_babies.c.patient == _outgoing.c.patient) & ~_babies.c.simulated
    own = select(_outgoing, _babies.c.id.label("baby_id")).outerjoin(_babies, is_real)
    own = own.where(*_of(name, state))
    own = own.order_by(_outgoing.c.id.desc() if state == "sent" else _outgoing.c.id)
    return [Line(e, report_in(e)) for e in connection.execute(own.limit(limit).offset(offset))]


def without_id(connection: Connection, name: str, limit: int, offset: int = 0) -> list[Any]:
    """The newest tests that cannot go out until someone says whose they are."""
    newest = _without_id(name).order_by(func.max(_results.c.id).desc())
    return list(connection.execute(newest.limit(limit).offset(offset)))


def count_sent(connection: Connection, name: str) -> int:
    return connection.execute(select(func.count()).where(*_of(name, "sent"))).scalar_one()


class Delivery:
    """What has become of one baby's tests, at each destination."""

    def __init__(self, database: Database, baby: Baby) -> None:
        self._last: dict[tuple[str, str, str], Line] = {}
        self._after: dict[str, int] = {}
        if baby.simulated:
            return
        own = select(_outgoing).filter_by(patient=baby.patient)
        own = own.where(_outgoing.c.state != "replaced").order_by(_outgoing.c.id)
        with database.read() as connection:
            destinations = connection.execute(select(tables.destinations))
            self._after = {row.name: row.after_result for row in destinations}
            for row in connection.execute(own):
                before = self._last.get(key := (row.destination, row.device, row.test_id))
                # That the hospital still has a result matters more than why it should not.
                if not (row.state == "held" and before and before.state in _OPEN):
                    self._last[key] = Line(row, report_in(row))

    def of(self, test: Attempt) -> Iterator[tuple[str, Line | None, bool]]:
        """Each destination's title, its last report of a test, and whether the test is too old."""
        for name, after in sorted(self._after.items(), reverse=True):
            line = self._last.get((name, test.device, test.test_id))
            yield TITLES[name], line, line is None and test.last.arrival <= after

    @property
    def owed_withdrawals(self) -> list[str]:
        """The titles of those that have yet to accept a withdrawal."""
        owed = (e for e in self._last.values() if e.state in _OPEN)
        return sorted({TITLES[e.row.destination] for e in owed if e.report.outcome == "withdrawn"})


def _of(name: str, state: str) -> tuple[ColumnElement[bool], ...]:
    return _outgoing.c.destination == name, _IS_IN[state]


def _without_id(name: str) -> Any:
    after = select(tables.destinations.c.after_result).filter_by(name=name).scalar_subquery()
    test = _results.c["device", "test_id"]
    return (
        select(*test, func.max(_results.c.heard_s).label("heard_s"))
        .where(_results.c.baby_id.is_(None), _results.c.id > after, ~_results.c.simulated)
        .where(_results.c.protocol.in_(newborn_screens()))
        .group_by(*test)
    )
