"""Routes each request through the guard to its page, and turns failures into answers."""

import contextlib
from collections.abc import Awaitable, Callable
from dataclasses import replace
from urllib.parse import parse_qsl, urlsplit

from sqlalchemy.exc import SQLAlchemyError
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import MutableHeaders
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import HTMLResponse, JSONResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from eegd.console.web import guard
from eegd.console.web.forms import Question, Refusal
from eegd.console.web.pages import (
    api,
    audiogram,
    audit,
    baby,
    bedside,
    births,
    devices,
    diagnosis,
    eeg,
    enrol,
    erasure,
    feed,
    fleet,
    infant,
    lists,
    login,
    mending,
    outgoing,
    people,
    programme,
    results,
    review,
    screening,
    settings,
    sign_in,
    sites,
    summary,
    tokens,
    updates,
)
from eegd.console.web.request import (
    STATIC_FOLDER,
    STATIC_PATH,
    Page,
    PageRequest,
    Services,
    link,
)
from eegd.errors import EegdError

PAGES = [
    page
    for module in (
        api,
        audiogram,
        audit,
        baby,
        births,
        lists,
        programme,
        bedside,
        devices,
        diagnosis,
        eeg,
        enrol,
        erasure,
        feed,
        fleet,
        infant,
        login,
        mending,
        outgoing,
        people,
        results,
        review,
        screening,
        settings,
        sign_in,
        sites,
        summary,
        tokens,
        updates,
    )
    for page in module.PAGES
]
_FETCHED = {page.path: page for page in PAGES if page.method == "GET"}

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
    ),
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


def application(services: Services) -> ASGIApp:
    """The console's web application: every page, the static files and the security headers."""

    async def not_found(http: Request, error: Exception) -> Response:
        assert isinstance(error, HTTPException)
        problem = "there is no such page" if error.status_code == 404 else error.detail
        return _failure(PageRequest(services, http, {}), HTTPException(error.status_code, problem))

    routes = [Route(page.path, _endpoint(services, page), methods=[page.method]) for page in PAGES]
    static = Mount(STATIC_PATH, StaticFiles(directory=STATIC_FOLDER))
    routed = Starlette(routes=[*routes, static], exception_handlers={HTTPException: not_found})

    async def with_headers(scope: Scope, receive: Receive, send: Send) -> None:
        async def add_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                is_asset = scope["path"].startswith(STATIC_PATH) and message["status"] == 200
                caching = "max-age=31536000, immutable" if is_asset else "no-store"
                headers = MutableHeaders(scope=message)
                for name, value in (_HEADERS | {"Cache-Control": caching}).items():
                    headers.setdefault(name, value)
            await send(message)

        await routed(scope, receive, add_headers)

    return with_headers


def _endpoint(services: Services, page: Page) -> Callable[[Request], Awaitable[Response]]:
    async def endpoint(http: Request) -> Response:
        request = PageRequest(services, http, {}, has_page=page.path in _FETCHED)
        try:
            guard.refuse_other_sites(http)
            most_bytes = guard.bytes_to_read(http, page.most_bytes)
            if most_bytes > guard.MOST_BEFORE_LOGIN:
                admission = replace(page, handle=lambda _: Response(status_code=204))
                if (
                    answer := await run_in_threadpool(_answer, request, admission)
                ).status_code != 204:
                    return answer
            await guard.read_form(request, most_bytes)
        except HTTPException as error:
            return _failure(request, error)
        except ClientDisconnect:
            return Response(status_code=400)
        try:
            return await run_in_threadpool(_answer, request, page)
        finally:
            for file in request.files.values():
                file.close()

    return endpoint


def _answer(request: PageRequest, page: Page) -> Response:
    try:
        guard.admit(request, page)
        return page.handle(request)
    except guard.NotLoggedIn:
        if _would_lose_a_form(request):
            problem = "your login has ended, so nothing was stored"
            return _interlude(request, "failure", 401, keeps_form=True, problem=problem)
        wanted = request.own_address if page.method == "GET" else request.back
        return request.redirect("/login", next=None if wanted == "/" else wanted)
    except Question as question:
        return _interlude(request, "question", 200, keeps_form=True, question=question)
    except HTTPException as error:
        return _refused(request, error)
    except EegdError as error:
        return _refused(request, HTTPException(400, str(error)))
    except SQLAlchemyError:
        problem = "the database is not answering; new results are kept until it does"
        return _failure(request, HTTPException(503, problem, {"Retry-After": "5"}))


def _would_lose_a_form(request: PageRequest) -> bool:
    """Whether a browser has sent a filled form from one of the console's own pages."""
    http = request.http
    is_filled = bool(request.typed.keys() - http.query_params.keys())
    is_browser = request.back is not None and "text/html" in http.headers.get("accept", "")
    return is_filled and is_browser and request.upload is None


def _refused(request: PageRequest, error: HTTPException) -> Response:
    """Draw the page that a refused form was on, with the reason and with what was typed."""
    back = urlsplit(request.back or "")
    if request.http.method == "POST" and request.user and (page := _FETCHED.get(back.path)):
        refusal = Refusal(back.geturl(), error.status_code, error.detail, request.fields)
        again = replace(request, fields=dict(parse_qsl(back.query)), refusal=refusal)
        with contextlib.suppress(guard.NotLoggedIn, HTTPException, EegdError, SQLAlchemyError):
            guard.admit(again, page)
            if isinstance(response := page.handle(again), HTMLResponse):
                return response
    return _failure(request, error)


def _failure(request: PageRequest, error: HTTPException) -> Response:
    response: Response
    status = error.status_code
    if request.http.url.path.startswith(("/api/", "/metrics")):
        response = JSONResponse({"error": error.detail}, status)
    else:
        response = _interlude(request, "failure", status, status == 503, problem=error.detail)
    response.headers.update(error.headers or {})
    return response


def _interlude(
    request: PageRequest, template: str, status: int, keeps_form: bool, **values: object
) -> Response:
    """A page that leads back to where the person was, and may offer to send their form again."""
    back, sent = request.back, request.typed if keeps_form else {}
    answered = "ask" if template == "question" else None  # After a failure, it is still to ask.
    query = {name: value for name, value in request.http.query_params.items() if name != answered}
    fields = {name: value for name, value in sent.items() if name != answered}
    return replace(request, has_page=False).page(
        template,
        status,
        back=back or "/",
        needs_login=status == 401,
        sent_to=link(request.http.url.path, **query),
        fields=fields | ({"back": back} if back and fields else {}),
        typed={},
        **values,
    )
