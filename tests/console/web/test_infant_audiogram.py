"""The infant audiogram's pages: starting, steering, reviewing, diagnosing, printing, exporting."""

import csv
import io
from concurrent.futures import ThreadPoolExecutor
from datetime import date

import pytest
from playwright.sync_api import expect

from eegd.console.programme.record import Details
from eegd.telemetry.commands import Reply
from hil.servers import wait_for
from tests.console import devices as say
from tests.console import infants
from tests.console.infants import DEAF, NORMAL, UNTESTED
from tests.console.programme.test_audiograms import (
    MILD,
    SIGN,
    WELL,
    diagnose,
    overruling,
    referred,
    take,
)
from tests.console.servers import BEARER, Client
from tests.console.stored import screen, set_details, states
from tests.console.web.forms import agree, hidden_fields, words_of
from tests.console.web.test_access import add_person

TEST = {"device": "cot", "test": "g1"}
START = {"device": "cot", "patient": "A", "protocol": "infant-audiogram"}
ZOE = Details("Zoë <b>", date(date.today().year - 1, 12, 3))


@pytest.fixture
def log_in(admin):
    clients = []

    def as_a(role):
        clients.append(Client(admin.url))
        clients[-1].log_in(role, add_person(admin, role, role))
        return clients[-1]

    yield as_a
    for each in clients:
        each.close()


@pytest.fixture
def device(admin, speaker):
    """Does a deed while a device answers its one command, and returns both."""
    speaker.say("cot", say.status(actions=("start", "pause")), say.health())
    wait_for(lambda: admin.metric("eegd_device_up"))

    def answering(deed, **reply):
        speaker.commands.clear()
        with ThreadPoolExecutor() as pool:
            done = pool.submit(deed)
            wait_for(lambda: speaker.commands or done.done())
            command = speaker.commands[0]
            speaker.say("cot", Reply(id=command["id"], **{"ok": True, "test_id": "g1"} | reply))
            return done.result(), command

    return answering


def keep_running(admin, speaker, text, **fields):
    def is_shown():
        running = say.progress("g1")
        running.protocol = "infant-audiogram"
        speaker.say("cot", say.status(state="testing"), running, infants.progress(**fields))
        return text in words_of(admin.get("/test", params=TEST))

    wait_for(is_shown)


@pytest.mark.parametrize(("role", "named"), [("audiologist", "audiologist"), ("screener", None)])
def test_only_an_audiologists_start_allows_loud_pips(stored, device, log_in, role, named):
    referred(stored)
    person, asked = log_in(role), START | {"audiologist": "somebody"}
    answer, command = device(lambda: person.post("/screening", data=asked))
    assert (answer.status_code, command.get("audiologist")) == (303, named)


def test_only_the_babys_own_last_audiogram_is_carried_on(admin, stored, device):
    infants.store(stored, "old", left=UNTESTED, ago_s=900)
    infants.store(stored, "last", left=UNTESTED)
    infants.store(stored, "others", "B", left=UNTESTED)
    assert 'name="resumes" value="last" checked' in admin.get("/screening", params=START).text
    for wrong in ("old", "others", "latest"):
        assert admin.post("/screening", data=START | {"resumes": wrong}).status_code == 409
    _, command = device(lambda: admin.post("/screening", data=START | {"resumes": "last"}))
    assert command["resumes"] == "last"


def test_a_level_is_added_and_a_refusal_is_shown(admin, speaker, device):
    keep_running(admin, speaker, "4 of 8", seconds_left=290)
    assert "5 min left" in admin.text_of("/test", **TEST)
    fields = TEST | {"do": "add", "ear": "left", "hz": "500", "level": "70"}
    answer, command = device(lambda: admin.post("/test/steer", data=fields), ok=False, error="loud")
    wanted = {"action": "add-level", "test_id": "g1", "frequency_hz": 500, "level_db_nhl": 70}
    assert wanted.items() <= command.items()
    assert "The device refused: loud" in answer.text


