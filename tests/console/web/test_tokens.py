"""Programs' tokens."""

import re

import pytest

from eegd.console import tokens
from eegd.console.backup import back_up, restore
from eegd.console.tokens import SCOPES
from eegd.console.web.app import PAGES
from tests.console.servers import BEARER, Client
from tests.console.stored import place, screen
from tests.console.web.forms import agree, hidden_fields, words_of


@pytest.fixture
def program(admin):
    with Client(admin.url) as client:
        yield client


def make(admin, name, *scopes, **more):
    page = admin.post("/tokens", data={"name": name} | {f"scope-{s}": "on" for s in scopes} | more)
    return {"Authorization": "Bearer " + re.search(r'id="issued">(.+?)<', page.text)[1]}


def test_a_token_opens_the_routes_of_its_scope_and_no_other(admin, program):
    for scope in SCOPES:
        headers, opened = make(admin, scope, scope), set()
        for page in (page for page in PAGES if page.access != "anyone"):
            answer = program.request(page.method, page.path, headers=headers)
            if answer.status_code != 403 and "/login" not in answer.headers.get("location", ""):
                opened.add(page)
        assert opened == {page for page in PAGES if page.access == f"api:{scope}"} != set()


def test_a_token_with_sites_reads_only_those_and_is_audited_by_name(admin, program, stored):
    place(stored, n="North", s="South")
    for device in "ns":
        screen(stored, f"baby-{device}", "pass", "pass", device=device)
    headers = make(admin, "Registry", *SCOPES, site="North")
    for path in ("/api/babies", "/api/verdicts"):
        assert {each["patient"] for each in program.get(path, headers=headers).json()} == {"baby-n"}
    bundle = program.get("/api/fhir", headers=headers).text
    assert ("baby-n" in bundle, "baby-s" in bundle) == (True, False)
    assert "South" not in program.get("/metrics", headers=headers).text
    assert len(program.get("/api/babies", headers=BEARER).json()) == 2
    assert admin.text_of("/audit", actor="registry").count("(token registry)") == 3
    assert "never" not in admin.text_of("/tokens")


def test_a_revoked_token_is_refused_at_once_and_locks_out_no_other(admin, program):
    old = make(admin, "registry", "babies")
    form = hidden_fields(admin.get("/tokens").text, "/tokens/revoke")
    question = admin.post("/tokens/revoke", data=form)
    assert program.get("/api/babies", headers=old).is_success
    agree(admin, question)
    new = make(admin, "registry", "babies")
    agree_again = admin.post("/tokens/revoke", data={"token": form["token"]})
    assert agree_again.is_redirect
    answers = [program.get("/api/babies", headers=old).status_code for _ in range(31)]
    assert answers == [401] * 30 + [429]
    assert program.get("/api/babies", headers=new).is_success


def test_a_token_is_shown_once_and_not_stored(admin, tmp_path):
    secret = make(admin, "registry", "babies")["Authorization"].split()[1]
    assert secret not in admin.get("/tokens").text
    assert not any(secret.encode() in p.read_bytes() for p in (tmp_path / "console").iterdir())


def test_a_token_needs_a_plain_free_name_and_a_scope(admin):
    make(admin, "taken", "babies")
    for name, scope, cause in (
        ("Taken", "babies", "already called taken"),
        ("a b", "babies", "no space"),
        ("free", "all", "one or more of the scopes"),
    ):
        assert cause in words_of(admin.post("/tokens", data={"name": name, f"scope-{scope}": "on"}))


def test_a_restore_revives_no_revoked_token_and_ends_no_newer_one(database, tmp_path):
    old = tokens.make(database, "old", ["babies"], None, "admin")
    back_up(database, tmp_path / "backup.db")
    tokens.revoke(database, tokens.use(database, old).digest)
    new = tokens.make(database, "new", ["babies"], None, "admin")
    restore(database, tmp_path / "backup.db", tmp_path / "undo.db")
    assert (tokens.use(database, old), tokens.use(database, new).name) == (None, "new")
    assert [each.name for each in tokens.every(database)] == ["new", "old"]
