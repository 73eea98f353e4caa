"""Rates, searches, exports, and commands that fail."""

import csv
import io
from concurrent.futures import ThreadPoolExecutor
from datetime import date, timedelta

import pytest

from eegd.console.programme.record import Details
from eegd.console.storage import results
from eegd.console.storage.results import Search
from eegd.telemetry.commands import Reply
from hil.servers import wait_for
from tests.console import devices as say
from tests.console.stored import screen, set_details


@pytest.fixture
def four_tests(database):
    screen(database, "AB-100", "pass", "refer")
    screen(database, "AB-200", "pass", "incomplete", 10)
    screen(database, "AB-300", "refer", "refer", simulated=True)
    screen(database, "%", "refer", "refer", protocol="cortical")


def test_rates_count_only_real_newborn_screens(database, four_tests):
    assert results.screens_by_device(database) == {"cot": {"pass": 2, "refer": 1, "incomplete": 1}}


def test_rates_by_ear_go_by_the_birth_date_and_not_by_when_results_came(database, four_tests):
    set_details(database, "AB-100", Details(birth_date=date.today() - timedelta(40)))
    assert results.screens_by_device(database, days=30) == {"cot": {"pass": 1, "incomplete": 1}}


def test_a_search_takes_its_text_literally_and_heeds_its_filters(database, four_tests):
    searches = [Search(text) for text in ("ab 1", "ab", "%", "_", "' OR 1=1 --", "cot")]
    searches += [Search(outcome="refer", simulated=False), Search(days=7)]
    assert [results.count(database, each) for each in searches] == [2, 6, 2, 0, 0, 8, 3, 6]


@pytest.fixture
def lone_ears(admin, speaker):
    """An audiogram, and two screens of one ear each: a real refer and a simulated pass."""
    speaker.say("@cot", say.audiogram(), say.verdict(patient="=1+1", outcome="refer"))
    speaker.say("other", say.verdict("t2", patient="2", simulated=True, reason='a "b",\r\nc'))
    wait_for(lambda: len(admin.verdicts()) == 2)


def test_a_csv_export_keeps_formulas_as_text(admin, lone_ears):
    text = admin.post("/export", data={"format": "csv"}).content.decode("utf-8-sig")
    rows = [(row["device"], row["patient"]) for row in csv.DictReader(io.StringIO(text))]
    assert rows == [("'@cot", "77"), ("'@cot", "77"), ("'@cot", "'=1+1"), ("other", "2")]


def test_an_export_follows_the_search_and_is_recorded(admin, lone_ears, medplum):
    bundle = admin.post("/export?kind=real", data={"format": "fhir"}).json()
    (observation,) = medplum.valid(bundle)
    assert observation["valueCodeableConcept"]["coding"][0]["code"] == "LA10393-9"
    assert "export : FHIR, 1 results, kind=real" in admin.text_of("/audit")


def test_a_report_says_that_an_ear_has_no_result(admin, lone_ears):
    assert "no result for the right ear" in admin.text_of("/report", device="other", test="t2")


def test_the_page_of_rates_leaves_out_simulations(admin, lone_ears):
    assert "All 1 100.0% (1) 0.0%" in admin.text_of("/rates")


START = "/screening?device=cot&patient=9"
FAILED_START = "start on cot : newborn, both, patient 9 the device"


@pytest.fixture
def busy_cot(admin, speaker):
    speaker.say("cot", say.status(state="testing"), say.progress("new"), say.verdict("old"))
    wait_for(lambda: admin.verdicts() and admin.metric("eegd_device_up"))


def test_an_old_page_stops_no_other_test(admin, speaker, busy_cot):
    assert "not running" in admin.post("/test?device=cot&test=old").text
    assert speaker.commands == []


def test_a_devices_refusal_is_shown_and_recorded_whatever_another_replies(admin, speaker, busy_cot):
    with ThreadPoolExecutor() as pool:
        page = pool.submit(admin.post, START)
        (command,) = wait_for(lambda: speaker.commands)
        assert (command["action"], command["protocol"]) == ("start", "newborn")
        speaker.say("another", Reply(id=command["id"], ok=True, test_id="t"))
        speaker.say("cot", Reply(id=command["id"], ok=False, error="it has had its 2 tries"))
        assert "The device refused: it has had its 2 tries." in page.result().text
    assert admin.text_of("/audit").count(FAILED_START) == 1


def test_a_command_without_a_reply_is_shown_as_in_doubt_and_recorded(admin, busy_cot, monkeypatch):
    monkeypatch.setattr("eegd.console.collector.commands.REPLY_TIMEOUT_S", 0.01)
    assert "may or may not have been carried out" in admin.post(START).text
    assert admin.text_of("/audit").count(FAILED_START) == 1