def test_a_screener_may_silence_an_audiologists_test_and_no_more(admin, speaker, device, log_in):
    screener = log_in("screener")
    keep_running(admin, speaker, "Clamp the tube of the left", state="clamp", clamp_ears=["left"])
    _, command = device(lambda: screener.post("/test/steer", data=TEST | {"do": "pause"}))
    assert (command["action"], command["by"]) == ("pause", "screener")
    for action in ("proceed", "clamped", "add", "repeat", "skip", "skip-point"):
        assert screener.post("/test/steer", data=TEST | {"do": action}).status_code == 403


@pytest.mark.slow
def test_an_audiologist_marks_overrules_signs_and_diagnoses(phone, stored):
    referred(stored)
    infants.store(stored)
    phone.goto("/baby?baby=1")
    phone.get_by_role("link", name="Infant audiogram").click()
    point = phone.locator("#left-4000")
    wave = point.locator("[data-run='0'] polyline").last
    box = wave.bounding_box()
    wave.click(position={"x": box["width"] / 2, "y": box["height"] / 2}, force=True)
    at_ms = float(point.get_by_label("Time, ms").input_value())
    assert at_ms == pytest.approx(19.75 / 2, abs=0.25)
    point.get_by_role("button", name="Move").click()
    expect(point.locator("svg")).to_contain_text(f"V {at_ms}")
    expect(point.locator("svg")).to_contain_text("device 8.0")

    point.get_by_text("Overrule the threshold").click()
    point.get_by_label("What you find").select_option(label="Threshold at 60 dB nHL")
    point.get_by_label("Reason").fill("It repeats <i>")
    take(stored, ("cot", "g1"), overruling("unsettled", None, "right"))
    point.get_by_role("button", name="Overrule").click()
    expect(phone.locator("#problem")).to_contain_text("has changed since")
    expect(point.get_by_label("Reason")).to_have_value("It repeats <i>")
    point.get_by_role("button", name="Overrule").click()
    expect(phone.locator(".remark").last).to_contain_text("It repeats <i>")
    expect(phone.locator(".remark").last).to_contain_text("a response at 70 dB nHL")
    assert phone.evaluate("document.documentElement.scrollWidth <= innerWidth")

    phone.get_by_role("button", name="Sign the audiogram").click()
    expect(phone.locator("#question")).to_contain_text("Unsettled points: 1 of 8")
    phone.get_by_role("button", name="Sign", exact=True).click()
    expect(phone.get_by_text("Overrule the threshold")).to_have_count(0)
    phone.get_by_label("Left ear's degree").select_option(label="Moderate")
    phone.get_by_role("button", name="Record the diagnosis").click()
    phone.locator("#question").get_by_role("button").click()
    expect(phone.locator("#standing")).to_contain_text("begin early intervention")
    expect(phone.locator(".history")).to_contain_text("moderate loss, kind not determined")


def test_calling_an_ear_normal_against_its_audiogram_needs_a_note_and_a_second_look(admin, stored):
    referred(stored)
    take(stored, infants.store(stored), SIGN)
    form = hidden_fields(admin.get("/audiogram", params=TEST).text, 'id="diagnosis"')
    form |= {"baby": 1, "left_degree": "normal", "right_degree": "normal"}
    assert "does not show the left ear" in admin.post("/baby/diagnosis", data=form).text
    question = admin.post("/baby/diagnosis", data=form | {"note": "It was wax"})
    assert "does not show the left ear" in question.text
    assert states(stored) == {"A": "audiologist"}
    agree(admin, question)
    assert states(stored) == {"A": "normal-hearing"}


def test_a_screener_cannot_move_a_diagnosis_away(stored, log_in):
    take(stored, test := infants.store(stored), SIGN)
    diagnose(stored, "A", MILD, WELL, test)
    assert log_in("screener").post("/move", data=TEST | {"patient": "B"}).status_code == 403


