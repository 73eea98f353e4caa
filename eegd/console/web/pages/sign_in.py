"""Signing in through an identity provider: the way there, and the way back."""

import hmac
from collections.abc import Hashable
from dataclasses import replace
from typing import TYPE_CHECKING
from urllib.parse import parse_qsl, urlencode

from starlette.exceptions import HTTPException
from starlette.responses import RedirectResponse, Response

from eegd.console.accounts import User
from eegd.console.web.pages import login
from eegd.console.web.request import Page, PageRequest, local_path
from eegd.errors import EegdError

if TYPE_CHECKING:
    from eegd.console.oidc import Provider

CALLBACK = "/login/callback"
FAILED_BY_ADDRESS = 30

_PATIENCE_S = 900
_LONGEST_NEXT = 1000
_MOST_GROUPS_NOTED = 20


def begin(request: PageRequest) -> Response:
    """Send the browser to the provider. A cookie lets only that browser come back."""
    asks_again = login.logout_cookie(request) in request.http.cookies
    try:
        kept = _provider(request).begin(_callback(request), asks_again)
    except EegdError as error:
        return login.form(request, 502, str(error))
    response = RedirectResponse(kept.pop("url"), 303)
    wanted = request.text("next")
    kept["next"] = wanted if len(wanted) <= _LONGEST_NEXT else "/"
    name = _cookie(request, kept["state"])
    login.set_cookie(request, response, name, urlencode(kept), _PATIENCE_S, CALLBACK)
    return response


def finish(request: PageRequest) -> Response:
    provider, services, state = _provider(request), request.services, request.text("state")
    kept = dict(parse_qsl(request.http.cookies.get(_cookie(request, state), "")))
    request = replace(request, user=None, fields={**request.fields, "next": kept.get("next", "")})
    is_own = hmac.compare_digest(kept.get("state", "").encode(), state.encode())
    if not (is_own and kept.keys() >= {"state", "nonce", "code_verifier"}):
        problem = "this sign-in took too long, or was begun in another browser; try again"
        return login.form(request, 401, problem)
    limits: dict[Hashable, int] = {("provider", request.address): FAILED_BY_ADDRESS}
    services.throttle.count_try(limits)
    try:
        request.user = _identify(request, provider, kept)
    except EegdError as error:
        response = login.form(request, 401, str(error))
    else:
        services.throttle.forget_try(limits)
        response = request.redirect(local_path(request.text("next")))
        cookie = services.accounts.log_in(request.user, 3600 * provider.config.login_hours)
        login.set_cookie(request, response, request.cookie_name, cookie)
        response.delete_cookie(login.logout_cookie(request))
        sites = ", ".join(sorted(request.sites)) if request.sites else "all sites"
        request.audit("login", f"through the provider, as {request.user.role} at {sites}")
    response.delete_cookie(_cookie(request, state), CALLBACK)
    return response


def _identify(request: PageRequest, provider: "Provider", kept: dict[str, str]) -> User:
    """The person who has come back, with the role and the sites that their groups give now."""
    accounts, identity = request.services.accounts, None
    try:
        if error := request.text("error"):
            raise EegdError(f"the identity provider refused ({error[:100]})")
        code = request.text("code")
        identity = provider.finish(_callback(request), code, kept["nonce"], kept["code_verifier"])
        if identity.groups is None:
            claim = provider.config.groups_claim
            raise EegdError(f"the identity provider sent no claim called {claim}")
        role, request.sites = provider.config.access_of(identity.groups)
    except EegdError as error:
        detail = "through the provider"
        if identity:
            accounts.shut_out(identity.subject)
            groups = ", ".join((identity.groups or [])[:_MOST_GROUPS_NOTED]) or "none"
            detail += f", as {identity.name[:100]}, with the groups {groups}"
        unknown = replace(request, user=User("(unknown)", "viewer"))
        unknown.audit("login", detail[:1000], outcome=f"refused: {error}")
        raise
    return accounts.vouched_for(identity.subject, identity.name, role, request.sites)


def _provider(request: PageRequest) -> "Provider":
    if request.services.provider is None:
        raise HTTPException(404, "this console has no identity provider")
    return request.services.provider


def _callback(request: PageRequest) -> str:
    console = _provider(request).config.console_url or str(request.http.base_url)
    return console.rstrip("/") + CALLBACK


def _cookie(request: PageRequest, state: str) -> str:
    """Each sign-in has its own, so that two tabs do not spoil each other's."""
    return f"{request.cookie_name}-{state[:8]}"


PAGES = [
    Page("GET", "/login/provider", "anyone", begin),
    Page("GET", CALLBACK, "anyone", finish),
]
