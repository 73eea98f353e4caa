"""Who gets in, and what they may do."""

import contextlib
import re
import socket
import subprocess
import sys

import pytest
from argon2 import PasswordHasher
from starlette.exceptions import HTTPException

from eegd.console.web.app import PAGES
from eegd.console.web.throttle import WINDOW_S, Throttle
from eegd.telemetry.broker import Login, tls_context
from eegd.telemetry.updates import BUNDLE_PATH
from hil.servers import wait_for
from tests.console import devices as say
from tests.console.servers import BEARER, Client, ConsoleProcess
from tests.telemetry.guarded import make_keys

OPEN = ("/login", "/login/provider", "/login/callback", "/api/authority", "/api/enrol", BUNDLE_PATH)


def add_person(admin, name, role):
    page = admin.post("/people", data={"name": name, "role": role}).text
    return re.search(r'id="issued">(.+?)<', page)[1]


def test_nothing_but_the_login_page_is_open_and_tokens_open_only_the_api(start_console):
    admin = start_console(metrics_token="for-prometheus")
    tokens = {"": {}, "wrong": {"Authorization": b"Bearer \xff"}, "api": BEARER}
    tokens["metrics"] = {"Authorization": "Bearer for-prometheus"}
    opened = {name: set() for name in tokens}
    with Client(admin.url) as stranger:
        for page in (page for page in PAGES if page.path not in OPEN):
            for name, headers in tokens.items():
                answer = stranger.request(page.method, page.path, headers=headers)
                if answer.status_code != 401 and "/login" not in answer.headers.get("location", ""):
                    opened[name].add(page.path)
    api = {"/api/verdicts", "/api/infant-audiograms", "/api/babies", "/metrics"}
    api |= {"/api/births", "/api/due", "/api/fhir"}
    assert opened == {"": set(), "wrong": set(), "api": api, "metrics": {"/metrics"}}


def test_a_viewer_only_looks_and_a_screener_manages_nobody(admin, speaker):
    speaker.say("cot", say.status(), say.bands(), say.alarm(), say.verdict())
    wait_for(lambda: admin.verdicts() and admin.metric("eegd_device_channels"))
    fields = {"device": "cot", "patient": "1", "alarm": "a1", "test": "t1"}
    deeds = [("POST", path) for path in ("/screening", "/test", "/bedside", "/export", "/move")]
    deeds += [("POST", path) for path in ("/baby/details", "/baby/entry", "/baby/open", "/births")]
    deeds += [("POST", "/babies/export"), ("GET", "/sheet"), ("GET", "/births/import")]
    deeds += [("GET", "/report"), ("GET", "/api/verdicts"), ("GET", "/api/fhir")]
    deeds += [("POST", path) for path in ("/review", "/review/eeg", "/review/export")]
    deeds += [("GET", "/audiogram"), ("GET", "/api/infant-audiograms"), ("POST", "/test/steer")]
    managing = [("POST", "/people"), ("GET", "/people"), ("GET", "/audit"), ("POST", "/retire")]
    managing += [("POST", "/rules"), ("POST", "/wording"), ("POST", "/recording")]
    managing += [("POST", f"/audiogram/{step}") for step in ("mark", "overrule", "sign", "reopen")]
    managing += [("POST", f"/outgoing/{deed}") for deed in ("again", "stop", "earlier")]
    managing += [("GET", "/outgoing")]
    managing += [("POST", "/baby/diagnosis")]
    managing += [(page.method, page.path) for page in PAGES if page.path.startswith("/eras")]
    for role, refused in (("viewer", deeds + managing), ("screener", managing)):
        with Client(admin.url) as person:
            person.log_in(role.upper(), add_person(admin, role, role))
            assert ("Acknowledge" in person.text_of("/bedside", **fields)) == (role != "viewer")
            answers = {person.request(*deed, params=fields).status_code for deed in refused}
            assert answers == {403}
            admin.post("/people", data={"name": role, "action": "remove"})
            assert person.get("/").status_code == 303
    assert speaker.commands == []


def test_posts_from_other_sites_are_refused(admin):
    foreign = [
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "same-site"},
    ]
    for headers in foreign:
        for path in ("/export", "/login"):
            assert admin.post(path, headers=headers).status_code == 403
    assert admin.post("/export", headers={"Origin": admin.url}).status_code == 200


