"""Audits who opened or searched for what, before the page is drawn.

It goes by a request's fields, and takes a page that it does not know to show patients. So a new
page is audited without doing anything.
"""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from urllib.parse import urlencode

from sqlalchemy import ColumnElement, Connection, select
from sqlalchemy.exc import SQLAlchemyError

from eegd.console.erasure.tombstones import ERASED, erasures_of
from eegd.console.programme.lists import Selection
from eegd.console.storage import tables
from eegd.console.web.request import MOST_ID, Page, PageRequest
from eegd.patients import exact_id

_CHECKING_S = 86_400
"""For so long after an erasure, its admin may be checking that the baby has gone."""

_SHOW_NO_PATIENT = """
/ /screening /rates /births /review/export /account /people /tokens /rules /wording
/devices /sites /settings /updates /server /erasure /erase
""".split()  # noqa: SIM905

_SHOW_EEG = ("/bedside", "/review", "/summary")
_FILTERS = ("site", "step", "state", "outcome", "by", "group", "device", "id", "page")
_LONGEST = 128

_babies, _results, _tests, _periods = tables.babies, tables.results, tables.tests, tables.periods


@dataclass(frozen=True)
class _Reading:
    """One entry for the audit log."""

    action: str
    detail: str
    device: str | None = None
    baby_id: int | None = None


def note(request: PageRequest, page: Page) -> None:
    """Audit what the request reads. If that cannot be stored, only alarms are still shown."""
    with request.services.database.read() as connection:
        readings = list(_readings(connection, request, page))
    request.baby_id = next((each.baby_id for each in readings), None)
    recent = request.services.recent
    for each in readings:
        if not recent.add(key := (request.actor, request.address, each)):
            continue
        try:
            request.audit(each.action, each.detail, each.device, baby_id=each.baby_id)
        except SQLAlchemyError:
            if not page.path.startswith("/bedside"):
                recent.forget(key)
                raise


def _readings(connection: Connection, request: PageRequest, page: Page) -> Iterator[_Reading]:
    device, test = request.text("device"), request.text("test")
    if page.path.startswith(_SHOW_EEG) and device:
        is_live = page.path.startswith("/bedside")
        yield from _eeg(connection, device, "" if is_live else request.text("period"))
        return
    found: list[_Reading] = []
    if baby_id := request.number("baby", MOST_ID):
        found += _records(connection, _babies.c.id == baby_id)
    if device and (test or request.text("sent")):
        found += _test(connection, device, test, request.real("sent", most=1e10))
    typed = request.text("patient") or request.text("kept")
    if typed and page.path not in ("/periods", "/audit"):
        found += _records(connection, _babies.c.patient == exact_id(typed))
    text = "" if page.path in _SHOW_NO_PATIENT else request.text("q")
    if page.method == "GET" and not found:
        text = text or typed
    if text:
        where = page.path.removesuffix("/search")
        text = ERASED if _may_name_erased(connection, request.actor, text) else text
        found.append(_Reading("search", f"for {text[:_LONGEST]}, on {where}"))
    yield from found
    is_covered = found or (page.path == "/babies" and request.text("search"))
    if page.method == "GET" and not is_covered and page.path not in _SHOW_NO_PATIENT:
        query = urlencode({k: request.text(k)[:_LONGEST] for k in _FILTERS if request.text(k)})
        yield _Reading("open-page", f"{page.path}?{query}".rstrip("?"))


def _may_name_erased(connection: Connection, actor: str, text: str) -> bool:
    """Whether to audit a search would put an erased id or name back in the database.

    Nothing is kept by which to know a name. But whoever has just erased a baby will search for it.
    """
    if erasures_of(connection, [text]):
        return True
    erasures = tables.erasures
    own = select(erasures.c.id).filter_by(actor=actor)
    if not connection.scalar(own.where(erasures.c.at_s > time.time() - _CHECKING_S).limit(1)):
        return False
    matches = select(_babies.c.id).where(*Selection(text=text, name=text).conditions())
    return connection.scalar(matches.limit(1)) is None


def _records(connection: Connection, wanted: ColumnElement[bool]) -> Iterator[_Reading]:
    for row in connection.execute(select(*_babies.c["id", "patient"]).where(wanted)):
        yield _Reading("open-record", f"patient {row.patient}", baby_id=row.id)


def _test(connection: Connection, device: str, test_id: str, sent_s: float) -> Iterator[_Reading]:
    """A test that has no result yet is known by its start, and may have no record yet either."""
    start = select(*_tests.c["test_id", "patient"]).filter_by(device=device)
    start = start.filter_by(at_s=sent_s) if sent_s else start.filter_by(test_id=test_id)
    stored = select(*_results.c["test_id", "patient", "baby_id"]).filter_by(device=device)
    if row := connection.execute(stored.filter_by(test_id="" if sent_s else test_id)).first():
        baby_id = row.baby_id
    elif row := connection.execute(start).first():
        baby_id = _baby_called(connection, row.patient)
    else:
        return
    yield _Reading("open-test", f"{row.test_id}, {_whose(row.patient)}", device, baby_id)


def _eeg(connection: Connection, device: str, period: str) -> Iterator[_Reading]:
    """That of the period that is named, or else of the device's newest."""
    own = select(*_periods.c["period", "patient"]).filter_by(device=device)
    own = own.filter_by(period=period) if period else own.order_by(_periods.c.heard_s.desc())
    if row := connection.execute(own.limit(1)).first():
        baby_id = _baby_called(connection, row.patient)
        yield _Reading("open-eeg", f"period {row.period}, {_whose(row.patient)}", device, baby_id)
    elif connection.execute(select(tables.latest.c.device).filter_by(device=device)).first():
        yield _Reading("open-eeg", "no period", device)


def _baby_called(connection: Connection, patient: str | None) -> int | None:
    own = select(_babies.c.id).filter_by(patient=exact_id(patient or ""))
    baby_id: int | None = connection.scalar(own.order_by(_babies.c.simulated))
    return baby_id


def _whose(patient: str | None) -> str:
    return f"patient {patient}" if patient else "no id"
