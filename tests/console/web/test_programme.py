"""The pages about babies, the API and the exports, over HTTP."""

import csv
import html
import io
import json
import re
from datetime import date, timedelta

import pytest

from eegd.console.accounts import Accounts
from eegd.console.programme.sheet import PHRASES
from eegd.errors import EegdError
from hil.servers import wait_for
from tests.console import devices as say
from tests.console.servers import BEARER, Client
from tests.console.web.test_access import add_person

SECRETS = {
    "name": "Zoë Secret",
    "contact": "=0555 123",
    "birth_date": str(date.today() - timedelta(200)),
}


def screen(speaker, admin, test_id, patient, left, right, device="cot", **fields):
    count, ears = len(admin.verdicts()), {"left": left, "right": right}
    speaker.say(
        device, *(say.verdict(test_id, e, own, patient, **fields) for e, own in ears.items())
    )
    wait_for(lambda: len(admin.verdicts()) == count + 2)


def rows_of(answer):
    return list(csv.DictReader(io.StringIO(answer.raise_for_status().content.decode("utf-8-sig"))))


def test_the_api_lists_each_id_once_and_a_simulated_pass_clears_no_real_baby(admin, speaker):
    assert admin.get("/api/babies", headers=BEARER).json() == []
    screen(speaker, admin, "t1", "a", "pass", "refer")
    screen(speaker, admin, "t2", "a", "pass", "pass", simulated=True)
    screen(speaker, admin, "t3", "b", "pass", "pass", simulated=True)
    babies = admin.get("/api/babies", headers=BEARER).json()
    assert [(each["patient"], each["cleared"]) for each in babies] == [("a", False), ("b", True)]


DETAILS = SECRETS | {"risk-cmv": "on", "gestation": "38+5", "intensive_care": "on"}


@pytest.fixture
def overdue_baby(admin, speaker):
    """Baby 1, with personal details and a remark, is long overdue at the audiologist's."""
    speaker.say("cot", say.status())
    screen(speaker, admin, "t1", "=a", "pass", "refer")
    assert admin.post("/baby/details?baby=1", data=DETAILS).is_redirect
    assert admin.post("/baby/entry?baby=1", data={"note": "Secret remark"}).is_redirect


def test_refused_details_stay_in_the_form_and_out_of_the_log(admin, speaker, caplog):
    screen(speaker, admin, "t1", "=a", "pass", "refer")
    refused = admin.post("/baby/details?baby=1", data=DETAILS | {"gestation": "38.5"})
    assert refused.status_code == 400
    assert "Zoë Secret" in refused.text
    assert_no_secret_in(caplog.text, admin.get("/audit").text)


def test_the_export_of_overdue_babies_has_their_details_as_text(admin, overdue_baby):
    (row,) = rows_of(admin.post("/babies/export?step=diagnosis&overdue=yes", data={"owed": "yes"}))
    shown = [row[key] for key in ("patient", "name", "contact", "gestation", "overdue")]
    assert shown == ["'=a", "Zoë Secret", "'=0555 123", "38+5", "True"]


def test_an_overdue_baby_counts_in_the_loss_rate_and_the_metrics(admin, overdue_baby):
    assert rows_of(admin.post("/rates/export"))[0]["loss_rate"] == "1.0"
    assert admin.metric('eegd_babies_overdue{need="follow-up"}') == 1


def assert_no_secret_in(*texts):
    for secret in ("Secret", "0555", SECRETS["birth_date"], "CMV", "intensive care"):
        assert secret not in "".join(texts)


def test_personal_details_go_only_to_those_who_may_see_them(admin, speaker, overdue_baby, caplog):
    assert "1 baby" in admin.post("/babies", data={"q": "secret"}).text
    assert "Zoë Secret" in admin.post("/babies/export", data={"owed": "yes"}).text
    with Client(admin.url) as viewer:
        viewer.log_in("v", add_person(admin, "v", "viewer"))
        paths = ["/baby?baby=1", "/due", "/babies", "/ids", "/results", "/test?device=cot&test=t1"]
        seen = [viewer.get(path).raise_for_status().text for path in paths]
        assert "0 babies" in viewer.post("/babies", data={"q": "secret"}).text
    seen += [
        admin.get(path).text for path in ("/api/babies", "/api/verdicts", "/metrics", "/audit")
    ]
    logged = [record.getMessage() for record in caplog.get_records("setup")]
    assert_no_secret_in(*seen, *logged, caplog.text, json.dumps(speaker.commands))


