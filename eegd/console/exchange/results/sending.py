"""Sends results to the hospital's systems, from a thread for each."""

import logging
import threading
import time
from collections.abc import Callable

from sqlalchemy.exc import SQLAlchemyError

from eegd.console.exchange.fhir.bundles import systems_of
from eegd.console.exchange.fhir.server import FhirServer
from eegd.console.exchange.results import backlog, comparing, queue
from eegd.console.exchange.results.report import Destination, UnreachableError
from eegd.console.programme.register import YIELD_S
from eegd.console.settings import Settings
from eegd.console.storage.database import Database, cause_of
from eegd.errors import require

LATE_S = 15 * 60
"""Admins are warned of a result that has waited so long."""

_IDLE_S = 0.25
_LONGEST_PAUSE_S = 15.0
_COUNT_EVERY_S = 5.0

_log = logging.getLogger(__name__)


def destinations_of(settings: Settings, database: Database) -> list[Destination]:
    """Raises `EegdError` if one cannot be set up."""
    found: list[Destination] = []
    if settings.hl7.to:
        require("hl7", "hl7")
        from eegd.console.exchange.results.oru import Receiver

        found.append(Receiver(settings.hl7))
    if settings.fhir.to:
        found.append(FhirServer(settings.fhir, systems_of(database, settings.fhir)))
    return found


class Sender:
    """Keeps one destination in line with the records, one step at a time."""

    def __init__(
        self, database: Database, destination: Destination, clock: Callable[[], float] = time.time
    ) -> None:
        self.destination = destination
        self._database, self._clock = database, clock
        queue.register(database, destination.name, clock())

    def compare(self) -> bool:
        """Queue what some changed records call for. Says whether there were any."""
        name = self.destination.name
        with self._database.read() as connection:
            if not queue.has_marks(connection, name, self._clock()):
                return False
        with self._database.write_in_turn() as connection:
            return comparing.compare_some(connection, name, self._clock())

    def send_one(self) -> bool:
        """Send the next report, and say whether there was one. May raise `UnreachableError`."""
        database, destination = self._database, self.destination
        with database.read() as connection:
            if queue.next_row(connection, destination.name, self._clock()) is None:
                return False
        destination.connect()
        with database.write_in_turn() as connection:
            claim = queue.claim(connection, destination, self._clock())
        if claim is None:
            return False
        try:
            refusal = destination.send(claim.message, claim.control_id)
        except UnreachableError as error:
            with database.write_in_turn() as connection:
                queue.note_silence(connection, claim, str(error), self._clock())
            raise
        with database.write_in_turn() as connection:
            queue.note_answer(connection, claim, refusal, self._clock())
        return True


class SendingThread:
    """Runs a `Sender` for as long as a console runs, and knows what is wrong with it."""

    def __init__(self, database: Database, destination: Destination) -> None:
        self.destination = destination
        self.problem: str | None = None
        """Why the last try failed, if it did."""
        self.warnings: list[str] = []
        """What an admin must see to."""
        self._database, self._sender = database, Sender(database, destination)
        self._title = backlog.TITLES[destination.name]
        self._pause_s = self._compare_at_s = self._send_at_s = self._count_at_s = 0.0
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._work, name=destination.name, daemon=True)
        self._thread.start()

    def close(self) -> None:
        """Does not wait for a slow answer. That message is sent again after the next start."""
        self._stop.set()
        self._thread.join(2)

    def _work(self) -> None:
        while not self._stop.is_set():
            try:
                has_sent = self._step()
            except Exception as error:  # A thread that ended would keep every result back.
                cause = cause_of(error) if isinstance(error, SQLAlchemyError) else repr(error)
                self._fail(f"the console cannot work through its queue: {cause}")
                self.warnings = [f"no result reaches {self._title}, as {self.problem}"]
                self._stop.wait(self._pause_s)
            else:
                self._stop.wait(0 if has_sent else _IDLE_S)
        self.destination.close()

    def _step(self) -> bool:
        """Comparing goes on through an outage, so that what waits is counted, and is current."""
        has_sent = False
        if time.monotonic() >= self._compare_at_s:
            self._sender.compare()
            # A long run of comparisons must leave the database free for alarms.
            self._compare_at_s = time.monotonic() + YIELD_S
        if time.monotonic() >= self._send_at_s:
            try:
                has_sent = self._sender.send_one()
            except UnreachableError as error:
                self._fail(str(error))
        if has_sent:
            self._succeed()
        else:
            self.destination.close()
        if time.monotonic() >= self._count_at_s:
            self._count_at_s = time.monotonic() + _COUNT_EVERY_S
            self._count()
        return has_sent

    def _succeed(self) -> None:
        if self.problem:
            _log.info("%s answers again", self._title)
        self.problem, self._pause_s = None, 0.0

    def _fail(self, problem: str) -> None:
        if problem != self.problem:
            _log.warning("results wait for %s: %s", self._title, problem)
        self.problem, self._pause_s = problem, min(_LONGEST_PAUSE_S, 2 * self._pause_s or 0.5)
        self._send_at_s = time.monotonic() + self._pause_s

    def _count(self) -> None:
        with self._database.read() as connection:
            own = backlog.backlog_of(connection, self.destination.name)
        warnings = []
        if own.refused:
            warnings.append(f"{self._title} has refused {_results(own.refused)}")
        if own.oldest_s and time.time() - own.oldest_s > LATE_S:
            warnings.append(f"{self._title} has yet to take {_results(own.waiting)}")
        if not (own.waiting or own.refused):  # Another console may have sent them.
            self.problem = None
        self.warnings = warnings


def _results(count: int) -> str:
    return f"{count} result{'s' * (count != 1)}"