def test_another_site_may_link_to_a_page_but_not_load_one_as_a_script(admin):
    link = {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"}
    assert admin.get("/", headers=link).status_code == 200
    assert admin.get("/metrics", headers=link | {"Sec-Fetch-Dest": "script"}).status_code == 403


def test_a_huge_form_or_a_senseless_query_is_refused(admin):
    assert admin.post("/login", content=b"x" * 9000).status_code == 413
    for query in ({"q": "\0"}, {"page": "-1"}, {"days": "9" * 30}, {"outcome": "fine"}):
        assert admin.get("/results", params=query).status_code == 400


def test_a_login_leads_only_to_the_consoles_own_pages(admin):
    for target, expected in (("/due?page=1",) * 2, ("//127.0.0.2", "/"), ("/\\127.0.0.2", "/")):
        form = {"name": "admin", "password": admin.password, "next": target}
        assert admin.post("/login", data=form).headers["location"] == expected


def test_wrong_passwords_and_tokens_are_slowed_and_recorded(admin):
    with Client(admin.url) as guesser:
        answers = [guesser.log_in("admin", f"guess-{number}").status_code for number in range(6)]
        assert answers == [401] * 5 + [429]
        assert int(guesser.log_in("admin", admin.password).headers["retry-after"]) <= WINDOW_S
        wrong = {"Authorization": "Bearer guess"}
        answers = [guesser.get("/metrics", headers=wrong).status_code for _ in range(31)]
        assert answers == [401] * 30 + [429]
    assert admin.text_of("/audit").count("login refused") == 5


def test_a_throttle_forgets_after_its_window_and_does_not_count_right_tries():
    now_s = 0
    throttle = Throttle(lambda: now_s)
    for _ in range(3):
        throttle.count_try({"key": 1})
        throttle.forget_try({"key": 1})
    throttle.count_try({"key": 1})
    with pytest.raises(HTTPException, match="wait 60 s"):
        throttle.count_try({"key": 1})
    now_s = WINDOW_S
    throttle.count_try({"key": 1})


def test_the_first_password_lies_in_a_file_that_only_its_owner_can_read(admin, tmp_path):
    data = tmp_path / "console"
    assert (data / "first-password").read_text().strip() == admin.password
    assert {path.stat().st_mode & 0o77 for path in (data, data / "first-password")} == {0}


def test_scripts_cannot_read_the_login_cookie(admin):
    assert "HttpOnly" in admin.log_in("admin", admin.password).headers["set-cookie"]


def change_password(admin, new="a much better password"):
    return admin.post("/account", data={"password": admin.password, "new": new})


def test_a_short_password_is_refused(admin):
    assert change_password(admin, "x").is_error


def test_a_new_password_ends_other_logins(admin):
    with Client(admin.url) as other:
        assert other.log_in("admin", admin.password).is_redirect
        assert change_password(admin).is_redirect
        assert (other.get("/").status_code, admin.get("/").status_code) == (303, 200)


def test_passwords_are_stored_as_costly_hashes_and_cookies_not_at_all(
    start_console, tmp_path, monkeypatch
):
    monkeypatch.setattr("eegd.console.accounts.PasswordHasher", PasswordHasher)
    admin, new = start_console(), "a much better password"
    assert change_password(admin, new).is_redirect
    stored = b"".join(path.read_bytes() for path in (tmp_path / "console").iterdir())
    assert b"$argon2id$v=19$m=65536," in stored
    assert not any(s.encode() in stored for s in (admin.password, new, *admin.cookies.values()))


def test_a_reset_from_the_command_line_ends_logins_and_gives_a_new_password(admin, tmp_path, eegd):
    (reset,), _ = eegd("console", "--data", tmp_path / "console", "--reset-password", "admin")
    assert admin.get("/").status_code == 303
    assert admin.log_in("admin", reset["password"]).is_redirect


def test_a_cookie_opens_nothing_after_its_logout(admin):
    kept = dict(admin.cookies)
    admin.post("/logout")
    admin.cookies.update(kept)
    assert admin.get("/").status_code == 303


def test_the_first_start_shows_the_way_in_and_serves_tls_on_loopback(tmp_path, broker):
    keys = make_keys(tmp_path)
    trust = tls_context(Login(ca_file=keys / "ca.crt"))
    trust.check_hostname = False  # The certificate names localhost, and the URL its address.
    flags = ["--tls-cert", keys / "localhost.crt", "--tls-key", keys / "localhost.key"]
    console = ConsoleProcess(tmp_path / "console", broker.url, *flags, verify=trust)
    with contextlib.closing(console):
        assert "Secure" in console.client.log_in("admin", console.password).headers["set-cookie"]
        assert console.url.startswith("https://127.0.0.1:")
    assert console.process.returncode == 0


def test_a_bad_start_is_one_line_that_names_the_cause(tmp_path, broker, admin, eegd):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        absent = f"postgresql://eegd:hidden@127.0.0.1:{closed.getsockname()[1]}/eegd"
        for flags, cause in (
            (["--data", tmp_path / "console"], "another console is using"),
            (["--port", admin.url.rpartition(":")[2]], "address already in use"),
            (["--port", 70_000], "not a port"),
            (["--broker", "127.0.0.1"], "not of the form mqtt://"),
            (["--database", "mysql://x"], "not of the form postgresql://"),
            (["--database", absent], "cannot use the database eegd"),
            (["--tls-cert", __file__], "not a PEM certificate"),
            (["--reset-password", "admin"], "has no console's database"),
        ):
            usual = ["--broker", broker.url, "--port", 0, "--data", tmp_path / "other"]
            _, (line,) = eegd("console", *usual, *flags, status=2)
            assert cause in line
            assert "hidden" not in line


def test_help_imports_nothing_of_the_consoles():
    command = [sys.executable, "-X", "importtime", "-m", "eegd", "console", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--database" in done.stdout
    assert not re.search(r"sqlalchemy|starlette|uvicorn|eegd\.console", done.stderr)
