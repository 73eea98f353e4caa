"""Newborn screens, coded in LOINC and SNOMED CT, and infant audiograms, as FHIR R4 Observations.

A bundle has one of two forms. In the linked form each Patient is an entry of its own, as R4 asks of
a resource that can be identified. In the contained form every entry is an Observation, which holds
its patient, screener and device.
"""

import re
import uuid
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import UTC, date, datetime
from typing import Any, TypeAlias

from eegd.errors import EegdError
from eegd.hearing.protocols import newborn_screens
from eegd.patients import exact_id
from eegd.telemetry.infant import InfantAudiogram, InfantPoint
from eegd.telemetry.messages import Header, Verdict

Json: TypeAlias = dict[str, Any]

MEDIA_TYPE = "application/fhir+json"
LINKED, CONTAINED = "fhir-linked", "fhir"
"""The forms, as `eegd export` and the console's export name them."""

_EARS = {
    "left": ("54108-6", "Newborn hearing screen of Ear - left"),
    "right": ("54109-4", "Newborn hearing screen of Ear - right"),
}
_OUTCOMES = {
    "pass": ("LA10392-1", "Pass", "164059009"),
    "refer": ("LA10393-9", "Refer", "183924009"),
    "incomplete": ("LA12408-3", "Attempted, but unsuccessful - technical fail", "103709008"),
    "untested": ("LA7304-4", "Not performed", "262008008"),
}
"""LOINC's answer, its display, and the SNOMED CT code that the NLM gives for it."""
_METHOD = ("54106-0", "Newborn hearing screen method")
_AUTOMATED_ABR = ("LA10387-1", "Automated auditory brainstem response")
_CATEGORIES = "http://terminology.hl7.org/CodeSystem/observation-category"
_TEST_DATA = {"system": "http://terminology.hl7.org/CodeSystem/v3-ActReason", "code": "HTEST"}
_NAMESPACE = uuid.UUID("6f1d6f0e-5c0b-4a57-9d0a-0c6ee3d2a9b1")

ID_SYSTEM = _NAMESPACE.urn
"""The system of an `observation_id` as an identifier, by which a server finds it again."""


@dataclass(frozen=True)
class Systems:
    """For each kind of identifier, the URI that says whose it is."""

    patient: str
    test: str
    device: str
    screener: str

    @classmethod
    def of(cls, origin: str, **given: str | None) -> "Systems":
        """Those given, and for the rest ones that only `origin` has: a console or a data folder."""
        kinds = ("patient", "test", "device", "screener")
        return cls(*(given.get(kind) or f"urn:uuid:{_uuid(origin, kind)}" for kind in kinds))


@dataclass(frozen=True)
class Context:
    """What is known of a screen beyond its verdict. Only the console knows more than the device."""

    device: str | None = None
    screener: str | None = None
    patient: str | None = None
    """The baby's id, if the verdict has been moved from another."""
    name: str = ""
    name_parts: tuple[str, ...] = field(default=(), kw_only=True)
    """The given names and then the family name, where they are known apart."""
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


@dataclass(frozen=True)
class Observed:
    """One ear of a screen, or an audiogram: an Observation that has not been given a form yet."""

    test_id: str
    part: str
    patient: str
    """The baby's exact id. It is empty for a test that was made without one."""
    context: Context
    content: Json
    """Its elements that hold no identifier."""
    software_version: str
    simulated: bool = False


def check_system(name: str, system: str | None) -> None:
    """Raise `EegdError` unless the setting `name` is absent, or can be an identifier's system."""
    if system is not None and not re.fullmatch(r"(https?://|urn:)[!-{}~]{1,250}", system):
        examples = "https://hospital.example/mrn or urn:oid:2.999.1"
        raise EegdError(f"{name} is a URI with no space or |, such as {examples}")


def is_screen(verdict: Verdict) -> bool:
    """Whether LOINC has a code for it: it is one ear of a newborn screen."""
    return verdict.protocol in newborn_screens() and verdict.ear in _EARS


