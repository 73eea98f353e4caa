"""One baby's pages: the record, its details and entries, and the parents' sheet."""

from collections.abc import Mapping
from datetime import date
from typing import cast

from starlette.exceptions import HTTPException
from starlette.responses import Response

from eegd.console import screens
from eegd.console.births.cells import gestation_days
from eegd.console.exchange.results.backlog import Delivery
from eegd.console.programme import changes, lists, sheet
from eegd.console.programme.record import RISKS, Details, EntryKind
from eegd.console.programme.register import Baby
from eegd.console.web import reach
from eegd.console.web.forms import Clash, clash_of, mark_of
from eegd.console.web.request import MOST_ID, Page, PageRequest, local_path
from eegd.console.web.wording import ENTRIES, gestation
from eegd.errors import EegdError

NOTE_BYTES = 16 << 10

_CLINICAL = ("normal-hearing", "hearing-loss", "retest", "intervention", "write-off")
"""The entries that only an audiologist may make or withdraw."""

_KINDS = [kind for kind in ENTRIES if kind not in ("write-off", "duplicate", "retest")]
"""The entries that `add_entry` takes."""

_DIAGNOSES = ("normal-hearing", "hearing-loss")
"""A program may still post these without their ears. The page has the diagnosis's own form."""


def record(
    request: PageRequest,
    problem: str | None = None,
    form: Mapping[str, str] | None = None,
    clash: Clash | None = None,
) -> Response:
    """A baby's page. `form` is what was sent as the details, if that was refused."""
    stored, database = request.baby(), request.services.database
    baby, running = screens.at_present(database, request.services.fleet, stored)
    arrived = {(each.device, each.test_id) for each in baby.record.attempts}
    alike = lists.lookalikes_of(database, baby.patient, request.sites)
    details = baby.record.details if request.may("screener") else Details()
    return request.page(
        "programme/baby",
        400 if problem else 200,
        problem=problem,
        baby=baby,
        running=running,
        absent=[each for each in baby.record.missing if (each.device, each.name) not in arrived],
        delivery=Delivery(database, stored),
        moves=lists.moves_of(database, baby.id),
        alike=[row for row in alike if row.id != baby.id],
        kinds=[kind for kind in _KINDS if _may_enter(request, kind) and kind not in _DIAGNOSES],
        withdrawable=[kind for kind in ENTRIES if may_withdraw(request, kind)],
        languages=sheet.languages(database) if baby.standing.state in sheet.PHRASES else [],
        mark=changes.results_mark(stored),
        risks=RISKS,
        form=_form_of(details) | _marks_of(details) if form is None else form,
        is_retry=form is not None,
        clash=clash,
    )


def open_record(request: PageRequest) -> Response:
    """Open a record for a baby who has been neither imported nor screened."""
    simulated = bool(request.text("simulated"))
    site = request.choice("site", ["", *request.own_sites()])
    if request.sites is not None and not (site := site or next(iter(request.own_sites()), "")):
        raise EegdError("none of your sites exists, so no baby can be added; tell an admin")
    baby = changes.open_record(request.services.database, request.text("patient"), simulated, site)
    request.audit("record", f"patient {baby.patient}: opened")
    return request.redirect("/baby", baby=baby.id)


def set_details(request: PageRequest) -> Response:
    baby = request.baby()
    try:
        doubts: list[str] = []
        details = Details(
            name=request.text("name"),
            birth_date=day_of(request, "birth_date"),
            gestation_days=gestation_days(request.text("gestation"), doubts),
            intensive_care=bool(request.text("intensive_care")),
            risks=tuple(risk for risk in RISKS if request.text(f"risk-{risk}")),
            contact=request.text("contact"),
            site=request.text("site"),
        )
        if doubts:
            raise EegdError("give the gestational age as weeks and days, such as 38+5")
        if request.sites is not None and details.site != baby.record.details.site:
            request.site_names.require(details.site)  # Or the baby might be on no site's list.
        seen = _seen_mark(request, baby, details)
        changes.set_details(request.services.database, baby.id, details, seen, request.actor)
    except changes.StaleError as error:
        stored = request.baby().record.details
        clash = clash_of(request.text("seen"), _form_of(details), _form_of(stored))
        marks = _marks_of(stored)
        return record(request, str(error), clash.merged | marks, clash)
    except EegdError as error:
        return record(request, str(error), request.fields)
    before, names = baby.record.details, Details.__struct_fields__
    changed = [name for name in names if getattr(before, name) != getattr(details, name)]
    request.audit("record", f"patient {baby.patient}: changed {', '.join(changed) or 'nothing'}")
    reach.meet(request, baby.id)  # The baby may have been given to another site.
    return request.redirect("/baby", baby=baby.id)


