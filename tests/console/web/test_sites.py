"""People see their own sites, on every route."""

import contextlib
import re
import time

import pytest
from sqlalchemy import select

from eegd.console.births import importing
from eegd.console.collector.commands import CommandSender
from eegd.console.programme import register
from eegd.console.programme.record import Details
from eegd.console.storage import tables
from eegd.console.web import reach
from eegd.console.web.app import PAGES
from eegd.errors import EegdError
from hil.servers import wait_for
from tests.console import devices as say
from tests.console import infants
from tests.console.bedside import told
from tests.console.servers import Client
from tests.console.stored import enter, hear, place, screen, set_details, states
from tests.console.web.forms import agree, words_of

SECRET = "secret"
"""In every name and id at the site South, and in none at North."""


@pytest.fixture
def person(admin):
    with contextlib.ExitStack() as stack:

        def add(name, role, *sites):
            ticks = {f"site-{at}": site for at, site in enumerate(sites)}
            page = admin.post("/people", data={"name": name, "role": role} | ticks).text
            client = stack.enter_context(Client(admin.url))
            client.log_in(name, re.search(r'id="issued">(.+?)<', page)[1])
            return client

        yield add


def fill(database, site, word):
    """Give a site one of everything. Returns the fields by which a request names them."""
    device, period = f"{word}-cot", f"{word}-period"
    place(database, **{device: site})
    hear(database, device, say.status(), say.health(period=period), say.bands(), say.alarm())
    hear(database, device, told.period(period, f"{word}-9"), say.aeeg(period=period))
    hear(database, device, told.mark(time.time(), word, period=period))
    hear(database, device, told.seizure(time.time(), period=period))
    # The ids of both sites look alike.
    for patient in (f"{word}-1", f"{word}-01", "7 7" if word == SECRET else "77"):
        set_details(database, patient, Details(name=f"Baby {word}", site=site))
    screen(database, f"{word}-1", "refer", "pass", device=device, test_id=f"{word}-test")
    screen(database, None, "refer", "refer", device=device, test_id=f"{word}-nameless")
    screen(database, "adult", "refer", "pass", device=device, protocol="cortical")
    infants.store(database, f"{word}-gram", f"{word}-1", device=device)
    enter(database, f"{word}-1", "comment")
    with database.write() as connection:
        unread = {"digest": word, "heard_s": 1, "topic": f"eegd/{device}/verdict"}
        connection.execute(tables.unread.insert(), unread | {"problem": word, "payload": ""})
    upload = importing.keep_upload(database, word, f"{word}.csv", f"id\n{word}-5".encode(), False)
    baby = register.baby_called(database, f"{word}-1", False).id
    return {"device": device, "period": period, "test": f"{word}-test", "baby": baby, "id": upload}


@pytest.fixture
def clinics(stored):
    return fill(stored, "North", "own"), fill(stored, "South", SECRET)


def requests_naming(north, south):
    """No fields, North's, South's, and each way to slip one of South's in among North's."""
    usual = {"alarm": "a1", "note": "n", "kind": "", "reason": "r", "do": "pause", "answered": ""}
    gram = {"test": f"{SECRET}-gram"}
    yield from ({}, {"site": "South"}, {"by": "site", "group": "South"}, {"by": "device"})
    yield from ({"q": "ecre"}, {"q": "77"}, {"format": "fhir"}, {"babies": south["baby"]})
    yield {"format": "fhir-linked"}
    yield {"device": north["device"], "patient": "77"}
    yield {"device": north["device"], "patient": "adult", "protocol": "cortical"}
    yield from (usual | fields for fields in (north, south, south | gram))
    yield from ({name: value} for name, value in south.items() if name != "test")
    yield {name: south[name] for name in ("device", "test")}
    yield usual | north | {"device": south["device"]}


def rows_of_south(database):
    with database.read() as connection:
        kept = set(tables.METADATA.tables.values()) - {tables.audit, tables.open_outages}
        rows = [row._asdict() for table in kept for row in connection.execute(select(table))]
    rows = [row for row in rows if row.get("name") != "not-answering"]  # The console's own note.
    ids = {row["id"] for row in rows if "likeness" in row and row["site"] == "South"}
    return {str(row) for row in rows if SECRET in str(row) or row.get("baby_id") in ids}


def shows_south(client, page, fields):
    answer = client.request(page.method, page.path, params=fields)
    assert answer.status_code < 500, (page.path, fields)
    text = answer.text + answer.headers.get("location", "")
    for value in map(str, fields.values()):  # A page may say back what it was sent.
        text = text.replace(value, "") if SECRET in value else text
    return SECRET in text or "7 7" in text


