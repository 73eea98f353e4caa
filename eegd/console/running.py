"""Starts a console's database, collector and web server, and stops them."""

import contextlib
import fcntl
import os
import secrets
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from eegd.console.accounts import FIRST_USER, Accounts, new_password
from eegd.console.bedside.exports import Exports
from eegd.console.bedside.outages import OutageLog
from eegd.console.births.importing import Importer
from eegd.console.collector.collector import Collector
from eegd.console.erasure.eraser import Eraser
from eegd.console.erasure.erasing import recall
from eegd.console.exchange.feed.receiving import RunningFeed
from eegd.console.exchange.results.sending import SendingThread, destinations_of
from eegd.console.fleet import Fleet
from eegd.console.metrics import Metrics
from eegd.console.operation.keeper import Keeper
from eegd.console.programme.filing import catch_up
from eegd.console.settings import Settings
from eegd.console.storage.database import Database
from eegd.console.web.app import application
from eegd.console.web.request import Services
from eegd.console.web.server import Server
from eegd.disk import write_durably
from eegd.errors import EegdError, os_errors, require

if TYPE_CHECKING:
    from eegd.console.oidc import Provider


@dataclass(frozen=True)
class Console:
    """A running console: where it serves, and its server."""

    url: str
    first_password: str | None
    """The password of `FIRST_USER`, if this start created that account."""
    server: Server


@contextlib.contextmanager
def running(settings: Settings) -> Iterator[Console]:
    """Run a console for the length of a `with` block.

    Pages are served only once the collector has subscribed, or has found the broker unreachable.
    """
    provider = _provider(settings)
    with contextlib.ExitStack() as stack:
        collector_id = stack.enter_context(_lock_folder(settings.data))
        server = stack.enter_context(contextlib.closing(Server(settings)))
        database = Database(settings.data, settings.database_url)
        stack.callback(database.close)
        catch_up(database)
        recall(database)
        importer = stack.enter_context(contextlib.closing(Importer(database)))
        accounts, fleet = Accounts(database), Fleet(database)
        password = _add_first_user(accounts, settings.password_file)
        stack.enter_context(contextlib.closing(OutageLog(database, fleet)))
        # A new destination is owed what arrives after it is known, so it comes before that.
        senders = [
            stack.enter_context(contextlib.closing(SendingThread(database, each)))
            for each in destinations_of(settings, database)
        ]
        collector = Collector(settings, database, _session(settings.data, database, collector_id))
        collector.start()
        stack.callback(collector.close)
        keeper = Keeper(settings, database, fleet, collector, server.reload_certificate)
        stack.callback(keeper.close)
        running_feed = stack.enter_context(contextlib.closing(RunningFeed(database, settings.hl7)))
        exports = stack.enter_context(contextlib.closing(Exports()))
        eraser = stack.enter_context(
            contextlib.closing(Eraser(database, fleet, collector, exports))
        )
        metrics = Metrics(settings, database, fleet, collector, keeper)
        services = Services(
            settings,
            database,
            accounts,
            fleet,
            collector,
            metrics,
            importer,
            keeper,
            running_feed,
            exports,
            eraser,
            provider,
            senders=senders,
        )
        server.start(application(services))
        stack.callback(server.close)
        yield Console(server.url, password, server)


def _provider(settings: Settings) -> "Provider | None":
    if settings.oidc is None:
        return None
    require("oidc", "authlib", "requests")
    from eegd.console.oidc import Provider

    return Provider(settings.oidc)


@contextlib.contextmanager
def _lock_folder(folder: Path) -> Iterator[str]:
    """Lock the data folder, and yield its lasting id.

    Two consoles with one id would take each other's MQTT session.
    """
    with os_errors(f"cannot write to {folder}"):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        file = (folder / "console.id").open("a+")
    with file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise EegdError(f"another console is using {folder}; give each its own") from None
        file.seek(0)
        if not (collector_id := file.read().strip()):
            print(collector_id := secrets.token_hex(5), file=file, flush=True)
            os.fsync(file.fileno())
        yield collector_id


def _session(folder: Path, database: Database, collector_id: str) -> str:
    """The name of the folder's MQTT session, which stays when the folder gets another database.

    Otherwise all that waits at the broker during a move to PostgreSQL would be left there.
    """
    path = folder / "console.session"
    with os_errors(f"cannot write to {folder}"):
        if not path.exists():
            write_durably(path, f"eegd{database.id[:9]}{collector_id}\n".encode())
        return path.read_text().strip()


def _add_first_user(accounts: Accounts, password_file: Path) -> str | None:
    """Create the first administrator if there is nobody yet, and return the password.

    Its file is written first, so that no crash leaves an account whose password nobody has.
    """
    if accounts.everyone():
        return None
    password = new_password()
    with os_errors(f"cannot write {password_file}"):
        password_file.touch(mode=0o600)
        password_file.write_text(password + "\n")
    if accounts.add(FIRST_USER, "admin", password):
        return password
    password_file.unlink()  # Another console on the same database was quicker.
    return None
