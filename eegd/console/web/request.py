"""What a page's handler works with: the request, the console's services and the templates."""

import contextlib
import hashlib
import re
import time
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property, partial
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any
from urllib.parse import parse_qsl, urlencode, urlsplit

import jinja2
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import HTMLResponse, RedirectResponse, Response, StreamingResponse

from eegd import __version__
from eegd.console import screens
from eegd.console.accounts import Accounts, User
from eegd.console.bedside.exports import Exports
from eegd.console.births.importing import Importer
from eegd.console.collector.collector import Collector
from eegd.console.erasure.eraser import Eraser
from eegd.console.exchange.feed.receiving import RunningFeed
from eegd.console.exchange.results.sending import SendingThread
from eegd.console.fleet import Device, Fleet
from eegd.console.metrics import Metrics
from eegd.console.operation.keeper import Keeper
from eegd.console.programme import lists, register
from eegd.console.programme.record import RISKS
from eegd.console.programme.register import Baby
from eegd.console.settings import Settings
from eegd.console.storage import audit
from eegd.console.storage.database import Database
from eegd.console.storage.sites import SiteNames, Sites, includes
from eegd.console.web import privacy, wording
from eegd.console.web.forms import PASSWORD_FIELDS, Question, Refusal
from eegd.console.web.searches import RecentReadings, Searches
from eegd.console.web.throttle import Throttle
from eegd.errors import EegdError
from eegd.hearing.protocols import PROTOCOLS
from eegd.telemetry.commands import Fetch, Piece, Reply
from eegd.telemetry.topics import Command, action_of

if TYPE_CHECKING:
    from eegd.console.oidc import Provider

ROWS = 50
"""The rows on one page of a list."""

MOST_ID = (1 << 63) - 1
FORM_BYTES = 8192

NO_DEVICE = "the console knows no device of that name"
NO_BABY = "the console knows no such baby"

STATIC_FOLDER = Path(__file__).with_name("static")
_STATIC = b"".join(path.read_bytes() for path in sorted(STATIC_FOLDER.rglob("*")) if path.is_file())
STATIC_PATH = f"/static/{hashlib.sha256(_STATIC).hexdigest()[:12]}"
"""Where the scripts and styles are served. It changes with them, so they can be cached."""


def link(path: str, /, **query: object) -> str:
    """A path with a query, less its empty values. Names go there, where any character is safe."""
    given = {name: value for name, value in query.items() if value}
    return f"{path}?{urlencode(given)}" if given else path


def local_path(address: str) -> str:
    """Where to send a person: `address` if it is a page of this console, and else `/`."""
    is_plain = address.isascii() and address.isprintable() and "\\" not in address
    is_own = is_plain and address.startswith("/") and not address.startswith("//")
    return address if is_own and not address.startswith("/login") else "/"