def test_pages_sheet_and_exports_all_give_the_pathways_answer(admin, speaker, medplum):
    for number, (right, device) in enumerate([("refer", "a"), ("refer", "a"), ("pass", "b")]):
        screen(speaker, admin, f"t{number}", "4711", "pass", right, device, tries_ever=1)
    admin.post("/baby/details?baby=1", data=SECRETS)
    for path, query in (
        ("/test", {"device": "b", "test": "t2"}),
        ("/baby", {"baby": 1}),
        ("/due", {}),
    ):
        assert "efer to an audiologist" in admin.text_of(path, **query)
    report = admin.text_of("/report", device="b", test="t2")
    assert all(part in report for part in ("refer to an audiologist", "3 of 3", "at most 0.3%"))
    sheet = html.unescape(admin.text_of("/sheet", baby=1))
    assert "Left ear Clear response Right ear No clear response" in sheet
    assert PHRASES["audiologist"] in sheet
    last = rows_of(admin.post("/export"))[-1]
    assert [last[key] for key in ("baby_state", "try", "baby_false_pass_bound")] == [
        "audiologist", "3", "0.003",
    ]  # fmt: skip
    observation = medplum.valid(admin.post("/export", data={"format": "fhir"}).json())[-1]
    device, patient = observation["contained"]
    assert (device["deviceName"][1]["name"], patient["name"][0]["text"]) == ("b", "Zoë Secret")
    assert "at most 0.003" in observation["note"][0]["text"]


def test_a_site_translates_the_sheet(admin, speaker):
    screen(speaker, admin, "t1", "1", "pass", "refer")
    spanish = {"language": "Español", "left": "Oído <b>izquierdo", "rescreen": "Vuelva. " * 150}
    assert admin.post("/wording", data=spanish).is_redirect
    sheet = admin.text_of("/sheet", baby=1, language="Español")
    assert all(part in sheet for part in ("Oído &lt;b&gt;izquierdo", "Vuelva.", "Right ear"))
    assert "Vuelva" not in admin.text_of("/sheet", baby=1)


def test_a_site_sets_its_rules_within_their_limits(admin, speaker):
    screen(speaker, admin, "t1", "1", "pass", "refer")
    rules = dict(re.findall(r'name="(\w+)" value="(\d+)"', admin.get("/rules").text))
    assert "from 1 to 3" in admin.post("/rules", data=rules | {"refers": "9"}).text
    assert admin.post("/rules", data=rules | {"refers": "1"}).is_redirect
    assert "Refer to an audiologist" in admin.text_of("/due")


def test_only_an_audiologist_records_a_diagnosis(admin, speaker):
    screen(speaker, admin, "t1", "1", "refer", "refer")
    for role, status in (("screener", 403), ("audiologist", 303)):
        with Client(admin.url) as person:
            person.log_in(role, add_person(admin, role, role))
            mark = re.search(r'name="mark" value="(\d+)"', person.get("/baby?baby=1").text)[1]
            form = {"kind": "hearing-loss", "note": "both ears", "mark": mark}
            assert person.post("/baby/entry?baby=1", data=form).status_code == status
    assert "Next: begin early intervention" in admin.text_of("/baby", baby=1)


def test_an_upload_that_is_too_large_or_a_workbook_is_refused(admin):
    assert admin.post("/births", files={"file": ("big.csv", b"1" * (11 << 20))}).status_code == 413
    assert "save it as csv" in admin.post("/births", files={"file": b"PK\3\4"}).text.lower()


def test_no_line_of_an_upload_is_left_out_unasked(admin):
    preview = admin.post("/births", files={"file": b"id,dob\n1,\n,soon"}).headers["location"]
    assert "agree to leave them out" in admin.post(preview).text
    assert admin.post(preview, data={"skip": "on"}).is_redirect
    wait_for(lambda: "1 new" in admin.get(preview).text)


def test_a_login_or_a_change_that_is_under_way_does_not_outlast_a_reset(database):
    accounts = Accounts(database)
    accounts.add("ann", "screener", "the stolen password")
    verified = accounts.verify("ann", "the stolen password")
    accounts.set_password("ann", "the new password")
    with pytest.raises(EegdError, match="just been changed"):
        accounts.log_in(verified)
    with pytest.raises(EegdError, match="just been changed"):
        accounts.change_password(verified, "the thief's password")
    assert accounts.user_of(accounts.log_in(accounts.verify("ann", "the new password")))
