"""`eegd export` as FHIR, in both forms."""

import copy
import shutil

import msgspec
import pytest

from eegd.daemon.storage.store import Store
from tests.console import infants
from tests.console.devices import verdict

MRN = "https://hospital.example/mrn"
HEADER = {"schema": 1, "time": 1.8e9, "boot_id": "b", "seq": 1, "clock_synced": True}


def folder_with(folder, *results):
    (store := Store(folder)).create()
    for result in results:
        payload = msgspec.json.encode(HEADER | msgspec.structs.asdict(result))
        store.save_verdict(result.test_id, getattr(result, "ear", result.topic), payload)
    return folder


@pytest.fixture
def data(tmp_path):
    return folder_with(
        tmp_path / "data",
        verdict("t1", "left", "pass", "Å 7"),
        verdict("t1", "right", "refer", "Å 7"),
        verdict("t2", "left", "incomplete", " Å 7"),
        verdict("t3", "left", "pass", "Å 7", simulated=True),
        verdict("t4", "left", "refer", None),
        infants.audiogram("t5", "Å 7", infants.DEAF, (35, None, 60, 25)),
    )


@pytest.fixture
def export(eegd):
    return lambda data, form, *more: eegd("export", "--data", data, "--format", form, *more)[0][0]


def identifiers_in(part):
    if isinstance(part, list):
        return [found for each in part for found in identifiers_in(each)]
    if not isinstance(part, dict):
        return []
    own = part.get("identifier", [])
    return ([own] if isinstance(own, dict) else own) + identifiers_in(list(part.values()))


def systems_in(bundle):
    """Less the one that all share, whose values are UUIDs."""
    return {each["system"] for each in identifiers_in(bundle) if len(each["value"]) != 36}


def test_the_linked_form_has_each_patient_once_and_contains_nothing(data, export, medplum):
    bundle = export(data, "fhir-linked", "--patient-system", MRN)
    resources = medplum.valid(bundle)
    by_url = {entry["fullUrl"]: entry["resource"] for entry in bundle["entry"]}
    real, simulated = (each for each in resources if each["resourceType"] == "Patient")
    subjects = [by_url[each["subject"]["reference"]] for each in resources if "subject" in each]
    assert subjects == [real, real, real, simulated, real]
    assert real["identifier"] == [{"system": MRN, "value": "Å 7"}]
    assert simulated["identifier"][0]["system"] != MRN
    assert not any("contained" in each for each in resources)


def test_the_contained_form_keeps_the_shape_and_ids_that_programs_read(data, export, medplum):
    resources = medplum.valid(export(data, "fhir"))
    assert [each["resourceType"] for each in resources] == ["Observation"] * 6
    first = resources[0]
    assert first["id"] == "8918cac9-0cc3-520e-ae61-7f2ef6167648"
    assert [each["value"] for each in first["identifier"]] == ["t1.left"]
    assert [each["id"] for each in first["contained"]] == ["device", "patient"]
    assert (first["subject"]["reference"], first["device"]["reference"]) == ("#patient", "#device")


@pytest.mark.parametrize("form", ["fhir", "fhir-linked"])
def test_each_answer_is_in_loinc_and_then_in_snomed(data, export, form):
    resources = [entry["resource"] for entry in export(data, form)["entry"]]
    answers = [e["valueCodeableConcept"]["coding"] for e in resources if "method" in e][:3]
    assert [(loinc["code"], loinc["display"], snomed["code"]) for loinc, snomed in answers] == [
        ("LA10392-1", "Pass", "164059009"),
        ("LA10393-9", "Refer", "183924009"),
        ("LA12408-3", "Attempted, but unsuccessful - technical fail", "103709008"),
    ]
    assert [each["system"] for each in answers[0]] == ["http://loinc.org", "http://snomed.info/sct"]


def test_two_folders_share_no_system_and_each_keeps_its_own(data, export, tmp_path):
    other = folder_with(tmp_path / "other", verdict("u1", "left", "pass", "Å 7"))
    own = systems_in(export(data, "fhir-linked"))
    assert len(own) == 4
    assert own.isdisjoint(systems_in(export(other, "fhir-linked")))
    for path in data.glob("verdicts/t1.*"):
        path.unlink()
    assert systems_in(export(shutil.copytree(data, tmp_path / "copy"), "fhir-linked")) == own


def test_a_folder_that_cannot_be_written_is_exported_the_same_each_time(data, export):
    (data / ".origin.json.partial").mkdir()
    assert export(data, "fhir") == export(data, "fhir")
    assert not (data / "origin.json").exists()


@pytest.mark.parametrize("system", ["MRN", "https://a b", "urn:a|b", ""])
def test_a_system_must_be_a_uri(data, eegd, system):
    _, (error,) = eegd("export", "--data", data, "--format=fhir", "--test-system", system, status=2)
    assert "--test-system is a URI" in error


def test_the_validator_refuses_each_kind_of_broken_resource(data, export, medplum):
    sound = export(data, "fhir-linked", "--test", "t2")
    breaks = [
        {"status": "done"},
        {"code": None},
        {"invented": 1},
        {"effectiveDateTime": "2027-01-02 11:00"},
        {"note": [{"text": ""}]},
        {"dataAbsentReason": {"text": "beside a value"}},
    ]
    assert medplum.problems(sound) == []
    for change in breaks:
        broken = copy.deepcopy(sound)
        broken["entry"][-1]["resource"] |= change
        assert medplum.problems(broken), change
