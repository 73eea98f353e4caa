"""An admin's pages for exporting all that is held on one baby, erasing it, and seeing that done."""

import time
from collections import Counter
from dataclasses import replace

from sqlalchemy import Connection, func, select
from starlette.exceptions import HTTPException
from starlette.responses import Response

from eegd.console.bedside import periods
from eegd.console.erasure import erasing, progress, tombstones
from eegd.console.erasure.export import Export
from eegd.console.erasure.subject import Subject, subject_of
from eegd.console.exchange.results.backlog import Delivery
from eegd.console.programme import register
from eegd.console.storage import audit, tables
from eegd.console.web.request import MOST_ID, ROWS, Page, PageRequest
from eegd.console.web.wording import STEPS
from eegd.errors import EegdError
from eegd.patients import checked_id, exact_id

NOTHING_HELD = "the console holds nothing under this id"

_erasures = tables.erasures


def erasures(request: PageRequest) -> Response:
    """The erasures, newest first, under all that still needs a person."""
    newest = select(_erasures).order_by(_erasures.c.at_s.desc()).limit(ROWS).offset(request.offset)
    with request.services.database.read() as connection:
        rows = connection.execute(newest).all()
        return request.page(
            "erasure/erasures",
            erasures=rows,
            awaited=progress.awaited(connection, [row.id for row in rows]),
            found=connection.scalar(select(func.count()).select_from(_erasures)),
            offset=request.offset,
            unconfirmed=_unconfirmed(request, connection, None),
            kept_out=progress.kept_out(connection),
            disputes=progress.disputes(connection),
        )


def find(request: PageRequest) -> Response:
    """An id is posted, so that it is in no address. One that is erased leads to its erasure."""
    patient = exact_id(checked_id(request.text("whose")))
    with request.services.database.read() as connection:
        is_held = subject_of(connection, [patient]).is_held
        earlier = tombstones.erasures_of(connection, [patient]).get(patient)
    if is_held:
        return request.redirect(
            "/erase", search=request.services.searches.keep(request.actor, patient)
        )
    if earlier:
        return request.redirect("/erasure", number=earlier[-1].id)
    raise HTTPException(404, f"{NOTHING_HELD}; it must be typed exactly")


def held(request: PageRequest) -> Response:
    """What is held on a baby, and what erasing it would do."""
    with request.services.database.snapshot() as connection:
        patient, subject = _subject(request, connection)
        babies = register.load(connection, subject.baby_ids)
        mentions = Counter(table.name for table, *_ in erasing.mentions_of(connection, subject))
    if not request.text("baby"):
        _audit(request, "open-record", subject, "what is held on")
    return request.page(
        "erasure/held",
        patient=patient,
        subject=subject,
        babies=sorted(babies, key=lambda each: each.id),
        owed=sorted({STEPS[e.standing.state] for e in babies if e.standing.state in STEPS}),
        awaited=sorted({own.device for each in babies for own in each.standing.missing}),
        deliveries=[Delivery(request.services.database, each) for each in babies],
        testing=_testing(request, subject),
        monitors=_monitors(request, subject),
        mentions=mentions.total() - mentions[tables.audit.name],
        which={name: request.text(name) for name in ("baby", "search")},
    )


def export(request: PageRequest) -> Response:
    services = request.services
    with services.database.read() as connection:
        _, subject = _subject(request, connection)
    _audit(request, "export", subject, "all that is held on")
    with services.database.snapshot() as connection:
        own = Export(connection, _subject(request, connection)[1])
        summary = request.page("erasure/summary", **own.for_summary()).body
        file = own.write(services.settings.data, bytes(summary))
    return request.download(
        f"eegd-export-{time.strftime('%Y%m%d-%H%M%S')}.zip", file, "application/zip"
    )


def erase(request: PageRequest) -> Response:
    services = request.services
    with services.database.read() as connection:
        patient, subject = _subject(request, connection)
    if exact_id(request.text("typed")) != patient:
        raise EegdError("that is not this baby's id, so nothing was erased")
    if monitors := _monitors(request, subject):
        raise EegdError(
            f"this baby is being monitored on {monitors[0]}; discharge the baby there first"
        )
    mark = request.number("mark", MOST_ID)
    entry = replace(request, baby_id=None).audit("erase", outcome="asked")
    try:
        number = erasing.erase(services.database, patient, mark, request.actor)
    except EegdError as error:
        audit.set_outcome(services.database, entry, f"refused: {error}")
        raise
    audit.set_outcome(services.database, entry, f"done: {number}")
    services.eraser.finish_now()
    return request.redirect("/erasure", number=number)