def screen(header: Header, verdict: Verdict, context: Context) -> Observed:
    bound = max(verdict.false_pass_bound, context.false_pass_bound)
    evidence = (
        f"{verdict.reason}. p = {verdict.p_value:.2g}; the chance of a false pass over all tries "
        f"is at most {bound:g}. eegd is not a certified medical device."
    )
    content = _about(header, verdict, context, evidence) | ear_codes(verdict.ear)
    content |= {"status": "final", "valueCodeableConcept": answer_of(verdict.outcome)}
    return _observed(verdict, verdict.ear, context, content)


def answer_of(outcome: str) -> Json:
    code, display, snomed = _OUTCOMES[outcome]
    answer = _loinc(code, display)
    answer["coding"].append({"system": "http://snomed.info/sct", "code": snomed})
    return answer


def ear_codes(ear: str) -> Json:
    """The elements that say which ear was screened, and how."""
    return {
        "code": _loinc(*_EARS[ear]),
        "method": _loinc(*_AUTOMATED_ABR),
        "component": [{"code": _loinc(*_METHOD), "valueCodeableConcept": _loinc(*_AUTOMATED_ABR)}],
    }


def audiogram(
    header: Header, test: InfantAudiogram, context: Context, reviewed: Reviewed | None = None
) -> Observed:
    """An infant audiogram, with a component for each point. It is preliminary until it is signed.

    Its codes are text alone, so that no program takes a brainstem threshold for a behavioural one.
    """
    reviewed = reviewed or Reviewed(test.points)
    pairs = list(zip(reviewed.points, test.points, strict=True))
    note = f"{test.reason}. Air conduction only. eegd is not a certified medical device."
    content: Json = _about(header, test, context, note) | {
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
    content["note"] += [{"text": text} for text in notes]
    if reviewed.signed_by:
        content["performer"] = [{"display": reviewed.signed_by}]
    return _observed(test, "infant-audiogram", context, content)


def bundle_of(observed: Iterable[Observed], systems: Systems, form: str = LINKED) -> Json:
    """A Bundle of tests. Ids are stable, so that a second import can be noticed."""
    resources: dict[str, Json] = {}
    for each in observed:
        if form == CONTAINED:
            resources[observation_id(each)] = _contained(each, systems)
            continue
        observation = linked(each, systems)
        if each.patient:
            patient = patient_of(each, systems)
            resources[patient["id"]] = patient
            observation["subject"]["reference"] = f"urn:uuid:{patient['id']}"
        resources[observation["id"]] = observation
    entries = [{"fullUrl": f"urn:uuid:{e['id']}", "resource": e} for e in resources.values()]
    bundle: Json = {"resourceType": "Bundle", "type": "collection"}
    return bundle | {"entry": entries} if entries else bundle


def observation_id(observed: Observed) -> str:
    """A UUID that depends on no setting, and is the same on a device and on its console."""
    return _uuid(observed.context.device or "", observed.test_id, observed.part)


def linked(observed: Observed, systems: Systems) -> Json:
    """An Observation that names its patient, screener and device by their identifiers."""
    context, own_id = observed.context, observation_id(observed)
    observation: Json = {
        "resourceType": "Observation",
        "id": own_id,
        "category": [{"coding": [{"system": _CATEGORIES, "code": "procedure"}]}],
        "identifier": [
            {"system": systems.test, "value": f"{observed.test_id}.{observed.part}"},
            {"system": ID_SYSTEM, "value": own_id},
        ],
    }
    device = _reference("Device", systems.device, context.device) if context.device else {}
    observation["device"] = device | {"display": f"eegd {observed.software_version}".strip()}
    if observed.patient:
        system = _patient_system(observed, systems)
        observation["subject"] = _reference("Patient", system, observed.patient)
    if context.screener:
        screener = _reference("Practitioner", systems.screener, context.screener)
        observation["performer"] = [screener | {"display": context.screener}]
    return observation | observed.content


def patient_of(observed: Observed, systems: Systems) -> Json:
    system, context = _patient_system(observed, systems), observed.context
    patient: Json = {"resourceType": "Patient", "id": _uuid(system, observed.patient)}
    patient["identifier"] = [{"system": system, "value": observed.patient}]
    if context.name.strip():
        *given, family = context.name_parts or [""]
        name = {"text": context.name, "family": family, "given": list(filter(None, given))}
        patient["name"] = [{key: value for key, value in name.items() if value}]
    if context.birth_date:
        patient["birthDate"] = context.birth_date.isoformat()
    if observed.simulated:
        patient["meta"] = {"security": [_TEST_DATA]}
    return patient


def instant(time_s: float) -> str:
    return datetime.fromtimestamp(time_s, UTC).isoformat(timespec="seconds")


def _contained(observed: Observed, systems: Systems) -> Json:
    context, observation = observed.context, linked(observed, systems)
    observation["id"] = _uuid(observed.test_id, observed.part)
    del observation["identifier"][1:]
    names = {"model-name": "eegd", "user-friendly-name": context.device}
    device = {
        "resourceType": "Device",
        "id": "device",
        "deviceName": [{"name": name, "type": kind} for kind, name in names.items() if name],
        "version": [{"value": observed.software_version or "unknown"}],
    }
    observation["contained"] = [device]
    observation["device"] = {"reference": "#device", "display": observation["device"]["display"]}
    if observed.patient:
        patient = patient_of(observed, systems) | {"id": "patient"}
        patient.pop("meta", None)  # R4 allows a contained resource no security label.
        observation["contained"].append(patient)
        observation["subject"]["reference"] = "#patient"
    if context.screener:
        screener: Json = {"resourceType": "Practitioner", "id": "screener"}
        screener["identifier"] = [{"system": systems.screener, "value": context.screener}]
        observation["contained"].append(screener)
        observation["performer"] = [{"reference": "#screener", "display": context.screener}]
    return observation


def _patient_system(observed: Observed, systems: Systems) -> str:
    """A simulated baby is never in the hospital's system, where a real one may have that id."""
    if observed.simulated:
        return f"urn:uuid:{_uuid(systems.patient, 'simulated')}"
    return systems.patient


def _observed(
    result: Verdict | InfantAudiogram, part: str, context: Context, content: Json
) -> Observed:
    patient, version = exact_id(context.patient or result.patient or ""), result.software_version
    return Observed(result.test_id, part, patient, context, content, version, result.simulated)


def _about(header: Header, result: Verdict | InfantAudiogram, context: Context, note: str) -> Json:
    """What screens and audiograms both have."""
    content: Json = {
        "effectiveDateTime": instant(header.time),
        "note": [{"text": f"Simulated. {note}" if result.simulated else note}],
    }
    if context.next_step:
        content["note"].append({"text": f"Next step: {context.next_step}."})
    if result.simulated:
        content["meta"] = {"security": [_TEST_DATA]}
    return content


def _threshold(point: InfantPoint) -> Json:
    component: Json = {"code": {"text": _place(point)}}
    level_db = point.absent_db_nhl if point.state == "no-response" else point.threshold_db_nhl
    if point.state == "unsettled" or level_db is None:
        return component | {"dataAbsentReason": {"text": f"Unsettled: {point.reason}"}}
    quantity: Json = {"value": level_db, "unit": "dB nHL"}
    if comparator := {"normal": "<=", "no-response": ">"}.get(point.state):
        quantity["comparator"] = comparator
    meaning = point.state + "; it may be the other ear's" * point.cross_hearing
    return component | {"valueQuantity": quantity, "interpretation": [{"text": meaning}]}


def _place(point: InfantPoint) -> str:
    return f"{point.ear.capitalize()} ear, {point.frequency_hz} Hz"


def _reference(kind: str, system: str, value: str) -> Json:
    return {"type": kind, "identifier": {"system": system, "value": value}}


def _loinc(code: str, display: str) -> Json:
    return {"coding": [{"system": "http://loinc.org", "code": code, "display": display}]}


def _uuid(*names: str) -> str:
    return str(uuid.uuid5(_NAMESPACE, "/".join(names)))