_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("eegd.console.web"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
_TEMPLATES.globals.update(
    link=link,
    details_of=register.details_of,
    is_dated=screens.is_dated,
    has_wrong_sheet=lists.has_wrong_sheet,
    words=wording,
    protocols=PROTOCOLS,
    version=__version__,
    rows=ROWS,
    static=STATIC_PATH,
)
_TEMPLATES.filters.update(
    risk=RISKS.get,
    day=wording.day,
    ltr_numbers=wording.ltr_numbers,
    when=wording.when,
    duration=wording.duration,
    sentence=wording.sentence,
)


@dataclass(frozen=True)
class Services:
    """The parts of a running console that pages use."""

    settings: Settings
    database: Database
    accounts: Accounts
    fleet: Fleet
    collector: Collector
    metrics: Metrics
    importer: Importer
    keeper: Keeper
    running_feed: RunningFeed
    exports: Exports
    eraser: Eraser
    provider: "Provider | None" = None
    senders: Sequence[SendingThread] = ()
    recent: RecentReadings = field(default_factory=RecentReadings)
    throttle: Throttle = field(default_factory=Throttle)
    searches: Searches = field(default_factory=Searches)


@dataclass
class PageRequest:
    """One HTTP request, with its fields and its user, and the ways to answer it."""

    services: Services
    http: Request
    fields: Mapping[str, str]
    """The fields of the query and the form."""
    user: User | None = None
    upload: tuple[str, bytes] | None = None
    """The name and the content of the form's file, if it has one."""
    files: Mapping[str, IO[bytes]] = field(default_factory=dict)
    """In place of `upload`, the files of a form that is too large for memory, by their fields."""
    has_page: bool = True
    """Whether its address can be fetched, and does not only take a form."""
    refusal: Refusal | None = None
    sites: Sites = frozenset()
    """The sites that its sender may see: none, until the guard has admitted it."""
    token_name: str | None = None
    baby_id: int | None = None
    """The baby whom its fields name, to whom its audit entries then belong."""

    @cached_property
    def site_names(self) -> SiteNames:
        with self.services.database.read() as connection:
            return SiteNames(connection)

    def own_sites(self) -> list[str]:
        """The sites that its sender may choose among."""
        return [site for site in self.site_names.all if includes(self.sites, site)]

    @property
    def own_address(self) -> str:
        url = self.http.url
        return f"{url.path}?{url.query}" if url.query else url.path

    @property
    def back(self) -> str | None:
        """The page of this console that the person came from, if the browser says."""
        headers = self.http.headers
        host, slash, rest = headers.get("referer", "").partition("://")[2].partition("/")
        is_own = headers.get("sec-fetch-site") == "same-origin" or host == headers.get("host")
        address = self.text("back") or (slash + rest if is_own else "")
        return local_path(address) if address else None

    @property
    def typed(self) -> dict[str, str]:
        """The fields that were posted, less any password."""
        sent = self.refusal.typed if self.refusal else self.fields
        is_post = self.http.method == "POST"
        return {k: v for k, v in sent.items() if is_post and k not in PASSWORD_FIELDS}

    @property
    def address(self) -> str:
        return self.http.client.host if self.http.client else "unknown"

    @property
    def actor(self) -> str:
        """Who is acting, as the audit log names them."""
        if self.user:
            return self.user.name
        return f"(token {self.token_name})" if self.token_name else "(token)"

    @property
    def cookie_name(self) -> str:
        """The login cookie's name. It is this console's own, as cookies ignore the port."""
        return f"eegd-{self.services.database.id}"

    @property
    def offset(self) -> int:
        """How many rows of a list come before the page that was asked for."""
        return ROWS * (max(1, self.number("page", most=10**6)) - 1)

    def text(self, name: str) -> str:
        return self.fields.get(name, "").strip()

    def choice(self, name: str, choices: Collection[str]) -> str:
        """A field that must be one of `choices`. The first is the default."""
        value = self.text(name) or next(iter(choices))
        if value not in choices:
            raise EegdError(f"{name} is one of {', '.join(filter(None, choices))}")
        return value

    def number(self, name: str, most: int) -> int:
        """A field that must be a whole number up to `most`. The default is 0."""
        text = self.text(name) or "0"
        if not (text.isdecimal() and len(text) < 20 and int(text) <= most):
            raise EegdError(f"{name} is a whole number from 0 to {most}")
        return int(text)

    def real(self, name: str, most: float) -> float:
        """A field that must be a number from 0 to `most`. The default is 0."""
        with contextlib.suppress(ValueError):
            if 0 <= (value := float(self.text(name) or 0)) <= most:
                return value
        raise EegdError(f"{name} is a number from 0 to {most:g}")

    def device(self) -> Device:
        """The device that the request names, which must be at one of its sender's sites now."""
        device = self.services.fleet.device(self.fields.get("device", ""))
        if device and includes(self.sites, device.site):
            return device
        raise HTTPException(404, NO_DEVICE)

    def devices(self) -> list[Device]:
        """The devices at its sender's sites, those in trouble first."""
        return [each for each in self.services.fleet.devices() if includes(self.sites, each.site)]

    def baby(self) -> Baby:
        if baby := register.baby(self.services.database, self.number("baby", most=MOST_ID)):
            return baby
        raise HTTPException(404, NO_BABY)

    def may(self, role: str) -> bool:
        return self.user is not None and self.user.may(role)

    def ask_first(self, title: str, effect: str, button: str, warning: str | None = None) -> None:
        """If the form has the field `ask`, answer with a question. A yes posts it again without.

        A program that posts to the route leaves the field out, and is not asked.
        """
        if self.text("ask"):
            raise Question(title, effect, button, warning)

    def page(self, template: str, status: int = 200, **values: Any) -> HTMLResponse:
        """Render a template as the answer."""
        address = self.own_address if self.has_page else self.back or "/"
        if self.refusal:
            address, status = self.refusal.address, self.refusal.status
            values["problem"] = self.refusal.problem
        if not self.may("screener"):
            values = privacy.for_viewer(values)
        shared = {
            "user": self.user,
            "own_sites": self.own_sites,
            "path": urlsplit(address).path,
            "query": dict(parse_qsl(urlsplit(address).query)),
            "address": address,
            "is_answer": self.http.method == "POST",
            "typed": self.typed if values.get("problem") else {},
            "clash": None,
            "collector": self.services.collector,
            "keeper": self.services.keeper,
            "eraser": self.services.eraser,
            "running_feed": self.services.running_feed,
            "senders": self.services.senders,
            "now_s": time.time(),
            "today": date.today(),
            "problem": None,
        }
        html = _TEMPLATES.get_template(f"{template}.html").render(shared | values)
        return HTMLResponse(html, status)

    def go_back(self, path: str, **query: object) -> Response:
        """Return to the page that the form was on, or else go to this one."""
        return RedirectResponse(self.back or link(path, **query), 303)

    def redirect(self, path: str, **query: object) -> Response:
        return RedirectResponse(link(path, **query), 303)

    def download(self, name: str, content: str | Iterator[str] | IO[bytes], kind: str) -> Response:
        """Answer with a file to be saved. An open file is sent from its start, and then closed."""
        safe_name = re.sub(r"[^A-Za-z0-9.-]+", "_", name)
        headers = {"Content-Disposition": f'attachment; filename="{safe_name}"'}
        if isinstance(content, str):
            return Response(content, media_type=kind, headers=headers)
        chunks = _chunks_of(content) if hasattr(content, "read") else content
        return StreamingResponse(chunks, media_type=kind, headers=headers)

    def fetch(self, device: Device, **fields: Any) -> Piece:
        """Ask a device for a piece of a recording, twice if need be. Raises `EegdError`."""
        if not device.is_live:
            raise EegdError("the recording is on the device, which is not answering")
        ask = partial(self.services.collector.commands.ask, device.name, kind=Fetch, **fields)
        try:
            reply = ask(device_s=device.clock_s)
        except EegdError:
            reply = ask(device_s=device.clock_s)
        if reply.piece is None:
            raise EegdError(f"the device refused: {reply.error}")
        return reply.piece

    def audit(
        self,
        action: str,
        detail: str = "",
        device: str | None = None,
        outcome: str = "done",
        baby_id: int | None = None,
    ) -> int:
        """Add an entry for this user to the audit log, and return its id."""
        return audit.record(
            self.services.database,
            actor=self.actor,
            address=self.address,
            action=action,
            device=device,
            detail=detail,
            outcome=outcome,
            baby_id=baby_id or self.baby_id,
        )

    def command(self, device: Device, kind: type[Command], detail: str, **fields: Any) -> Reply:
        """Send a device a command, and audit it. Raises `EegdError` unless it was carried out."""
        entry = self.audit(action_of(kind), detail, device.name, "sent")
        try:
            commands = self.services.collector.commands
            reply = commands.ask(device.name, device.clock_s, kind, **fields)
            if not reply.ok:
                raise EegdError(f"the device refused: {reply.error}")
        except EegdError as error:
            audit.set_outcome(self.services.database, entry, str(error))
            raise
        outcome = f"done: {reply.test_id}" if reply.test_id else "done"
        audit.set_outcome(self.services.database, entry, outcome)
        return reply


def _chunks_of(file: Any) -> Iterator[bytes]:
    with file:
        file.seek(0)
        yield from iter(partial(file.read, 1 << 18), b"")


@dataclass(frozen=True)
class Page:
    """A route: its method and path, who may use it, and its handler."""

    method: str
    path: str
    access: str
    """The least role, or `anyone`, or `api:` and one of `tokens.SCOPES`."""
    handle: Callable[[PageRequest], Response]
    most_bytes: int = FORM_BYTES
    """The size of its largest form. One over 64 KiB is read only after the login."""
