"""Sees each erasure through: in the database's files, in the data folder and on the devices."""

import logging
import math
import threading
import time
from collections.abc import Callable

from sqlalchemy import func, select
from sqlalchemy.exc import SQLAlchemyError

from eegd.console.bedside.exports import Exports
from eegd.console.collector.collector import Collector
from eegd.console.erasure import cleaning, erasing, progress, tombstones
from eegd.console.fleet import Fleet
from eegd.console.storage import tables
from eegd.console.storage.database import Database, cause_of
from eegd.errors import EegdError

OVERDUE_S = 24 * 3600
"""Every admin's page warns of a device that has not confirmed for this long."""

_STEP_S = 0.25
_LOOK_EVERY_S = 2.0
_RETRY_S = 10.0
_LONGEST_REST_S = 30.0
_REST_TO_WORK_RATIO = 10
"""Finding who has confirmed is slow in a large fleet, and must leave the collector its core."""

_log = logging.getLogger(__name__)


class Eraser:
    """A thread that finishes what `erasing.erase` has begun, on this console or on another."""

    def __init__(
        self, database: Database, fleet: Fleet, collector: Collector, exports: Exports
    ) -> None:
        self._database, self._fleet = database, fleet
        self._collector, self._exports = collector, exports
        self._lock = threading.Lock()
        self._problems: dict[str, str] = {}
        self._news: list[str] = []
        self._filed: tuple[object, ...] = ()
        self._tidied: frozenset[str] = frozenset()
        self._rewritten: list[str] = []
        self._look_at_s = self._retry_at_s = -math.inf
        self._rest_s = _STEP_S
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._work, name="erasures", daemon=True)
        self._thread.start()

    @property
    def warnings(self) -> list[str]:
        """What an admin must see to."""
        return [*self._problems.copy().values(), *self._news]

    def finish_now(self) -> None:
        """Do at once all that needs no device. What fails is tried again, and is in `warnings`."""
        with self._lock:
            self._attempt("file", "erasures are not saved outside the database", self._keep_file)
            self._attempt("folder", "the data folder may still hold an erased baby", self._tidy)
            self._attempt("bytes", "an erased baby is still in the database's files", self._clean)
            self._retry_at_s = time.monotonic() + _RETRY_S * bool(
                self._problems.keys() - {"orders"}
            )
        self._look_at_s = -math.inf

    def close(self) -> None:
        self._stop.set()
        self._thread.join()

    def _work(self) -> None:
        while True:
            is_due = time.monotonic() >= self._look_at_s
            if is_due and time.monotonic() >= self._retry_at_s:
                self.finish_now()
            if is_due or self._collector.orders.has_answers:
                self._look_at_s = time.monotonic() + _LOOK_EVERY_S
                self._attempt("orders", "devices cannot be told of erasures", self._send_orders)
            if self._stop.wait(self._rest_s):
                return

    def _attempt(self, job: str, failure: str, do: Callable[[], None]) -> None:
        try:
            do()
        except Exception as error:  # A thread that ended would leave every later erasure undone.
            is_ours = isinstance(error, SQLAlchemyError | EegdError)
            problem = f"{failure}: {cause_of(error) if is_ours else type(error).__name__}"
            if problem != self._problems.get(job):
                _log.warning("%s", problem)
            self._problems[job] = problem
        else:
            self._problems.pop(job, None)

    def _keep_file(self) -> None:
        """A database that has been put back under a running console gets what the file has."""
        with self._database.read() as connection:
            counts = (select(func.count()).select_from(table) for table in tombstones.TABLES)
            seen = select(func.count(tables.erased_results.c.seen_by))
            later = select(func.count()).select_from(tables.erased_items).filter_by(fate="doubtful")
            mark = tuple(connection.scalar(query) for query in (*counts, seen, later))
        if mark != self._filed:
            erasing.recall(self._database)
            with self._database.snapshot() as connection:
                tombstones.write_file(self._database.folder, tombstones.read(connection))
            self._filed = mark

    def _tidy(self) -> None:
        with self._database.snapshot() as connection:
            own = select(tables.erasures.c.id).filter_by(standing="own")
            if (numbers := frozenset(connection.scalars(own))) <= self._tidied:
                return
            rows = tombstones.read(connection)
        items = rows[tables.erased_items.name]
        periods = {(each["device"], each["item"]) for each in items if each["fate"] != "later"}
        self._exports.forget_periods(periods, self._database.folder)
        cleaning.clean_copies(self._database, rows)
        self._tidied = numbers

    def _clean(self) -> None:
        if numbers := cleaning.uncleaned(self._database):
            if numbers != self._rewritten:  # It is slow, so it is not repeated for a busy log.
                cleaning.rewrite(self._database)
                self._rewritten = numbers
            cleaning.finish(self._database, numbers)
            self._rewritten = []

    def _send_orders(self) -> None:
        began_s = time.monotonic()
        with self._database.read() as connection:
            waiting = progress.unconfirmed(connection)
            owing = progress.owing(connection)
            looks, disputes = progress.kept_out(connection), progress.disputes(connection)
        devices = self._fleet.devices() if owing else []
        rest_s = _REST_TO_WORK_RATIO * (time.monotonic() - began_s)
        self._rest_s = min(max(_STEP_S, rest_s), _LONGEST_REST_S)
        ready = [
            e.name for e in devices if e.name in owing and e.takes_commands and e.takes("erase")
        ]
        for device, command in self._collector.orders.step(ready, time.time()):
            self._collector.commands.send(device, command)
        news = {
            "a result under an erased id was kept out, and may be a refer or a new test": looks,
            "a device tells of an erasure, and the console still holds that baby": disputes,
            "a device has not confirmed an erasure for over a day": [
                each for each in waiting if time.time() - each.since_s > OVERDUE_S
            ],
        }
        self._news = [text for text, own in news.items() if own]