def add_entry(request: PageRequest) -> Response:
    """Record an outcome or a comment, unless a result has come since the page was drawn."""
    baby, kind = request.baby(), request.choice("kind", _KINDS)
    if not _may_enter(request, kind):
        raise HTTPException(403, "this needs the role audiologist")
    try:
        day, note = day_of(request, "day") or date.today(), request.text("note")
        entry = changes.NewEntry(cast(EntryKind, kind), day, note, request.actor)
        changes.add_entry(
            request.services.database, baby.id, entry, request.number("mark", MOST_ID)
        )
    except EegdError as error:
        if request.text("next"):  # The form is on another page.
            raise
        return record(request, str(error))
    request.audit(
        "record", f"patient {baby.patient}: {'comment' if kind == 'comment' else 'outcome'}"
    )
    if back := request.text("next"):
        return request.redirect(local_path(back))
    return request.redirect("/baby", baby=baby.id)


def parents_sheet(request: PageRequest) -> Response:
    """One printable page for the parents, with both ears and the next step."""
    database = request.services.database
    baby, _ = screens.at_present(database, request.services.fleet, request.baby())
    now = baby.standing
    if now.state not in sheet.PHRASES:
        raise HTTPException(409, "this baby's record has ended, so there is no sheet")
    language = sheet.known_as(database, request.text("language") or sheet.ENGLISH)
    if language not in (languages := sheet.languages(database)):
        raise EegdError(f"language is one of {', '.join(languages)}")
    phrases = sheet.phrases(database, language)
    request.audit("report", f"sheet for patient {baby.patient}")
    changes.note_parents_told(database, baby.id, now.state)
    # A missing try may have referred in either ear, so no pass is final.
    is_open = {"pass", "untested"} if now.state == "waiting" else set()
    return request.page(
        "programme/sheet",
        baby=baby,
        ears={ear: "waiting" if own in is_open else own for ear, own in now.ears.items()},
        say=phrases,
        direction="rtl" if sheet.is_right_to_left(phrases) else "ltr",
    )


def may_withdraw(request: PageRequest, kind: str) -> bool:
    """Withdrawing a referral would end it without an outcome, so that takes an audiologist."""
    return _may_enter(request, _CLINICAL[0] if kind == "referred" else kind)


def _form_of(details: Details) -> dict[str, str]:
    """The details as their form shows them."""
    ticks = {"intensive_care": details.intensive_care}
    ticks |= {f"risk-{risk}": risk in details.risks for risk in RISKS}
    return {
        "name": details.name,
        "birth_date": str(details.birth_date or ""),
        "gestation": gestation(details.gestation_days),
        "site": details.site,
        "contact": details.contact,
    } | {name: "on" * is_ticked for name, is_ticked in ticks.items()}


def _marks_of(details: Details) -> dict[str, str]:
    """One mark shows that the form is stale, and the other which fields its author changed."""
    return {"details_mark": str(changes.details_mark(details)), "seen": mark_of(_form_of(details))}


def _seen_mark(request: PageRequest, baby: Baby, details: Details) -> int:
    """The mark of what the form showed. A form from release 0.2.0 has none, and may not untick."""
    stored = baby.record.details
    if "details_mark" not in request.fields and changes.with_risks_of(details, stored) == details:
        return changes.details_mark(stored)
    return request.number("details_mark", MOST_ID)


def day_of(request: PageRequest, name: str) -> date | None:
    try:
        return date.fromisoformat(request.text(name)) if request.text(name) else None
    except ValueError:
        raise EegdError("a date is written as YYYY-MM-DD") from None


def _may_enter(request: PageRequest, kind: str) -> bool:
    return request.may("audiologist" if kind in _CLINICAL else "screener")


PAGES = [
    Page("GET", "/baby", "viewer", record),
    Page("POST", "/baby/open", "screener", open_record),
    Page("POST", "/baby/details", "screener", set_details),
    Page("POST", "/baby/entry", "screener", add_entry, NOTE_BYTES),
    Page("GET", "/sheet", "screener", parents_sheet),
]
