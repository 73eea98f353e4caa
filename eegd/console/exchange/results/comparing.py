"""Queues the difference between babies' records and what a destination has been sent.

Nothing else adds to the queue. Whatever changes a record only marks it (`storage.outgoing`), so a
move, a merge, a revocation and a restore all come out as the corrections that they call for.
"""

import secrets
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import Any, TypeAlias

import msgspec
from sqlalchemy import Connection, delete, insert, select, update

from eegd.console.exchange.results import reporting
from eegd.console.exchange.results.queue import report_in
from eegd.console.exchange.results.report import Report, short_hash
from eegd.console.exchange.results.reporting import Wanted
from eegd.console.programme import register
from eegd.console.programme.record import Attempt
from eegd.console.storage import tables

AT_ONCE = 100
"""Records in one transaction: few enough that a verdict never waits long."""

_Test: TypeAlias = tuple[str, str]

_babies, _results = tables.babies, tables.results
_marks, _outgoing = tables.outgoing_marks, tables.outgoing


def compare_some(connection: Connection, destination: str, now_s: float) -> bool:
    """Compare some marked records, and say if there were any. Call it in `write_in_turn`."""
    is_own = _marks.c.destination == destination
    due = select(_marks.c.baby_id).where(is_own, _marks.c.due_s <= now_s)
    if not (marked := connection.scalars(due.limit(AT_ONCE)).all()):
        return False
    # A moved test is settled at once under its old baby and its new one, so that the order holds.
    test_ids = _tests_of(connection, destination, marked)
    owners = select(_results.c.baby_id).where(_results.c.test_id.in_(test_ids))
    babies = register.load(connection, set(filter(None, connection.scalars(owners))))
    wanted, rows = defaultdict[_Test, list[Wanted]](list), defaultdict[_Test, list[Any]](list)
    is_filed_after = partial(_is_filed_after, connection, destination)
    for each in reporting.wanted_of(connection, babies, is_filed_after):
        if each.report.test_id in test_ids:
            wanted[each.report.device, each.report.test_id].append(each)
    of_tests = (_outgoing.c.test_id.in_(test_ids), _outgoing.c.destination == destination)
    connection.execute(delete(_outgoing).where(*of_tests, _outgoing.c.state == "held"))
    for row in connection.execute(select(_outgoing).where(*of_tests).order_by(_outgoing.c.id)):
        rows[row.device, row.test_id].append(row)

    changes = _Changes(connection, destination, now_s)
    for test in rows | wanted:
        changes.compare(wanted[test], rows[test])
    changes.store()
    again = {e.id: changes.again_s[e.patient] for e in babies if e.patient in changes.again_s}
    again = {baby_id: due_s for baby_id, due_s in again.items() if baby_id in marked}
    connection.execute(delete(_marks).where(is_own, _marks.c.baby_id.in_(marked)))
    for baby_id, due_s in again.items():
        connection.execute(
            insert(_marks).values(destination=destination, baby_id=baby_id, due_s=due_s)
        )
    return True


def _tests_of(connection: Connection, destination: str, baby_ids: Collection[int]) -> set[str]:
    """The ids of the tests that are in these records, or were when they were last compared."""
    patients = select(_babies.c.patient).where(_babies.c.id.in_(baby_ids))
    filed = select(_results.c.test_id).where(_results.c.baby_id.in_(baby_ids))
    queued = select(_outgoing.c.test_id).where(
        _outgoing.c.patient.in_(patients), _outgoing.c.destination == destination
    )
    return set(connection.scalars(filed.union(queued)))


def _is_filed_after(
    connection: Connection, destination: str, patient: str, passed: Attempt, referred: Attempt
) -> bool:
    """Whether a pass is behind a later refer, as when it was refused, held back or not yet owed."""
    own = select(_outgoing).filter_by(destination=destination, patient=patient)
    own = own.where(_outgoing.c.state.not_in(("held", "replaced"))).order_by(_outgoing.c.id)
    last = {(row.device, row.test_id): row for row in connection.execute(own)}
    of_pass, of_refer = (last.get((each.device, each.test_id)) for each in (passed, referred))
    if of_pass is None:
        return of_refer is not None
    if report_in(of_pass).outcome != "pass":
        return True
    if of_pass.state in ("waiting", "refused"):
        return bool(of_pass.refusals or (of_refer and of_refer.id < of_pass.id))
    if of_refer and of_refer.state == of_pass.state == "sent":
        return bool(of_refer.answered_s < of_pass.answered_s)
    return False


