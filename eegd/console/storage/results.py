"""Reads the stored results."""

import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

from sqlalchemy import ColumnElement, Row, Table, exists, func, or_, select

from eegd.console.storage import tables
from eegd.console.storage.database import Database
from eegd.console.storage.sites import Sites, is_at, sees_result
from eegd.console.storage.thinning import DAY_S
from eegd.hearing.protocols import newborn_screens
from eegd.patients import likeness, patient_key
from eegd.telemetry.messages import Header, Result
from eegd.telemetry.results import decode_result

_AT_ONCE = 1000

_results, _babies = tables.results, tables.babies
_IS_MOVED_TO = _babies.c.id == tables.moves.c.to_baby

IS_ASIDE = exists().where(
    tables.aside.c.device == _results.c.device, tables.aside.c.test_id == _results.c.test_id
)
"""Whether a row of `results` is of a test that is set aside: see `programme.aside`."""


@dataclass(frozen=True)
class StoredResult:
    """A verdict or an audiogram from the database, and the device that sent it."""

    device: str
    part: str
    """An ear, or an audiogram's topic."""
    protocol: str
    header: Header
    result: Result
    heard_s: float
    baby_id: int | None
    """Whose record it is in. After a move, that is not the id in the result."""
    is_set_aside: bool = False
    site: str | None = None
    """Where it was made."""


@dataclass(frozen=True)
class Search:
    """Filters for stored results. One that is left at its default matches everything."""

    text: str = ""
    """Part of a patient's id, or a whole device name or test id."""
    outcome: str = ""
    days: int = 0
    simulated: bool | None = None
    sites: Sites = None

    def conditions(self) -> Iterator[ColumnElement[bool]]:
        yield sees_result(self.sites)
        if self.text:
            in_id = _results.c.patient_key.contains(patient_key(self.text), autoescape=True)
            moved = select(tables.moves.c.to_baby).join(_babies, _IS_MOVED_TO)
            is_its_id = _babies.c.likeness == likeness(self.text)
            if not any(map(str.isdigit, self.text)):  # The name Li is not the id 11.
                is_its_id &= _babies.c.patient.icontains(self.text, autoescape=True)
            in_id |= _results.c.baby_id.in_(moved.where(is_its_id))
            yield or_(in_id, _results.c.device == self.text, _results.c.test_id == self.text)
        if self.outcome:
            yield _results.c.outcome == self.outcome
        if self.days:
            yield _results.c.heard_s >= time.time() - self.days * DAY_S
        if self.simulated is not None:
            yield _results.c.simulated == self.simulated


def find(database: Database, search: Search, limit: int, offset: int = 0) -> list[StoredResult]:
    """The matching results, newest first by arrival, since a device's clock may be wrong."""
    query = select(_results).where(*search.conditions()).order_by(_results.c.id.desc())
    return _stored(database, query.limit(limit).offset(offset))


def page_after(
    database: Database, search: Search, after: int, limit: int
) -> tuple[list[StoredResult], int, bool]:
    """The first matching results with an id over `after`, the last id, and whether more match."""
    query = select(_results.c.id).where(*search.conditions(), _results.c.id > after)
    with database.read() as connection:
        ids = connection.scalars(query.order_by(_results.c.id).limit(limit + 1)).all()
    own = select(_results).where(_results.c.id.in_(ids[:limit])).order_by(_results.c.id)
    return _stored(database, own), max(ids[:limit], default=after), len(ids) > limit


def count(database: Database, search: Search, *more: ColumnElement[bool]) -> int:
    query = select(func.count()).select_from(_results).where(*search.conditions(), *more)
    with database.read() as connection:
        return connection.execute(query).scalar_one()


def of_test(database: Database, device: str, test_id: str) -> list[StoredResult]:
    query = select(_results).where(_results.c.device == device, _results.c.test_id == test_id)
    return _stored(database, query.order_by(_results.c.part, _results.c.id))


def of_patient(
    database: Database, patient: str, protocol: str, limit: int, sites: Sites = None
) -> list[StoredResult]:
    """The newest results of one protocol under exactly this id."""
    is_alike = _results.c.patient_key == patient_key(patient)
    query = select(_results).where(
        is_alike, _results.c.patient == patient, _results.c.protocol == protocol, sees_result(sites)
    )
    return _stored(database, query.order_by(_results.c.id.desc()).limit(limit))


def last_id(database: Database) -> int:
    with database.read() as connection:
        return connection.execute(select(func.max(_results.c.id))).scalar() or 0


def verdict_batches(
    database: Database, after: int, until: int, sites: Sites = None
) -> Iterator[list[Any]]:
    """The verdicts with `after` < id <= `until`, in order.

    No connection is held between batches.
    """
    columns = select(_results.c.id, _results.c.device, _results.c.payload).order_by(_results.c.id)
    columns = columns.add_columns(_results.c.site, IS_ASIDE.label("is_set_aside"))
    is_verdict = _results.c.part.in_(("left", "right", "both"))
    verdicts = columns.where(is_verdict, _results.c.id <= until, sees_result(sites))
    while True:
        with database.read() as connection:
            rows = connection.execute(verdicts.where(_results.c.id > after).limit(_AT_ONCE)).all()
        if not rows:
            return
        yield list(rows)
        after = rows[-1].id


def screens_by_device(
    database: Database,
    days: int = 0,
    simulated: bool = False,
    sites: Sites = None,
    by: str = "device",
) -> dict[str, Counter[str]]:
    """By device or site, how many ears of screens, real or else simulated, had each outcome.

    With `days`, only those of babies who were born, or else first known, in that many days.
    Erased babies go on counting.
    """
    since, erased = (date.today() - timedelta(days)).isoformat(), tables.erased_results
    young = select(_babies.c.id).where(_babies.c.first_day >= since)
    only: dict[Table, list[ColumnElement[bool]]] = {
        _results: [_results.c.baby_id.in_(young)] * bool(days),
        erased: [erased.c.standing == "counted", *[erased.c.first_day >= since] * bool(days)],
    }
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    with database.snapshot() as connection:
        for table, wanted in only.items():
            wanted += [table.c.simulated == simulated, is_at(table.c.site, sites)]
            groups = (table.c[by], table.c.outcome)
            query = select(*groups, func.count()).where(table.c.protocol.in_(newborn_screens()))
            for name, outcome, ears in connection.execute(query.where(*wanted).group_by(*groups)):
                counts[name or ""][outcome] += ears
    return dict(counts)


def unread(database: Database, limit: int, sites: Sites = None) -> tuple[int, list[Row[Any]]]:
    """How many results could not be read, and the newest of them."""
    own, placed = select(tables.unread), tables.device_sites
    if sites is not None:
        prefix = "eegd/" + placed.c.device + "/"
        is_its = func.substr(tables.unread.c.topic, 1, func.length(prefix)) == prefix
        own = own.where(exists().where(is_its, is_at(placed.c.site, sites)))
    newest = own.order_by(tables.unread.c.heard_s.desc()).limit(limit)
    with database.read() as connection:
        total = connection.execute(select(func.count()).select_from(own.subquery())).scalar_one()
        return total, list(connection.execute(newest))


def _stored(database: Database, query: Any) -> list[StoredResult]:
    with database.read() as connection:
        rows = connection.execute(query.add_columns(IS_ASIDE.label("is_set_aside"))).all()
    return [
        StoredResult(
            r.device,
            r.part,
            r.protocol,
            *decode_result(r.payload.encode()),
            r.heard_s,
            r.baby_id,
            r.is_set_aside,
            r.site,
        )
        for r in rows
    ]
