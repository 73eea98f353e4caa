"""`eegd console`: the web console, until it is told to stop."""

import contextlib
import gc
import importlib.util
import logging
import os
import shutil
import sys
from argparse import ArgumentTypeError, Namespace
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from eegd.cli.flags import Flags
from eegd.cli.output import print_json
from eegd.cli.process import stop_requests
from eegd.errors import EegdError, os_errors

if TYPE_CHECKING:
    from eegd.console.settings import Settings
    from eegd.console.storage.database import Database

_Done: TypeAlias = tuple[dict[str, object], str]
"""What a job prints: as JSON, and for people."""

_LIBRARIES = (
    "argon2",
    "jinja2",
    "prometheus_client",
    "python_multipart",
    "sqlalchemy",
    "starlette",
    "tzlocal",
    "uvicorn",
)
_SHORTEST_SAFE_TOKEN = 16
_STREAM = Path("-")

_log = logging.getLogger(__name__)


def require_console() -> None:
    """Refuse to go on without the console's libraries."""
    if not all(map(importlib.util.find_spec, _LIBRARIES)):
        raise EegdError("the console needs its extra: pip install 'eegd[console]'")


def add_flags(flags: Flags) -> None:
    flags.parser.epilog = (
        "The bearer token in EEGD_CONSOLE_TOKEN opens the API and /metrics, and the one in "
        "EEGD_METRICS_TOKEN opens /metrics alone. An admin can make others, with scopes."
    )
    flags.add("--broker URL", "the MQTT broker (default: mqtt://127.0.0.1:1883)")
    flags.add("--config FILE", "a file with the sections [mqtt] and [console]", type=Path)
    flags.add("--data DIR", "its data folder (default: ~/.local/share/eegd-console)", type=Path)
    flags.add("--database URL", "keep results in postgresql://USER@HOST/NAME (default: SQLite)")
    flags.add("--host ADDRESS", "the address to listen on (default: 127.0.0.1)")
    flags.add("--port N", "its port, or 0 for any free one (default: 8080)", type=port_number)
    flags.add("--tls-cert FILE", "serve HTTPS with this certificate", type=Path)
    flags.add("--tls-key FILE", "the certificate's private key, if in another file", type=Path)
    flags.add("--behind-proxy", "trust the X-Forwarded-* headers of a proxy on this machine")
    flags.add("--hl7-port N", "take births as HL7 ADT over MLLP on this port", type=port_number)
    flags.add("--hl7-to HOST:PORT", "send results as HL7 ORU^R01 over MLLP to this address")
    flags.add("--fhir-to URL", "send results to the FHIR R4 server with this base address")
    flags.add("--reset-password NAME", "print a new password for this person, and exit")
    flags.add(
        "--backup FILE",
        "copy the database and a server's keys to this new file, or - for a pipe, and exit",
        type=Path,
    )
    flags.add(
        "--restore FILE",
        "put this backup, or - for a pipe, in the database's place, and exit",
        type=Path,
    )


def run(args: Namespace) -> int:
    require_console()
    settings = _settings(args)
    jobs = {_reset_password: args.reset_password, _back_up: args.backup, _restore: args.restore}
    if given := [(job, value) for job, value in jobs.items() if value is not None]:
        if len(given) > 1:
            raise EegdError("give only one of --reset-password, --backup and --restore")
        fields, text = given[0][0](settings, given[0][1])
        if args.backup == _STREAM:
            print(text, file=sys.stderr)
        else:
            print_json(fields) if args.json else print(text)
        return 0
    from eegd.console.running import running

    with stop_requests() as stop, running(settings) as console:
        gc.freeze()
        _announce(settings, console.url, console.first_password, args.json)
        while not stop.wait(1):
            if not console.server.is_alive:
                raise EegdError("the web server has ended")
    return 0


def _settings(args: Namespace) -> "Settings":
    """The console's settings, from its config, the flags and the environment."""
    from eegd.console.settings import load_settings

    return load_settings(
        args.config,
        args.broker,
        data=args.data,
        database_url=args.database,
        host=args.host,
        port=args.port,
        tls_cert=args.tls_cert,
        tls_key=args.tls_key,
        behind_proxy=args.behind_proxy,
        hl7_port=args.hl7_port,
        hl7_to=args.hl7_to,
        fhir_to=args.fhir_to,
        token=_token("EEGD_CONSOLE_TOKEN"),
        metrics_token=_token("EEGD_METRICS_TOKEN"),
    )


def _token(name: str) -> str | None:
    """The bearer token in this environment variable, if it is set."""
    token = os.environ.get(name, "").strip()
    if not token.isprintable():
        raise EegdError(f"{name} holds a character that no header can carry")
    if 0 < len(token) < _SHORTEST_SAFE_TOKEN:
        _log.warning("%s is short enough to guess; try openssl rand -hex 24", name)
    return token or None


