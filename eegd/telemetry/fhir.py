"""Newborn screens, coded in LOINC, and infant audiograms, as FHIR R4 Observations.

The patient, the screener and the device are contained in each, so every entry is an Observation.
"""

import re
import uuid
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime
from typing import Any, TypeAlias

from eegd.errors import EegdError
from eegd.telemetry.infant import InfantAudiogram, InfantPoint
from eegd.telemetry.messages import Header, Verdict

_Json: TypeAlias = dict[str, Any]

_EARS = {
    "left": ("54108-6", "Newborn hearing screen of Ear - left"),
    "right": ("54109-4", "Newborn hearing screen of Ear - right"),
}
_OUTCOMES = {
    "pass": ("LA10392-1", "Pass"),
    "refer": ("LA10393-9", "Refer"),
    "incomplete": ("LA12408-3", "Technical fail"),
}
_METHOD = ("54106-0", "Newborn hearing screen method")
_AUTOMATED_ABR = ("LA10387-1", "Automated auditory brainstem response")
_TEST_DATA = {"system": "http://terminology.hl7.org/CodeSystem/v3-ActReason", "code": "HTEST"}
_NAMESPACE = uuid.UUID("6f1d6f0e-5c0b-4a57-9d0a-0c6ee3d2a9b1")


@dataclass(frozen=True)
class Context:
    """What is known of a screen beyond its verdict. Only the console knows more than the device."""

    device: str | None = None
    screener: str | None = None
    patient: str | None = None
    """The baby's id, if the verdict has been moved from another."""
    name: str = ""
    birth_date: date | None = None
    false_pass_bound: float = 0.0
    """Over the ear's tries on all devices."""
    next_step: str | None = None


@dataclass(frozen=True)
class Reviewed:
    """An infant audiogram's points as an audiologist has left them, and the diagnosis in words."""

    points: Sequence[InfantPoint]
    signed_by: str | None = None
    diagnosis: str | None = None


def check_system(name: str, system: str | None) -> None:
    """Raise `EegdError` unless the setting `name` is absent, or can be an identifier's system."""
    if system is not None and not re.fullmatch(r"(https?://|urn:)[!-{}~]{1,250}", system):
        examples = "https://hospital.example/mrn or urn:oid:2.999.1"
        raise EegdError(f"{name} is a URI with no space or |, such as {examples}")


def bundle_of(
    screens: Iterable[tuple[Header, Verdict, Context]], audiograms: Iterable[_Json] = ()
) -> _Json:
    """A FHIR Bundle of tests. Ids are stable, so that a second import can be noticed."""
    observations = [*(_observation(*each) for each in screens), *audiograms]
    entries = [{"fullUrl": f"urn:uuid:{each['id']}", "resource": each} for each in observations]
    bundle: _Json = {"resourceType": "Bundle", "type": "collection"}
    return bundle | {"entry": entries} if entries else bundle


def audiogram_observation(
    header: Header, test: InfantAudiogram, context: Context, reviewed: Reviewed | None = None
) -> _Json:
    """An infant audiogram, with a component for each point. It is preliminary until it is signed.

    Its codes are text alone, so that no program takes a brainstem threshold for a behavioural one.
    """
    reviewed = reviewed or Reviewed(test.points)
    pairs = list(zip(reviewed.points, test.points, strict=True))
    note = f"{test.reason}. Air conduction only. eegd is not a certified medical device."
    observation: _Json = _about(header, test, "infant-audiogram", context, note) | {
        "status": "final" if reviewed.signed_by else "preliminary",
        "code": {"text": "Auditory brainstem response thresholds to tone pips"},
        "component": [_threshold(point) for point, _ in pairs],
    }
    notes = [
        f"{_place(point)} was changed in review: {point.reason}. The device's result: {own.reason}."
        for point, own in pairs
        if point != own
    ]
    notes += [f"Diagnosis. {reviewed.diagnosis}"] * bool(reviewed.diagnosis)
    observation["note"] += [{"text": text} for text in notes]
    if reviewed.signed_by:
        observation["performer"] = [{"display": reviewed.signed_by}]
    return observation