def erasure(request: PageRequest) -> Response:
    """How far one erasure has come."""
    with request.services.database.read() as connection:
        own = connection.execute(select(_erasures).filter_by(id=request.text("number"))).first()
        if own is None:
            raise HTTPException(404, "the console knows no such erasure")
        return request.page(
            "erasure/erasure",
            erasure=own,
            answers=progress.answers_to(connection, own.id),
            unconfirmed=_unconfirmed(request, connection, own.id),
            kept_out=progress.kept_out(connection, erasure=own.id),
        )


def settle(request: PageRequest) -> Response:
    """Stop waiting for a device whose card a person has dealt with."""
    device, until_s = request.text("device"), request.real("until", 1e10)
    with request.services.database.read() as connection:
        if device not in (each.device for each in progress.unconfirmed(connection)):
            raise EegdError("the console is not waiting for that device")
    request.ask_first(
        f"Has the card of {device} been dealt with?",
        "Say so if it is wiped, destroyed or lost, or if eegd erase has been run on it. "
        "The erasures will show this as your word, and not as the device's.",
        "Stop waiting for it",
    )
    request.audit("erase", "stopped waiting for the device", device)
    progress.settle_by_hand(request.services.database, device, until_s, request.actor)
    return request.go_back("/erasures")


def note_seen(request: PageRequest) -> Response:
    device, test_id, part = map(request.text, ("device", "test", "part"))
    request.ask_first(
        "Has this result been dealt with?",
        "The baby is on no list. If a step is owed, tell the family, or screen the baby again.",
        "It has been dealt with",
    )
    request.audit("erase", f"dealt with {test_id}.{part}"[:200], device[:200])
    progress.note_seen(request.services.database, device, test_id, part, request.actor)
    return request.go_back("/erasures")


def dismiss(request: PageRequest) -> Response:
    request.ask_first(
        "Keep this baby?",
        "Only a device has told of this erasure. Keep the baby if nobody asked for it.",
        "Keep the baby",
    )
    request.audit("erase", f"dismissed {request.text('number')[:64]}")
    progress.dismiss(request.services.database, request.text("number"))
    return request.go_back("/erasures")


def _subject(request: PageRequest, connection: Connection) -> tuple[str, Subject]:
    """The id that the request stands for, by a record or by a search, and its baby."""
    if request.text("baby"):
        patient: str | None = request.baby().patient
    elif not (patient := request.services.searches.text_of(request.actor, request.text("search"))):
        raise HTTPException(404, "that search is no longer kept; type the id again, under Erasures")
    if not (subject := subject_of(connection, [patient or ""])).is_held:
        raise HTTPException(404, NOTHING_HELD)
    return patient or "", subject


def _audit(request: PageRequest, action: str, subject: Subject, what: str) -> None:
    detail = f"{what} patient {min(subject.patients)}"
    request.audit(action, detail, baby_id=min(subject.baby_ids, default=None))


def _testing(request: PageRequest, subject: Subject) -> list[str]:
    """The devices on which one of the baby's tests is running."""
    names = {device for device, _ in subject.tests}
    return [
        device.name
        for device in request.devices()
        if device.name in names and device.condition == "testing"
        for own in filter(None, map(device.progress, ("left", "right", "both")))
        if (device.name, own.test_id) in subject.tests
    ][:1]


def _monitors(request: PageRequest, subject: Subject) -> list[str]:
    """The devices that are monitoring the baby now. Their trend must not vanish from the ward."""
    names, database = {device for device, _ in subject.periods}, request.services.database
    devices = filter(None, map(request.services.fleet.device, sorted(names)))
    present = (periods.present(database, device) for device in devices if device.is_live)
    return [own.device for own in present if own and (own.device, own.period) in subject.periods]


def _unconfirmed(
    request: PageRequest, connection: Connection, number: str | None
) -> list[tuple[progress.Unconfirmed, str, str]]:
    found = progress.unconfirmed(connection, number)
    devices = {each.name: each for each in request.devices()} if found else {}
    return [(each, *each.why(devices.get(each.device))) for each in found]


PAGES = [
    Page("GET", "/erasures", "admin", erasures),
    Page("POST", "/erasures/find", "admin", find),
    Page("POST", "/erasures/settle", "admin", settle),
    Page("POST", "/erasures/seen", "admin", note_seen),
    Page("POST", "/erasures/dismiss", "admin", dismiss),
    Page("GET", "/erasure", "admin", erasure),
    Page("GET", "/erase", "admin", held),
    Page("POST", "/erase", "admin", erase),
    Page("POST", "/erase/export", "admin", export),
]