def _announce(settings: "Settings", url: str, password: str | None, as_json: bool) -> None:
    """Print the console's address and first password. The password stays out of the journal."""
    if as_json:
        print_json({"url": url})
    lines = [f"The console is at {url}"]
    if password and "JOURNAL_STREAM" not in os.environ:
        lines.append(f"Log in as admin with the password {password}")
    if settings.password_file.exists():
        lines.append(f"Until it is changed, admin's password is in {settings.password_file}")
    print("\n".join(lines), file=sys.stderr if as_json else sys.stdout, flush=True)


def _reset_password(settings: "Settings", name: Any) -> _Done:
    from eegd.console.accounts import FIRST_USER, Accounts, new_password

    if not name.isprintable():
        raise EegdError(f"nobody is called {name!r}")
    password, name = new_password(), name.casefold()
    with _audited(settings, "people", f"reset {name}") as database:
        Accounts(database).set_password(name, password)
    if name == FIRST_USER:
        settings.password_file.unlink(missing_ok=True)
    return {"name": name, "password": password}, f"The password of {name} is now {password}"


def _back_up(settings: "Settings", path: Any) -> _Done:
    from eegd.console.backup import back_up
    from eegd.console.erasure.cleaning import scratch
    from eegd.console.operation.folder import ServerFolder

    if path == _STREAM and sys.stdout.isatty():
        raise EegdError("a backup is not for a terminal; pipe it to a program, or name a file")
    with _audited(settings, "backup", "") as database:
        if path != _STREAM:
            results = back_up(database, path, ServerFolder(settings.data))
        else:
            with os_errors("cannot write the backup"), scratch(settings.data) as folder:
                results = back_up(database, folder / "backup.db", ServerFolder(settings.data))
                with (folder / "backup.db").open("rb") as file:
                    shutil.copyfileobj(file, sys.stdout.buffer)
                sys.stdout.buffer.flush()
    return {
        "file": str(path),
        "results": results,
    }, f"{'The backup' if path == _STREAM else path} holds {results} results"


def _restore(settings: "Settings", path: Any) -> _Done:
    from eegd.console.backup import restore
    from eegd.console.erasure import cleaning
    from eegd.console.operation.folder import ServerFolder

    undo = settings.data / f"before-restore-{datetime.now():%Y%m%dT%H%M%S%f}.db"
    with _audited(settings, "restore", "", may_be_new=True) as database:
        settings.data.mkdir(mode=0o700, parents=True, exist_ok=True)
        with _file_of(path, settings.data) as file:
            results, kept = restore(database, file, undo, ServerFolder(settings.data))
        with contextlib.suppress(EegdError):  # A running console tries again, and says why.
            cleaning.clean(database)
    settings.password_file.unlink(missing_ok=True)
    text = (
        f"Restored {results} results, and kept {kept} that the backup lacks. Passwords are those "
        f"of the backup.\nWhat was there before is in {undo}"
    )
    return {"file": str(path), "results": results, "kept": kept, "before": str(undo)}, text


@contextlib.contextmanager
def _file_of(path: Path, data: Path) -> Iterator[Path]:
    """The backup's file. One from standard input is kept in the data folder while it is read."""
    from eegd.console.erasure.cleaning import scratch

    if path != _STREAM:
        yield path
        return
    with os_errors("cannot read the backup"), scratch(data) as folder:
        with (folder / "standard-input").open("wb") as file:
            shutil.copyfileobj(sys.stdin.buffer, file)
        yield folder / "standard-input"


@contextlib.contextmanager
def _audited(
    settings: "Settings", action: str, detail: str, may_be_new: bool = False
) -> Iterator["Database"]:
    """Open the database for a job, and afterwards note the job in the audit log."""
    from eegd.console.storage import audit
    from eegd.console.storage.database import Database

    is_there = settings.database_url or os.access(settings.data / "console.db", os.W_OK)
    if not (is_there or may_be_new):
        raise EegdError(f"{settings.data} has no console's database that this user may write")
    with contextlib.closing(Database(settings.data, settings.database_url)) as database:
        yield database
        entry: dict[str, Any] = {"actor": "(command line)", "address": "", "action": action}
        audit.record(database, device=None, detail=detail, outcome="done", **entry)


def port_number(text: str) -> int:
    """A flag's type that takes a TCP port."""
    if not (text.isdecimal() and len(text) < 6 and int(text) < 1 << 16):
        raise ArgumentTypeError(f"{text!r} is not a port, from 0 to 65535")
    return int(text)