def _threshold(point: InfantPoint) -> _Json:
    component: _Json = {"code": {"text": _place(point)}}
    level_db = point.absent_db_nhl if point.state == "no-response" else point.threshold_db_nhl
    if point.state == "unsettled" or level_db is None:
        return component | {"dataAbsentReason": {"text": f"Unsettled: {point.reason}"}}
    quantity: _Json = {"value": level_db, "unit": "dB nHL"}
    if comparator := {"normal": "<=", "no-response": ">"}.get(point.state):
        quantity["comparator"] = comparator
    meaning = point.state + "; it may be the other ear's" * point.cross_hearing
    return component | {"valueQuantity": quantity, "interpretation": [{"text": meaning}]}


def _place(point: InfantPoint) -> str:
    return f"{point.ear.capitalize()} ear, {point.frequency_hz} Hz"


def _observation(header: Header, verdict: Verdict, context: Context) -> _Json:
    bound = max(verdict.false_pass_bound, context.false_pass_bound)
    evidence = (
        f"{verdict.reason}. p = {verdict.p_value:.2g}; the chance of a false pass over all tries "
        f"is at most {bound:g}. eegd is not a certified medical device."
    )
    return _about(header, verdict, verdict.ear, context, evidence) | {
        "status": "final",
        "code": _loinc(*_EARS[verdict.ear]),
        "valueCodeableConcept": _loinc(*_OUTCOMES[verdict.outcome]),
        "method": _loinc(*_AUTOMATED_ABR),
        "component": [{"code": _loinc(*_METHOD), "valueCodeableConcept": _loinc(*_AUTOMATED_ABR)}],
    }


def _about(
    header: Header, result: Verdict | InfantAudiogram, part: str, context: Context, note: str
) -> _Json:
    """What every Observation has: its id, its time, and who and what took part."""
    category = "http://terminology.hl7.org/CodeSystem/observation-category"
    observation: _Json = {
        "resourceType": "Observation",
        "id": str(uuid.uuid5(_NAMESPACE, f"{result.test_id}/{part}")),
        "identifier": [{"value": f"{result.test_id}.{part}"}],
        "category": [{"coding": [{"system": category, "code": "procedure"}]}],
        "effectiveDateTime": datetime.fromtimestamp(header.time, UTC).isoformat(timespec="seconds"),
        "note": [{"text": f"Simulated. {note}" if result.simulated else note}],
        "contained": [_device(result.software_version, context)],
        "device": {"reference": "#device", "display": f"eegd {result.software_version}"},
    }
    if patient := context.patient or result.patient:
        observation["contained"].append(_patient(patient, context))
        subject = {"type": "Patient", "identifier": {"value": patient}}
        observation["subject"] = subject | {"reference": "#patient"}
    if context.screener:
        screener = {"resourceType": "Practitioner", "id": "screener"}
        observation["contained"].append(screener | {"identifier": [{"value": context.screener}]})
        observation["performer"] = [{"reference": "#screener", "display": context.screener}]
    if context.next_step:
        observation["note"].append({"text": f"Next step: {context.next_step}."})
    if result.simulated:
        observation["meta"] = {"security": [_TEST_DATA]}
    return observation


def _patient(patient: str, context: Context) -> _Json:
    resource: _Json = {"resourceType": "Patient", "id": "patient"}
    resource["identifier"] = [{"value": patient}]
    if context.name:
        resource["name"] = [{"text": context.name}]
    if context.birth_date:
        resource["birthDate"] = context.birth_date.isoformat()
    return resource


def _device(version: str, context: Context) -> _Json:
    names = {"model-name": "eegd", "user-friendly-name": context.device}
    return {
        "resourceType": "Device",
        "id": "device",
        "deviceName": [{"name": name, "type": kind} for kind, name in names.items() if name],
        "version": [{"value": version or "unknown"}],
    }


def _loinc(code: str, display: str) -> _Json:
    return {"coding": [{"system": "http://loinc.org", "code": code, "display": display}]}
