"""An admin exports a baby, erases the baby, and sees how far that has come."""

import io
import json
import zipfile

import pytest

from eegd.console.programme import register
from hil.servers import wait_for
from tests.console import devices as say
from tests.console.bedside import told
from tests.console.erasure import traces, ward
from tests.console.erasure.traces import ID, NAME
from tests.console.servers import BEARER
from tests.console.stored import hear, screen, start, states
from tests.console.web.forms import agree, hidden_fields, words_of


def look_up(admin, patient=ID):
    return admin.post("/erasures/find", data={"whose": patient}, follow_redirects=True)


def erase(admin, page, typed=ID):
    form = hidden_fields(page.text, 'id="erase"') | {"typed": typed}
    return admin.post(page.url, data=form, follow_redirects=True)


@pytest.fixture
def filled(stored):
    ward.fill(stored)
    return stored


def test_the_export_has_all_of_the_baby_and_nothing_of_another(admin, filled):
    baby = register.baby_called(filled, ID, False).id
    with zipfile.ZipFile(io.BytesIO(admin.post(f"/erase/export?baby={baby}").content)) as archive:
        files = {name: archive.read(name).decode() for name in archive.namelist()}
    manifest = json.loads(files["manifest.json"])
    assert (manifest["format"], manifest["ids"]) == (1, [ID])
    assert {"own.bdf", "p-own.bdf"} <= {each["recording"] for each in manifest["recordings"]}
    rows = {name: json.loads(files[f"tables/{name}.json"]) for name in manifest["rows"]}
    assert {"babies", "entries", "aeeg", "seizures", "readings", "audit", "unread"} <= rows.keys()
    assert {row["payload"]["test_id"] for row in rows["results"]} == {
        "own",
        "mistyped",
        "gram",
        "adult",
    }
    assert [word for word in (NAME, "Refer", "own.bdf") if word not in files["summary.html"]] == []
    others = (ward.TWIN, "qx48214", "Marlowe", "Rupert", "TYPO-1", "typo1", "p-twin", '"twins"')
    assert [word for word in others if word in "".join(files.values())] == []
    assert f"all that is held on patient {ID}" in admin.text_of("/audit")


def test_only_the_typed_id_on_a_fresh_form_erases_and_the_log_does_not_name_it(
    admin, filled, tmp_path
):
    page = look_up(admin)
    assert "A step is still owed" in words_of(page)
    assert ID not in str(page.url)
    assert erase(admin, page, ID.lower()).status_code == 400
    screen(filled, ID, "refer", "refer")
    assert "has just changed" in words_of(erase(admin, page))
    assert ID in states(filled)
    rates = admin.post("/rates/export").text, admin.text_of("/rates")
    done = erase(admin, look_up(admin))
    assert "The baby is erased from the console's database" in words_of(done)
    assert (admin.post("/rates/export").text, admin.text_of("/rates")) == rates
    assert erase(admin, page).status_code == 404
    assert look_up(admin).url == done.url
    for sought in (ID, NAME, "marlowe"):
        admin.post("/babies/search", data={"q": sought}, follow_redirects=True)
    assert admin.text_of("/audit").count("for marlowe") == 2
    births = {
        "content": f"id,name\n{ID},{NAME}\n",
        "headers": BEARER | {"Content-Type": "text/csv"},
    }
    admin.post("/api/births", **births)
    assert traces.in_files(tmp_path / "console") == {}
    assert f"erase done: {done.url.params['number']}" in admin.text_of("/audit")
    assert done.url.params["number"] in (tmp_path / "console/erasures.json").read_text()


def test_a_running_test_is_warned_of_and_a_monitored_baby_must_be_discharged(admin, stored):
    start(stored, ID, "now")
    hear(stored, "cot", say.status(state="testing"), say.progress("now"))
    page = look_up(admin)
    assert "A test of this baby is running on cot" in words_of(page)
    told.tell(stored, told.period("p1", ID))
    hear(stored, "bed", say.status(), say.health(period="p1"))
    assert 'name="typed"' not in look_up(admin).text
    assert "discharge the baby there first" in words_of(erase(admin, page))


def test_the_page_says_why_each_device_has_not_confirmed(admin, stored):
    screen(stored, ID, "pass", "pass")
    able = {"actions": ("erase",), "remote_commands": True}
    hear(stored, "cot", say.status(**able), say.health())
    hear(stored, "old", say.status(), say.health())
    hear(stored, "shut", say.status(**able | {"remote_commands": False}), say.health())
    hear(stored, "away", say.status(**able), say.health(), ago_s=3600)
    page = erase(admin, look_up(admin))
    reasons = (
        "4 devices have not",
        "has not answered yet",
        "cannot erase",
        "commands are off",
        "not connected",
    )
    assert [each for each in reasons if each not in words_of(page)] == []
    assert "it has confirmed" not in page.text
    form = hidden_fields(page.text, "/erasures/settle")
    agree(admin, admin.post("/erasures/settle", data=form))
    assert "away : it has not confirmed, but admin has dealt with" in words_of(admin.get(page.url))


def test_a_refer_that_is_kept_out_is_on_the_due_page_until_an_admin_has_seen_it(admin, stored):
    screen(stored, ID, "pass", "pass")
    erase(admin, look_up(admin))
    screen(stored, ID, "refer", None, header={"time": 1000.0, "clock_synced": False})
    assert "It may be a refer" in admin.text_of("/due")
    wait_for(lambda: "was kept out" in admin.text_of("/"))
    form = hidden_fields(admin.get("/erasures").text, "/erasures/seen")
    agree(admin, admin.post("/erasures/seen", data=form))
    assert "It may be a refer" not in admin.text_of("/due")
