"""Monitoring periods: which patient a device's trend belongs to, and when."""

import secrets
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy import (
    Boolean,
    ColumnElement,
    Connection,
    Table,
    bindparam,
    case,
    func,
    select,
    update,
)

from eegd.console.bedside import events
from eegd.console.bedside.events import BedsideEvent
from eegd.console.collector.decoding import Received
from eegd.console.fleet import Device
from eegd.console.storage import tables
from eegd.console.storage.database import Database
from eegd.console.storage.sites import Sites, sees_period
from eegd.errors import EegdError
from eegd.patients import patient_key

_MOST_REVISIONS = 1 << 30
_periods = tables.periods


@dataclass(frozen=True)
class StoredPeriod:
    """One monitoring period of one device."""

    device: str
    period: str
    patient: str | None
    started_s: float
    cause: str
    born_s: float | None = None
    first_s: float | None = None
    last_s: float | None = None
    """The times of its first and last trend, if it has any."""
    last_event_s: float | None = None

    @property
    def from_s(self) -> float:
        return min(self.started_s, self.first_s or self.started_s)

    @property
    def to_s(self) -> float:
        """The end of a period that is over. It lies after its last trend, mark and alarm."""
        return max(self.started_s, self.last_s or 0, self.last_event_s or 0) + 1


def store(database: Database, connection: Connection, messages: Sequence[Received]) -> None:
    """Store `period` messages, in any order. The highest revision says who the patient is."""
    insert, old = database.insert(_periods), _periods.c
    new = insert.excluded
    # A resumption repeats the device's id, which may have been corrected in the console alone.
    only_resumes = bindparam("resumes", type_=Boolean) & (new.revision == old.revision + 1)
    is_revised = ((new.revision > old.revision) & ~only_resumes) | old.patient.is_(None)
    conditions = {
        "patient": is_revised,
        "patient_key": is_revised,
        "revision": new.revision > old.revision,
        "started_s": old.heard_s == 0,
        "heard_s": new.heard_s > old.heard_s,
        "cause": new.heard_s > old.heard_s,
    }
    changed = {
        name: case((holds, new[name]), else_=old[name]) for name, holds in conditions.items()
    }
    upsert = insert.on_conflict_do_update(index_elements=list(_periods.primary_key), set_=changed)
    for received in messages:
        own = received.message
        row = unannounced(received) | {
            "patient": own.patient,
            "patient_key": patient_key(own.patient) if own.patient else None,
            "started_s": received.at_s + own.started - received.header.time,
            "heard_s": received.at_s,
            "cause": own.cause,
            "revision": min(max(0, own.revision), _MOST_REVISIONS),
        }
        connection.execute(upsert, row | {"resumes": bool(own.resumed and not own.corrected_from)})
        if own.corrected_from:
            event_id = f"corrected-{own.period}-{own.revision}"
            note = _correction(event_id, own.corrected_from, own.patient, received.at_s, own.by)
            events.add(database, connection, [events.row_of(received.device, own.period, note)])


def unannounced(received: Received) -> dict[str, Any]:
    """The row for a period that a trend names, in case its own message never comes."""
    known = {"device": received.device, "period": received.message.period}
    return known | {"started_s": received.at_s, "heard_s": 0.0, "cause": "start", "revision": 0}


def correct(database: Database, period: StoredPeriod, patient: str, actor: str) -> None:
    """Correct a period's id in the console alone, for a period that its device cannot correct."""
    with database.write() as connection:
        is_unchanged = _periods.c.patient.is_not_distinct_from(period.patient)
        named = {"patient": patient, "patient_key": patient_key(patient)}
        _change(connection, period, is_unchanged, named)
        note = _correction(secrets.token_hex(8), period.patient, patient, time.time(), actor)
        events.add(database, connection, [events.row_of(period.device, period.period, note)])


def set_birth(database: Database, period: StoredPeriod, born_s: float | None) -> None:
    """Say when the patient was born, which gives the hours of life."""
    with database.write() as connection:
        is_unchanged = _periods.c.born_s.is_not_distinct_from(period.born_s)
        _change(connection, period, is_unchanged, {"born_s": born_s})


def present(database: Database, device: Device) -> StoredPeriod | None:
    """The period that a device is in, or None for a release that has no periods."""
    own = select(_periods.c.period, _periods.c.heard_s).where(_periods.c.device == device.name)
    with database.read() as connection:
        newest = own.order_by(_periods.c.heard_s.desc(), _periods.c.started_s.desc())
        announced = connection.execute(newest.limit(1)).first()
    period, health = announced.period if announced else None, device.latest.get("health")
    # Health may be from a backlog, and `period` may have been lost. The later one is right.
    if health and health.body.period and (announced is None or health.at_s > announced.heard_s):
        period = health.body.period
    if period is None:
        return None
    unheard = StoredPeriod(device.name, period, None, device.now_s, "start")
    return find(database, device.name, period) or unheard


def find(database: Database, device: str, period: str) -> StoredPeriod | None:
    wanted = (_periods.c.device == device, _periods.c.period == period)
    return next(iter(_read(database, wanted, 1, 0)), None)


def is_at(database: Database, device: str, period: str, sites: Sites) -> bool:
    own = select(_periods.c.period).filter_by(device=device, period=period)
    with database.read() as connection:
        return connection.scalar(own.where(sees_period(sites))) is not None


def search(
    database: Database, device: str, patient: str, limit: int, offset: int, sites: Sites = None
) -> list[StoredPeriod]:
    """The periods of a device, of a patient, or of all, newest first."""
    wanted = [_periods.c.device == device] if device else []
    if patient:
        wanted.append(_periods.c.patient_key == patient_key(patient))
    return _read(database, [*wanted, sees_period(sites)], limit, offset)


def _read(
    database: Database, wanted: Sequence[ColumnElement[bool]], limit: int, offset: int
) -> list[StoredPeriod]:
    def time_of(end: Any, table: Table, *only: ColumnElement[bool]) -> Any:
        own = (table.c.device == _periods.c.device, table.c.period == _periods.c.period)
        return select(end(table.c.at_s)).where(*own, *only).scalar_subquery()

    happened = tables.bedside_events.c.step == "raised", tables.bedside_events.c.kind != "patient"
    query = select(
        *_periods.c["device", "period", "patient", "started_s", "cause", "born_s"],
        time_of(func.min, tables.aeeg),
        time_of(func.max, tables.aeeg),
        time_of(func.max, tables.bedside_events, *happened),
    )
    query = query.where(*wanted).order_by(_periods.c.started_s.desc())
    with database.read() as connection:
        rows: Iterable[Sequence[Any]] = connection.execute(query.limit(limit).offset(offset))
        return [StoredPeriod(*row) for row in rows]


def _change(
    connection: Connection,
    period: StoredPeriod,
    is_unchanged: ColumnElement[bool],
    values: dict[str, Any],
) -> None:
    own = (_periods.c.device == period.device, _periods.c.period == period.period)
    if not connection.execute(update(_periods).where(*own, is_unchanged).values(values)).rowcount:
        raise EegdError("this monitoring period has changed meanwhile; look again")


def _correction(
    event_id: str, was: str | None, patient: str, at_s: float, actor: str | None
) -> BedsideEvent:
    detail = f"from {was or 'no id'} to {patient}"
    return BedsideEvent(event_id, "patient", "Id corrected", detail, at_s, actor)
