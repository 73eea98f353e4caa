"""The results pages: search, and export as CSV or FHIR."""

import json
from datetime import UTC, datetime
from typing import TypeAlias

from msgspec.structs import asdict
from starlette.exceptions import HTTPException
from starlette.responses import Response

from eegd.console.exchange.fhir import bundles
from eegd.console.programme import audiograms, register
from eegd.console.programme.audiograms import ReviewedAudiogram
from eegd.console.programme.register import Baby
from eegd.console.storage import results
from eegd.console.storage.results import Search, StoredResult
from eegd.console.web import reach
from eegd.console.web.pages.lists import KINDS, MOST_DAYS
from eegd.console.web.request import ROWS, Page, PageRequest
from eegd.reports.table import COLUMNS, INFANT_COLUMNS, rows_of, write_csv
from eegd.spreadsheet import BYTE_ORDER_MARK
from eegd.telemetry import fhir
from eegd.telemetry.infant import InfantPoint

MOST_EXPORTED = 20_000

MOST_AUDIOGRAMS = 1000
"""In one export. Each holds all its waveforms."""

_RECORD_COLUMNS = "device baby baby_state next_step try baby_false_pass_bound set_aside"
_REVIEW_COLUMNS = """
reviewed_state reviewed_db_nhl reviewed_db_ehl review_reason signed_by signed degree kind
"""

_Reviews: TypeAlias = dict[tuple[str, str], ReviewedAudiogram]


def search(request: PageRequest) -> Response:
    database, wanted = request.services.database, search_of(request)
    shown = results.find(database, wanted, ROWS, request.offset)
    return request.page(
        "results",
        babies=_owners(request, shown),
        found=results.count(database, wanted),
        results=shown,
        offset=request.offset,
        unread=results.unread(database, 5, wanted.sites),
    )


def export(request: PageRequest) -> Response:
    """The results that match the search, as a CSV or FHIR download."""
    wanted = search_of(request)
    form = request.choice("format", ("csv", fhir.LINKED, fhir.CONTAINED))
    if results.count(request.services.database, wanted) > MOST_EXPORTED:
        problem = f"an export may have {MOST_EXPORTED} results; narrow the search, or use the API"
        raise HTTPException(413, problem)
    if results.count(request.services.database, wanted, audiograms.IS_INFANT) > MOST_AUDIOGRAMS:
        problem = f"an export may have {MOST_AUDIOGRAMS} infant audiograms; narrow the search"
        raise HTTPException(413, f"{problem}, or use the API")
    found = results.find(request.services.database, wanted, MOST_EXPORTED)[::-1]
    if form == "csv":
        reviews = bundles.reviews_of(request.services.database, found)
        count, text = len(found), _csv(found, _owners(request, found), reviews)
        name, kind = "eegd-results.csv", "text/csv"
    else:
        count, bundle = fhir_of(request, found, form)
        text, name, kind = json.dumps(bundle), "eegd-screens.json", fhir.MEDIA_TYPE
    audit_export(request, form.upper(), f"{count} results")
    return request.download(name, text, kind)


def fhir_of(request: PageRequest, found: list[StoredResult], form: str) -> tuple[int, fhir.Json]:
    """How many Observations these results give the request's sender, and their bundle."""
    database, config = request.services.database, request.services.settings.fhir
    reached = reach.reached(request, {each.baby_id for each in found if each.baby_id})
    observed = bundles.observed(database, found, reached)
    if not (request.user or request.token_name):  # The environment's token is given no names.
        observed = list(map(bundles.nameless, observed))
    return len(observed), fhir.bundle_of(observed, bundles.systems_of(database, config), form)


def audit_export(request: PageRequest, *words: str) -> None:
    """Record an export, with the filters of its search."""
    keys = ("q", "outcome", "days", "kind", "site")
    given = [f"{key}={request.text(key)}" for key in keys if request.text(key)]
    request.audit("export", ", ".join([*words, *given])[:300])


def search_of(request: PageRequest) -> Search:
    outcome = request.choice("outcome", ("", "pass", "refer", "incomplete"))
    days, kind = request.number("days", MOST_DAYS), request.choice("kind", KINDS)
    return Search(request.text("q"), outcome, days, KINDS[kind], reach.shown_sites(request))


def _owners(request: PageRequest, found: list[StoredResult]) -> dict[int, Baby]:
    """The babies in whose records these results are, less those of other sites."""
    ids = reach.reached(request, {each.baby_id for each in found if each.baby_id})
    return register.babies(request.services.database, ids)


def _csv(found: list[StoredResult], babies: dict[int, Baby], reviews: _Reviews) -> str:
    """The columns of `eegd export`, the device, where the baby stands now, and any review."""
    rows = []
    for each in found:
        baby, own = babies.get(each.baby_id or 0), rows_of(each.header, each.result)
        more: dict[str, object] = {"device": each.device, "set_aside": each.is_set_aside}
        more["site"] = each.site
        if baby:
            more |= {"baby": baby.patient, "baby_state": baby.standing.state}
            more |= {"try": baby.try_number(each.device, each.result.test_id)}
            more |= {"next_step": baby.standing.step}
            more |= {"baby_false_pass_bound": baby.standing.false_pass_bound}
        if reviewed := reviews.get((each.device, each.result.test_id)):
            for row, point in zip(own, reviewed.points, strict=False):
                row |= _review_row(reviewed, point, baby)
        rows += [row | more for row in own]
    columns = COLUMNS + _RECORD_COLUMNS + INFANT_COLUMNS + _REVIEW_COLUMNS + "site"
    return BYTE_ORDER_MARK + write_csv(columns.split(), rows)


def _review_row(own: ReviewedAudiogram, point: InfantPoint, baby: Baby | None) -> dict[str, object]:
    row: dict[str, object] = {"reviewed_state": point.state}
    row |= {"reviewed_db_nhl": point.threshold_db_nhl, "reviewed_db_ehl": point.threshold_db_ehl}
    if point not in own.result.points:
        row["review_reason"] = point.reason
    if signature := own.review.signature:
        signed = datetime.fromtimestamp(signature.at_s, UTC).isoformat(timespec="seconds")
        row |= {"signed_by": signature.by, "signed": signed}
    if diagnosis := baby and baby.record.last_diagnosis_from(own.key):
        row |= asdict(diagnosis.ears[point.ear])
    return row


PAGES = [
    Page("GET", "/results", "viewer", search),
    Page("POST", "/export", "screener", export),
]
