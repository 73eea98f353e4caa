"""A report as one FHIR transaction: a DiagnosticReport, and an Observation for each ear.

Each is a conditional update on an identifier of its own. So a resend files nothing twice, a
correction replaces what it corrects, and the server need not accept ids from a client.
"""

import re
import uuid
from urllib.parse import quote

from eegd.console.exchange.results.report import UNCOUNTED, Report
from eegd.console.programme.record import EARS
from eegd.telemetry import fhir
from eegd.telemetry.fhir import Json, Observed, Systems

_PANEL = {
    "coding": [{"system": "http://loinc.org", "code": "54111-0"}],
    "text": "Newborn hearing screen",
}


def search_for(system: str | None, value: str) -> str:
    """The query for an identifier, in any system if that is None. Its text stays text."""
    escaped = [re.sub(r"([\\,$|])", r"\\\1", part) for part in filter(None, (system, value))]
    return "identifier=" + quote("|".join(escaped), safe="")


def transaction_of(
    report: Report, made_s: float, systems: Systems, patient: str | None, creates: bool = False
) -> Json:
    """`patient` is a reference to the server's Patient. With `creates`, one is made instead."""
    entries, ears = [], [_ear(report, ear) for ear in EARS]
    if creates:
        resource = fhir.patient_of(ears[0], systems)
        condition = search_for(systems.patient, report.patient)
        request = {"method": "POST", "url": "Patient", "ifNoneExist": condition}
        entries.append(_entry(resource, report.id + ".patient", request))
        patient = entries[0]["fullUrl"]
    for ear in ears:
        observation = fhir.linked(ear, systems)
        if patient:
            observation["subject"]["reference"] = patient
        entries.append(_update(observation, f"{report.id}.{ear.part}"))
    shared = ("subject", "performer", "effectiveDateTime")
    panel: Json = {
        "resourceType": "DiagnosticReport",
        "identifier": [{"system": systems.test, "value": report.test_id}],
        "status": _status(report, "partial" if _is_awaited(report) else "final"),
        "code": _PANEL,
        "issued": fhir.instant(made_s),
        "result": [{"reference": entry["fullUrl"]} for entry in entries[-len(ears) :]],
        **{name: observation[name] for name in shared if name in observation},
    }
    if conclusion := " ".join(report.notes).strip():
        panel["conclusion"] = conclusion
    if report.outcome != "withdrawn":
        panel["conclusionCode"] = [fhir.answer_of(report.outcome)]
    entries.append(_update(panel, report.id))
    return {"resourceType": "Bundle", "type": "transaction", "entry": entries}


def _ear(report: Report, ear: str) -> Observed:
    own = report.ears[ear]
    content = fhir.ear_codes(ear) | {"effectiveDateTime": fhir.instant(report.at_s)}
    content["status"] = _status(report, "final")
    if notes := [{"text": text} for text in (own.evidence, *report.notes) if text.strip()]:
        content["note"] = notes
    if report.outcome == "withdrawn":
        content["dataAbsentReason"] = {"text": "Withdrawn"}
    elif own.outcome == "awaited":
        content |= {"status": "registered", "dataAbsentReason": {"text": "No result has arrived"}}
    elif report.is_uncounted:
        content["dataAbsentReason"] = {"text": UNCOUNTED}
    else:
        content["valueCodeableConcept"] = fhir.answer_of(own.outcome)
    context = fhir.Context(
        report.device,
        report.screener,
        name=report.name,
        name_parts=report.name_parts,
        birth_date=report.birth_date,
    )
    return Observed(report.test_id, ear, report.patient, context, content, report.software_version)


def _is_awaited(report: Report) -> bool:
    return any(each.outcome == "awaited" for each in report.ears.values())


def _status(report: Report, at_first: str) -> str:
    if report.outcome == "withdrawn":
        return "entered-in-error"
    return "corrected" if report.is_correction else at_first


def _update(resource: Json, key: str) -> Json:
    """The key names the baby too, so that a moved test's new resources leave the old withdrawn."""
    resource["identifier"][1:] = [{"system": fhir.ID_SYSTEM, "value": key}]
    url = f"{resource['resourceType']}?{search_for(fhir.ID_SYSTEM, key)}"
    return _entry(resource, key, {"method": "PUT", "url": url})


def _entry(resource: Json, key: str, request: Json) -> Json:
    resource.pop("id", None)  # The server gives its own.
    own_url = uuid.uuid5(uuid.NAMESPACE_URL, key).urn
    return {"fullUrl": own_url, "resource": resource, "request": request}
