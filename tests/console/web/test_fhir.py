"""FHIR from the API and the export."""

import contextlib
from datetime import date

import pytest

from eegd.console import tokens
from eegd.console.backup import back_up, restore
from eegd.console.exchange.fhir.bundles import systems_of
from eegd.console.exchange.fhir.config import FhirConfig
from eegd.console.programme import changes
from eegd.console.programme.record import Details
from eegd.console.storage.database import Database
from tests.console import infants
from tests.console.servers import BEARER
from tests.console.stored import place, screen, set_details, start

MRN = "urn:oid:2.999.1"
ZOE = Details(name="Zoë Secret", birth_date=date(2026, 3, 4))


def token(database, *scopes, sites=None):
    secret = tokens.make(database, "-".join(scopes), scopes, sites, "admin")
    return {"Authorization": f"Bearer {secret}"}


def answers(bundle):
    """Each ear's baby, name and answer."""
    resources = [entry["resource"] for entry in bundle.get("entry", ())]
    return [
        (
            each["subject"]["identifier"]["value"],
            each["identifier"][0]["value"],
            each["valueCodeableConcept"]["coding"][0]["display"],
        )
        for each in resources
        if "method" in each
    ]


def test_the_api_and_the_export_give_the_same_valid_bundle(start_console, tmp_path, medplum):
    admin = start_console(fhir=FhirConfig(patient_system=MRN))
    with contextlib.closing(Database(tmp_path / "console")) as stored:
        set_details(stored, "A", ZOE)
        start(stored, "A", "t")
        screen(stored, "A", "pass", "refer", test_id="t")
        screen(stored, "A", "incomplete", None, simulated=True)
        infants.store(stored)
        headers = token(stored, "fhir")
    for form in ("fhir", "fhir-linked"):
        answer = admin.get("/api/fhir", params={"format": form}, headers=headers)
        assert answer.json() == admin.post("/export", data={"format": form}).json()
        resources = medplum.valid(answer.json())
    assert answer.json() == admin.get("/api/fhir", headers=headers).json()
    assert answer.headers["content-type"] == "application/fhir+json"
    patient, left = resources[:2]
    assert (patient["identifier"][0]["system"], patient["birthDate"]) == (MRN, "2026-03-04")
    assert left["performer"][0]["identifier"]["value"] == "ann"


@pytest.mark.parametrize("form", ["fhir", "fhir-linked"])
def test_a_token_that_was_given_no_names_gets_none(admin, stored, form):
    set_details(stored, "A", ZOE)
    screen(stored, "A", "pass", "refer")
    infants.store(stored)
    path = f"/api/fhir?format={form}"
    assert "Secret" in admin.get(path, headers=token(stored, "fhir")).text
    assert admin.get(path, headers=token(stored, "results", "babies")).status_code == 403
    answer = admin.get(path, headers=BEARER)
    assert len(answers(answer.json())) == 2
    assert not any(each in answer.text for each in ("Secret", "2026-03-04"))


def test_the_pages_hold_each_ear_once_though_more_arrive(admin, stored):
    for _ in range(2):  # So the first page has no Observation.
        screen(stored, "adult", "pass", "pass", protocol="cortical")
    tests = [screen(stored, str(number), "pass", "refer") for number in range(3)]
    address, found = "/api/fhir?count=3&kind=real", []
    while address:
        answer = admin.get(address, headers=BEARER)
        found += answers(answer.json())
        address = answer.json().get("link", [{}])[0].get("url")
        if len(tests) == 3:
            tests.append(screen(stored, "late", "refer", "refer"))
            screen(stored, "practice", "pass", "pass", simulated=True)
    ears = [f"{test}.{ear}" for test in tests for ear in ("left", "right")]
    assert [name for _, name, _ in found] == ears
    last = answer.headers["eegd-last-id"]
    again = admin.get(f"/api/fhir?kind=real&after={last}", headers=BEARER)
    assert (answers(again.json()), again.headers["eegd-last-id"]) == ([], last)
    assert admin.text_of("/audit").count("API, FHIR-LINKED") == 5
    assert "from 0 to 500" in admin.get("/api/fhir?count=501").text


def test_a_pass_that_does_not_count_is_left_out(admin, stored):
    place(stored, north="North", south="South")
    set_details(stored, "A", Details(site="North"))
    screen(stored, "A", "pass", "pass", device="south")
    screen(stored, "B", "refer", "pass", device="north", test_id="twice")
    screen(stored, "B", "pass", None, device="north", test_id="twice")
    assert answers(admin.get("/api/fhir").json()) == [
        ("B", "twice.left", "Refer"),
        ("B", "twice.right", "Pass"),
    ]


def test_a_test_that_was_moved_to_another_site_is_not_given_under_the_wrong_id(admin, stored):
    place(stored, north="North", south="South")
    set_details(stored, "theirs", Details(site="South"))
    test = screen(stored, "slip", "pass", "refer", device="north")
    changes.move(stored, changes.Move([("north", test)], "theirs", "a slip", "ann"))
    north = token(stored, "fhir", sites=frozenset(["North"]))
    assert answers(admin.get("/api/fhir", headers=north).json()) == []
    assert {baby for baby, _, _ in answers(admin.get("/api/fhir").json())} == {"theirs"}


def test_a_consoles_own_systems_are_no_others_and_follow_its_backup(database, tmp_path):
    own = systems_of(database, FhirConfig())
    back_up(database, tmp_path / "backup.db")
    (tmp_path / "new").mkdir()
    with contextlib.closing(Database(tmp_path / "new")) as new:
        assert systems_of(new, FhirConfig()).patient != own.patient
        restore(new, tmp_path / "backup.db", tmp_path / "undo.db")
        assert systems_of(new, FhirConfig()) == own
