"""Signing in through OpenID Connect, against a provider that we did not write."""

import base64
import contextlib
import json
import os
from urllib.parse import parse_qsl, urlsplit

import pytest

from eegd.console import oidc
from eegd.console.oidc_config import OidcConfig
from eegd.console.settings import load_settings
from eegd.errors import EegdError
from hil.servers import free_port, wait_for
from tests.console.servers import PHONE, Client, OpenIdProvider
from tests.console.stored import place, screen
from tests.console.web.forms import words_of
from tests.telemetry.guarded import make_keys

ROLES = {"nurses": "screener", "audiology": "audiologist", "it": "admin"}
SITES = {"north": "North", "south": ["South"], "region": "*"}


@pytest.fixture(scope="module")
def provider(tmp_path_factory):
    if not OpenIdProvider.FOLDER.exists() and os.environ.get("CI") != "true":
        pytest.skip("make test installs the provider")
    with contextlib.closing(OpenIdProvider(tmp_path_factory.mktemp("provider"))) as own:
        yield own


@pytest.fixture
def config(provider, tmp_path):
    (tmp_path / "secret").write_text("a secret\n")
    usual = {"issuer": provider.url, "client_id": "eegd", "roles": ROLES, "sites": SITES}
    return lambda **more: OidcConfig(**usual | more, client_secret_file=str(tmp_path / "secret"))


@pytest.fixture
def admin(start_console, config):
    return start_console(oidc=config())


@pytest.fixture
def visitor(admin):
    with Client(admin.url) as client:
        yield client


def way_back(client, provider, subject, *groups, name=None, omits_groups=False, **claims):
    """Go to the provider and sign in there. Returns the address that it sends the browser to."""
    claims |= {"preferred_username": name or subject} | ({} if omits_groups else {"groups": groups})
    provider.knows(subject, id_token=claims)
    there = client.get("/login/provider", params={"next": "/account"}).headers["location"]
    return provider.visit(there, subject)


def sign_in(client, *arguments, **more):
    return words_of(client.get(way_back(client, *arguments, **more), follow_redirects=True))


@pytest.mark.slow
def test_a_screener_signs_in_in_a_browser_and_sees_her_own_site(browser, admin, provider, stored):
    place(stored, n="North", s="South")
    screen(stored, "north-baby", "refer", "pass", device="n")
    screen(stored, "south-baby", "refer", "pass", device="s")
    provider.knows("17", userinfo={"preferred_username": "Ann", "groups": ["nurses", "north"]})
    with browser.new_context(viewport=PHONE) as context:
        page = context.new_page()
        page.goto(f"{admin.url}/due")
        page.get_by_role("link", name="Sign in with").click()
        page.get_by_placeholder("Enter any login").fill("17")
        page.get_by_placeholder("and password").fill("any")
        page.get_by_role("button", name="Sign-in").click()
        page.get_by_role("button", name="Continue").click()
        page.get_by_text("north-baby").wait_for()
        assert (page.url, page.get_by_text("south-baby").count()) == (f"{admin.url}/due", 0)
    assert "through the provider, as screener at North" in admin.text_of("/audit", actor="ann")


def test_groups_give_the_highest_role_and_all_their_sites_anew_at_each_sign_in(visitor, provider):
    for groups, expected in (
        (("nurses", "audiology", "north", "south"), "audiologist, at North, South ."),
        (("nurses", "north", "choir"), "screener, at North ."),
        (("nurses", "north", "region"), "screener."),
        (("it",), "admin."),
    ):
        assert f"You are ann , with the role {expected}" in sign_in(
            visitor, provider, "ann", *groups
        )


@pytest.mark.parametrize(("groups", "lack"), [(["north"], "role"), (["nurses"], "site")])
def test_whoever_has_lost_their_groups_is_refused_and_logged_out(
    admin, visitor, provider, groups, lack
):
    sign_in(visitor, provider, "ann", "nurses", "north")
    with Client(admin.url) as again:
        assert f"None of your groups gives a {lack}" in sign_in(again, provider, "ann", *groups)
        assert (again.get("/").status_code, visitor.get("/").status_code) == (303, 303)
    assert f"as ann, with the groups {groups[0]} refused" in admin.text_of("/audit")


def test_so_is_someone_for_whom_the_provider_leaves_the_groups_out(admin, visitor, provider):
    sign_in(visitor, provider, "ann", "nurses", "north")
    with Client(admin.url) as again:
        back = way_back(again, provider, "ann", omits_groups=True)
        assert "no claim called groups" in words_of(again.get(back))
    assert visitor.get("/").status_code == 303
    assert "as ann, with the groups none refused" in admin.text_of("/audit")


def test_a_name_at_the_provider_takes_over_no_local_account(admin, visitor, provider):
    assert "You are admin-" in sign_in(visitor, provider, "x", "nurses", "north", name="Admin")
    assert visitor.get("/people").status_code == 403
    assert "You are admin , with the role admin" in admin.text_of("/account")