@pytest.mark.slow
def test_no_route_shows_or_changes_anything_of_another_site(clinics, stored, person, monkeypatch):
    asked = []

    def ask(_self, device, *_more, **_fields):
        asked.append(device)
        raise EegdError("no answer")

    for name in ("ask", "watch"):
        monkeypatch.setattr(CommandSender, name, ask)
    pages = [page for page in PAGES if page.access != "anyone" and page.path != "/logout"]
    ann, before = person("ann", "audiologist", "North"), rows_of_south(stored)
    leaks = [
        (page.method, page.path, fields)
        for page in pages
        for fields in (requests_naming(*clinics) if page.access != "admin" else [{}])
        if shows_south(ann, page, fields)
    ]
    assert leaks == []
    assert rows_of_south(stored) == before
    assert clinics[0]["device"] in asked
    assert clinics[1]["device"] not in asked


def test_the_same_requests_do_show_it_to_someone_who_has_all_sites(clinics, person):
    """So the test above would notice."""
    chief, by_path = person("chief", "audiologist"), {p.path: p for p in reversed(PAGES)}
    lists = "/ /due /babies /ids /rates /results /periods /screening /births /export /metrics"
    lists += " /babies/export /ids/export /api/babies /api/verdicts /api/infant-audiograms"
    lists += " /api/fhir"
    assert [p for p in lists.split() if not shows_south(chief, by_path[p], {})] == []
    own = "/baby /test /report /move /bedside /review /summary /births/import"
    assert [p for p in own.split() if not shows_south(chief, by_path[p], clinics[1])] == []


def test_another_sites_device_and_baby_are_answered_as_if_they_did_not_exist(clinics, person):
    ann, south = person("ann", "screener", "North"), clinics[1]
    for path, name, absent in (("/bedside", "device", "none"), ("/baby", "baby", 999)):
        real, unreal = (ann.get(path, params={name: value}) for value in (south[name], absent))
        assert (real.status_code, words_of(real)) == (404, words_of(unreal))
        assert ann.get(path, params={name: clinics[0][name]}).status_code == 200


def test_counts_and_alarms_are_those_of_ones_own_sites(clinics, admin, person):
    ann = person("ann", "screener", "North")
    wait_for(lambda: "2 devices 2 alarming" in admin.text_of("/"))
    assert "1 device 1 alarming" in ann.text_of("/")
    assert "3 babies" in ann.text_of("/due")
    assert "All 3 " in ann.text_of("/rates")
    assert "1 message was lost" in ann.text_of("/results")
    assert "eegd_babies_due{" not in ann.get("/metrics").text


def test_fleet_lists_and_metrics_group_by_site(clinics, admin):
    wait_for(lambda: "North 1 ▲ 1 alarming South 1" in admin.text_of("/"))
    assert f"{SECRET}-cot" not in admin.text_of("/", site="North")
    for path in ("/due", "/babies", "/results", "/rates"):
        assert [SECRET in admin.text_of(path, site=s) for s in ("North", "South")] == [False, True]
    assert "North 1 0 3 3 0 South 1 0 3 3 0" in admin.text_of("/sites")
    assert admin.metric('eegd_site_babies_due{need="screen",site="South"}') == 2
    assert admin.metric('eegd_site_screened_ears_total{outcome="refer",site="North"}') == 3
    assert admin.metric('eegd_device_site_info{device="own-cot",site="North"}') == 1


def search(client, text):
    return words_of(client.post("/babies/search", data={"q": text}, follow_redirects=True))


def test_a_baby_who_has_moved_is_found_by_the_exact_id_alone_and_that_is_audited(
    clinics, admin, person, monkeypatch
):
    ann, bob = (person(name, "screener", "North") for name in ("ann", "bob"))
    record = f"/baby?baby={clinics[1]['baby']}"
    for text in (f"{SECRET}-", f"{SECRET.upper()}-1", f"Baby {SECRET}"):
        assert "No baby was found" in search(ann, text)
    assert ann.get(record).status_code == 404
    assert "1 baby" in search(ann, f"{SECRET}-1")
    assert "This baby belongs to South" in words_of(ann.get(record))
    assert admin.text_of("/audit").count(f"other-site : patient {SECRET}-1, of South") == 1
    assert SECRET not in ann.text_of("/due")
    assert bob.get(record).status_code == 404
    monkeypatch.setattr(reach, "OPEN_S", 0)
    assert ann.get(record).status_code == 404


def test_another_sites_ids_cannot_be_counted_through(clinics, person, monkeypatch):
    monkeypatch.setattr(reach, "MOST_IN_AN_HOUR", 1)
    ann = person("ann", "screener", "North")
    assert "1 baby" in search(ann, f"{SECRET}-1")
    assert "records of other sites in an hour" in search(ann, f"{SECRET}-01")


