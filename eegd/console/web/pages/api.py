"""What programs read: verdicts, audiograms and babies as JSON, FHIR, and Prometheus metrics."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from typing import Any

import msgspec
from starlette.responses import Response, StreamingResponse

from eegd.console.metrics import CONTENT_TYPE
from eegd.console.programme import audiograms, lists, register
from eegd.console.programme.pathway import STEPS
from eegd.console.storage import results
from eegd.console.web import reach
from eegd.console.web.pages.results import audit_export, fhir_of, search_of
from eegd.console.web.request import MOST_ID, Page, PageRequest
from eegd.telemetry import fhir

MOST_ON_A_PAGE = 500
"""Of FHIR results, each of which may be an infant audiogram with all its waveforms."""


def verdicts(request: PageRequest) -> Response:
    """Each verdict as it was published, with its `device` and a growing `id`."""
    database = request.services.database
    after, until = request.number("after", most=MOST_ID), results.last_id(database)
    if until > after:
        request.audit("export", f"API, ids {after + 1} to {until}")

    return _json_list(
        [
            msgspec.json.decode(row.payload, type=dict[str, msgspec.Raw])
            | {"id": row.id, "device": row.device, "set_aside": bool(row.is_set_aside)}
            | {"site": row.site}
            for row in rows
        ]
        for rows in results.verdict_batches(database, after, until, request.sites)
    )


def infant_audiograms(request: PageRequest) -> Response:
    """Each infant audiogram as it was published, with its review and diagnosis as they are now."""
    database, after = request.services.database, request.number("after", most=MOST_ID)
    request.audit("export", f"API, infant audiograms after id {after}")

    def listed(found: list[audiograms.ReviewedAudiogram]) -> Iterator[dict[str, object]]:
        ids = reach.reached(request, {e.row.baby_id for e in found if e.row.baby_id})
        owners = register.babies(database, ids)
        for each in found:
            baby = owners.get(each.row.baby_id)
            yield {
                **msgspec.json.decode(each.row.payload, type=dict[str, msgspec.Raw]),
                "id": each.row.id,
                "device": each.device,
                "site": each.row.site,
                "set_aside": bool(each.row.is_set_aside),
                "baby": baby and baby.patient,
                "review": each.review,
                "reviewed_points": [msgspec.structs.replace(p, levels=[]) for p in each.points],
                "diagnosis": baby and baby.record.last_diagnosis_from(each.key),
            }

    batches = audiograms.batches(database, after, request.sites)
    return _json_list(list(listed(found)) for found in batches)


def fhir_bundle(request: PageRequest) -> Response:
    """A page of the results that match a search, oldest first, with a link to any next page."""
    after, wanted = request.number("after", most=MOST_ID), search_of(request)
    count = request.number("count", most=MOST_ON_A_PAGE) or 100
    form = request.choice("format", (fhir.LINKED, fhir.CONTAINED))
    found, last, has_more = results.page_after(request.services.database, wanted, after, count)
    sent, bundle = fhir_of(request, found, form)
    audit_export(request, "API", form.upper(), f"{sent} results after id {after}")
    if has_more:
        address = request.http.url.include_query_params(after=last)
        bundle["link"] = [{"relation": "next", "url": str(address)}]
    headers = {"Eegd-Last-Id": str(last)}
    return Response(msgspec.json.encode(bundle), headers=headers, media_type=fhir.MEDIA_TYPE)


def babies(request: PageRequest) -> Response:
    """Each baby's state and next step, without personal details."""
    request.audit("export", "API, babies")
    wanted = lists.Selection(request.sites)
    batches = lists.batches(request.services.database, wanted, one_per_id=True)
    return _json_list([_baby(request, row) for row in rows] for rows in batches)


def due(request: PageRequest) -> Response:
    """The babies who are owed a step, in the order of the due list, without personal details."""
    request.audit("export", "API, due list")
    batches = lists.batches(request.services.database, lists.Selection(request.sites, owed=True))
    owed = [_baby(request, row) for rows in batches for row in rows]
    owed.sort(key=lambda each: (each["simulated"], not each["left_unscreened"], each["due"]))
    return _json_list([owed] if owed else [])


def metrics(request: PageRequest) -> Response:
    return Response(request.services.metrics.text(request.sites), media_type=CONTENT_TYPE)


def _baby(request: PageRequest, row: Any) -> dict[str, object]:
    return {
        "patient": row.patient,
        "simulated": row.simulated,
        "cleared": row.state == "cleared",
        "state": row.state,
        "next_step": STEPS.get(row.state),
        "due": row.due,
        "overdue": row.due is not None and row.due < date.today().isoformat(),
        "left_unscreened": row.left_unscreened,
        "left": row.left_ear,
        "right": row.right_ear,
        "tries": row.tries,
        "site": request.site_names.find(row.site) or None,
    }


def _json_list(batches: Iterable[Sequence[object]]) -> Response:
    """Stream batches, none of them empty, as one JSON array."""

    def chunks() -> Iterator[bytes]:
        yield b"["
        for number, items in enumerate(batches):
            yield (b"," if number else b"") + msgspec.json.encode(items)[1:-1]
        yield b"]"

    return StreamingResponse(chunks(), media_type="application/json")


PAGES = [
    Page("GET", "/api/babies", "api:babies", babies),
    Page("GET", "/api/due", "api:babies", due),
    Page("GET", "/api/fhir", "api:fhir", fhir_bundle),
    Page("GET", "/api/infant-audiograms", "api:results", infant_audiograms),
    Page("GET", "/api/verdicts", "api:results", verdicts),
    Page("GET", "/metrics", "api:metrics", metrics),
]