def test_a_person_from_the_provider_can_be_given_no_password_or_role_here(
    admin, visitor, provider, eegd, tmp_path
):
    sign_in(visitor, provider, "ann", "nurses", "north")
    for action in ("reset", "role", "sites"):
        answer = admin.post("/people", data={"name": "ann", "action": action, "role": "admin"})
        assert "signs in through the provider" in answer.text
    eegd("console", "--data", tmp_path / "console", "--reset-password", "ann", status=2)
    assert visitor.log_in("ann", "").status_code == 401


def test_the_last_admin_with_a_password_stays(visitor, provider):
    sign_in(visitor, provider, "root", "it")
    answer = visitor.post("/people", data={"name": "admin", "action": "remove"})
    assert "One admin with a password must remain" in answer.text


def test_the_way_back_works_once_and_only_in_the_browser_that_set_out(admin, visitor, provider):
    back = way_back(visitor, provider, "ann", "nurses", "north")
    kept = [(each.name, each.value) for each in visitor.cookies.jar]
    with Client(admin.url) as other:
        assert "begun in another browser" in other.get(back).text
        assert visitor.get(back).is_redirect
        answer = other.get(back, headers={"Cookie": "; ".join(map("=".join, kept))})
        assert (answer.status_code, "invalid_grant" in answer.text) == (401, True)


def test_an_id_token_for_another_sign_in_is_refused(visitor, provider):
    there = visitor.get("/login/provider").headers["location"]
    provider.knows("ann", id_token={"groups": ["it"]})
    back = provider.visit(there.replace("nonce=", "nonce=other"), "ann")
    assert "nonce" in words_of(visitor.get(back))
    assert visitor.get("/").status_code == 303


def test_an_id_token_that_was_altered_is_refused(visitor, provider, monkeypatch):
    fetch = oidc._Client.fetch_access_token

    def altered(*arguments, **more):
        token = fetch(*arguments, **more)
        head, body, signature = token["id_token"].split(".")
        claims = json.loads(base64.urlsafe_b64decode(body + "==")) | {"groups": ["it"]}
        body = base64.urlsafe_b64encode(json.dumps(claims).encode()).decode().rstrip("=")
        return token | {"id_token": f"{head}.{body}.{signature}"}

    monkeypatch.setattr(oidc._Client, "fetch_access_token", altered)
    assert "bad_signature" in sign_in(visitor, provider, "ann", "nurses", "north")
    assert visitor.get("/").status_code == 303


def test_after_a_logout_the_provider_is_told_to_ask_again(visitor, provider):
    def asked():
        return dict(parse_qsl(urlsplit(visitor.get("/login/provider").headers["location"]).query))

    assert ("prompt" in asked(), asked()["code_challenge_method"]) == (False, "S256")
    sign_in(visitor, provider, "ann", "it")
    visitor.post("/logout")
    assert asked()["prompt"] == "login"


def test_a_sign_in_ends_on_time_even_in_use(start_console, config, provider):
    with Client(start_console(oidc=config(login_hours=1e-4)).url) as ann:
        assert ann.get(way_back(ann, provider, "ann", "it")).is_redirect
        wait_for(lambda: ann.get("/").status_code == 303)


def test_groups_may_be_in_a_nested_claim(start_console, config, provider):
    with Client(start_console(oidc=config(groups_claim="realm_access.roles")).url) as ann:
        assert "no claim called realm_access.roles" in sign_in(ann, provider, "ann", "it")
        assert "role admin" in sign_in(ann, provider, "ann", realm_access={"roles": ["it"]})


def test_the_providers_certificate_is_checked_against_the_authority_in_the_config(
    config, tmp_path, monkeypatch
):
    keys, back = make_keys(tmp_path), "http://127.0.0.1/login/callback"
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(keys / "other.crt"))
    with contextlib.closing(
        OpenIdProvider(tmp_path, keys / "localhost.key", keys / "localhost.crt")
    ) as own:
        trusting = oidc.Provider(config(issuer=own.url, ca_file=str(keys / "ca.crt")))
        assert trusting.begin(back, asks_again=False)["url"].startswith(own.url)
        with pytest.raises(EegdError, match="certificate is not trusted"):
            oidc.Provider(config(issuer=own.url)).begin(back, asks_again=False)


def test_local_accounts_work_while_the_provider_is_down(start_console, config):
    admin = start_console(oidc=config(issuer=f"http://127.0.0.1:{free_port()}"))
    answer = admin.get("/login/provider")
    assert (answer.status_code, "provider is not answering" in answer.text) == (502, True)
    assert admin.get("/").is_success


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ('issuer = "http://login.example.org"\nroles = {a = "admin"}', "issuer is an https://"),
        ('issuer = "https://login.example.org"\nroles = {a = "boss"}', "one of viewer, screener"),
        ('issuer = "https://login.example.org"', "missing required field roles"),
        ('isuer = "https://login.example.org"', "did you mean 'issuer'"),
    ],
)
def test_a_bad_config_names_its_key(tmp_path, lines, cause):
    (tmp_path / "c.toml").write_text(f'[console.oidc]\nclient_id = "eegd"\n{lines}\n')
    with pytest.raises(EegdError, match=cause):
        load_settings(tmp_path / "c.toml")