def test_a_baby_is_taken_over_after_a_question(clinics, stored, person):
    ann, sam = person("ann", "screener", "North"), person("sam", "screener", "South")
    fields = {"device": "own-cot", "patient": f"{SECRET}-1"}
    assert "This baby belongs to South" in ann.text_of("/screening", **fields)
    form = {"baby": clinics[1]["baby"], "site": "North", "was": "South", "ask": "yes"}
    question = ann.post("/baby/site", data=form)
    assert f"{SECRET}-1" not in ann.text_of("/due")
    assert agree(ann, question).is_redirect
    assert [f"{SECRET}-1" in each.text_of("/due") for each in (ann, sam)] == [True, False]
    assert "The site is now North. It was South." in ann.text_of("/baby", baby=form["baby"])


def test_the_babys_own_site_sees_a_pass_from_elsewhere_and_confirms_it(clinics, stored, person):
    ann, sam = person("ann", "screener", "North"), person("sam", "screener", "South")
    test = {"device": f"{SECRET}-cot", "test": "away"}
    screen(stored, "77", "pass", "pass", device=test["device"], test_id="away")
    assert "Baby own" not in sam.post("/export", data={"format": "fhir"}).text
    assert "away" not in ann.post("/export", data={"format": "fhir"}).text
    assert "This test does not clear the baby" in sam.text_of("/test", **test)
    assert "does not clear the baby" in ann.text_of("/test", **test)
    assert ann.get("/bedside", params=test).status_code == 404
    baby = register.baby_called(stored, "77", False).id
    page = ann.get("/baby", params={"baby": baby}).text
    assert "does not count yet" in page
    mark = re.search(r'name="mark" value="(\d+)"', page)[1]
    form = test | {"baby": baby, "mark": mark, "ask": "yes"}
    assert agree(ann, ann.post("/baby/confirm", data=form)).is_redirect
    assert states(stored)["77"] == "cleared"
    assert "away" in ann.post("/export", data={"format": "fhir"}).text


def test_a_device_that_moves_takes_none_of_its_history_along(clinics, stored, person):
    ann, sam = person("ann", "screener", "North"), person("sam", "screener", "South")
    north = clinics[0]
    hear(stored, "own-cot", told.period("later", None), say.health(period="later"))
    place(stored, **{"own-cot": "South"})
    for path, name in (("/review", "period"), ("/test", "test")):
        fields = {"device": "own-cot", name: north[name]}
        assert [each.get(path, params=fields).status_code for each in (ann, sam)] == [200, 404]
    for path in ("/periods", "/results"):
        assert [bool(re.search("own-[19]", e.text_of(path))) for e in (ann, sam)] == [True, False]
    old = {name: north[name] for name in ("device", "period", "test")}
    assert ann.get("/bedside", params=old).status_code == 404
    assert ann.get("/test", params=old | {"sent": 5}).status_code == 404
    assert sam.get("/bedside", params={"device": "own-cot"}).status_code == 200


def test_what_a_sites_screener_adds_or_imports_belongs_to_that_site(clinics, stored, person):
    ann = person("ann", "screener", "North")
    assert ann.post("/baby/open", data={"patient": "500"}, follow_redirects=True).is_success
    births = f"id,name,site\n501,A,\n502,B,South\n{SECRET}-1,C,North\n"
    preview = ann.post("/births", files={"file": ("b.csv", births)}, follow_redirects=True)
    assert "does not name one of your sites" in preview.text
    assert f"Baby {SECRET}" not in preview.text
    ann.post(str(preview.url), data={"skip": "yes", "replace": "yes"})
    wait_for(lambda: "501" in ann.text_of("/due"))
    assert "500" in ann.text_of("/due")
    assert "502" not in states(stored)
    assert register.baby(stored, clinics[1]["baby"]).site == "South"


def test_a_baby_at_no_site_is_pointed_out_to_those_who_see_all(clinics, stored, admin, person):
    set_details(stored, "stray", Details(site="St Mary's"))
    assert "to no site" not in admin.text_of("/due")
    ann = person("ann", "screener", "North")
    assert "1 baby who is due belongs to no site" in admin.text_of("/due")
    assert "stray" not in ann.text_of("/due")
    admin.post("/sites", data={"old": "St Mary's", "new": "North"})
    assert "stray" in ann.text_of("/due")


def test_a_persons_sites_change_at_once_and_follow_a_renaming(clinics, admin, person):
    ann = person("ann", "viewer", "North")
    change = {"name": "ann", "action": "sites"}
    assert "no site 'West'" in words_of(admin.post("/people", data=change | {"site": "West"}))
    admin.post("/people", data=change | {"site": "south"})
    admin.post("/sites", data={"old": "South", "new": "Harbour"})
    assert [word in ann.text_of("/babies") for word in ("own-1", SECRET)] == [False, True]
    admin.post("/people", data=change)
    assert "own-1" in ann.text_of("/babies")