def test_a_viewer_sees_no_threshold_review_or_diagnosis(stored, log_in):
    referred(stored)
    test, viewer = infants.store(stored, left=DEAF, reason="suggests neuropathy"), log_in("viewer")
    addresses = ("/results", "/baby?baby=1", "/due", "/test?device=cot&test=g1")
    before = [viewer.get(each).raise_for_status().text for each in addresses]
    assert not any(word in page for page in before for word in ("neuropathy", "nHL</", "4000"))
    take(stored, test, SIGN)
    diagnose(stored, "A", MILD, WELL, test)
    assert [viewer.get(each).text for each in addresses] == before


def test_both_reports_name_the_baby_and_the_audiograms_says_who_signed(admin, stored):
    screened, test = screen(stored, "A", "pass", "refer"), infants.store(stored, left=DEAF)
    set_details(stored, "A", ZOE)
    named = f"Name Zoë <b> Born 3 Dec {ZOE.birth_date.year}"
    assert named in words_of(admin.get("/report", params={"device": "cot", "test": screened}))
    assert "No audiologist has signed" in admin.text_of("/report", **TEST)
    take(stored, test, SIGN)
    diagnose(stored, "A", MILD, WELL, test)
    report = words_of(admin.get("/report", params=TEST))
    for part in (named, "Signed: by ann", "Left ear: mild loss", "No response > 80 > 75"):
        assert part in report


def test_each_export_has_the_devices_threshold_beside_the_audiologists(admin, stored, medplum):
    test = infants.store(stored)
    take(stored, test, overruling("response", 60))

    def observation():
        return medplum.valid(admin.post("/export", data={"format": "fhir-linked"}).json())[-1]

    assert observation()["status"] == "preliminary"
    take(stored, test, SIGN)
    diagnose(stored, "A", MILD, WELL, test)
    own = observation()
    assert (own["status"], own["component"][3]["valueQuantity"]["value"]) == ("final", 60)
    assert own["component"][4]["valueQuantity"]["comparator"] == "<="
    assert "a response at 70 dB nHL" in own["note"][2]["text"]

    rows = list(csv.DictReader(io.StringIO(admin.post("/export").text)))
    names = ("threshold_db_nhl", "reviewed_db_nhl", "reviewed_db_ehl", "signed_by", "degree")
    assert [rows[3][name] for name in names] == ["70", "60", "55", "ann", "mild"]
    assert (len(rows), rows[4]["degree"], rows[4]["review_reason"]) == (8, "normal", "")

    (listed,) = admin.get("/api/infant-audiograms", headers=BEARER).json()
    levels = [listed[name][3]["threshold_db_nhl"] for name in ("points", "reviewed_points")]
    assert (levels, listed["diagnosis"]["left"]["degree"]) == ([70, 60], "mild")


def test_the_list_of_babies_is_exported_with_each_last_diagnosis(admin, stored):
    referred(stored, "A")
    referred(stored, "B")
    diagnose(stored, "A", WELL, WELL)
    diagnose(stored, "A", MILD, WELL)
    rows = csv.DictReader(io.StringIO(admin.post("/babies/export").text))
    degrees = [(row["left_degree"], row["right_degree"]) for row in rows]
    assert degrees == [("mild", "normal"), ("", "")]


def test_a_test_of_one_ear_never_shows_the_other_as_normal(admin, stored):
    one = infants.audiogram(left=NORMAL)
    take(stored, infants.store(stored, points=one.points[:4], ears=one.ears[:1]), SIGN)
    assert "The right ear was not tested" in admin.text_of("/report", **TEST)
    form = hidden_fields(admin.get("/audiogram", params=TEST).text, 'id="diagnosis"')
    form |= {"baby": 1, "left_degree": "normal", "right_degree": "normal"}
    assert "does not show the right ear" in admin.post("/baby/diagnosis", data=form).text