class _Changes:
    """Gathers the changes to the queue that one comparison calls for."""

    def __init__(self, connection: Connection, destination: str, now_s: float) -> None:
        self.again_s: dict[str, float] = {}
        """For each patient who waits for another ear, when that wait ends."""
        self._connection, self._destination, self._now_s = connection, destination, now_s
        own = select(tables.destinations.c.after_result).filter_by(name=destination)
        self._after_result: int = connection.execute(own).scalar_one()
        self._added: list[dict[str, Any]] = []
        self._replaced: list[int] = []

    def compare(self, wanted: Sequence[Wanted], rows: Sequence[Any]) -> None:
        """Settle one test, given its rows of the queue. Withdrawals go first."""
        if not rows and all(each.arrival <= self._after_result for each in wanted):
            return
        is_correction = any(row.tries for row in rows)
        by_patient = {each.report.patient: each for each in wanted}
        for patient in dict.fromkeys(row.patient for row in rows):
            if patient not in by_patient:
                self._withdraw([row for row in rows if row.patient == patient], reporting.MOVED)
        for patient, each in by_patient.items():
            own = [row for row in rows if row.patient == patient]
            if each.doubt:
                self._withdraw(own, each.doubt)
                self._add(each.report, "held", each.doubt)
            elif not rows and 0 < each.ready_s - self._now_s <= reporting.OTHER_EAR_S:
                self._add(each.report, "held", "the other ear's result is on its way")
                self.again_s[patient] = min(each.ready_s, self.again_s.get(patient, each.ready_s))
            else:
                self._want(own, replace(each.report, is_correction=is_correction))

    def store(self) -> None:
        if self._replaced:
            own = update(_outgoing).where(_outgoing.c.id.in_(self._replaced))
            self._connection.execute(own.values(state="replaced", next_s=None, message=None))
        if self._added:
            self._connection.execute(insert(_outgoing), self._added)

    def _withdraw(self, rows: Sequence[Any], why: str) -> None:
        """Take back whatever may have arrived. What was never tried is simply not sent."""
        if tried := [row for row in rows if row.tries]:
            self._want(rows, reporting.withdrawal_of(report_in(tried[-1]), why))
        else:
            self._replaced += [row.id for row in rows if row.state == "waiting"]

    def _want(self, rows: Sequence[Any], report: Report) -> None:
        """Make a report the last word on one test under one id.

        One that was tried and not answered stays before it, until it is answered. Otherwise a copy
        that is still on its way might be filed last.
        """
        untried = next((row for row in rows if row.state == "waiting" and not row.tries), None)
        if untried and report_in(untried).finding == report.finding:
            own = update(_outgoing).where(_outgoing.c.id == untried.id)
            self._connection.execute(own.values(report=msgspec.json.encode(report).decode()))
            return
        if untried:
            self._replaced.append(untried.id)
        last = next((row for row in reversed(rows) if row.tries), None)
        if last and _stands_for(last, report):
            return
        if last and last.state == "refused":
            self._replaced.append(last.id)
        self._add(report, "waiting")

    def _add(self, report: Report, state: str, words: str | None = None) -> None:
        row = {"destination": self._destination, "state": state, "words": words}
        row |= {"device": report.device, "test_id": report.test_id, "patient": report.patient}
        row |= {"report": msgspec.json.encode(report).decode(), "control_id": _control_id(report)}
        times = {"queued_s": self._now_s, "next_s": self._now_s if state == "waiting" else None}
        self._added.append(row | times | {"tries": 0, "refusals": 0})


def _stands_for(row: Any, report: Report) -> bool:
    """Whether a row says the same. A name or a birth date may be why one was refused."""
    own = report_in(row)
    details = attrgetter("name", "name_parts", "birth_date")
    has_same_details = details(own) == details(report)
    is_current = has_same_details if row.state == "refused" else row.state != "replaced"
    return is_current and own.finding == report.finding


def _control_id(report: Report) -> str:
    """A console that is rebuilt from its devices gives a test's first message the same id again.

    It knows nothing of later ones, so they must not repeat: the receiver would drop them.
    """
    return secrets.token_hex(10) if report.is_correction else short_hash(report.id, report.finding)
