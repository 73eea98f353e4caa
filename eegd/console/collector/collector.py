"""Moves messages from the broker to the database, over three connections.

Results and alarms each come in a session that the broker keeps, so that no alarm waits behind a
backlog of results, and are acknowledged after their commit. Every collector takes all of them: a
broker goes on dealing a shared subscription's messages to a dead member's session, where they would
wait for its return. Periodic messages, which are nearly all of the load, are shared out between
collectors, and are not kept for one that is away. Whatever the broker loses, the `Reconciler` asks
the devices for.
"""

import logging
import math
import threading
import time
from collections import Counter, deque
from collections.abc import Callable
from functools import partial
from typing import TypeAlias

from sqlalchemy.exc import SQLAlchemyError

from eegd.console.collector import handlers
from eegd.console.collector.clocks import DeviceClocks
from eegd.console.collector.commands import CommandSender
from eegd.console.collector.connection import Connection, RawMessage
from eegd.console.collector.decoding import Received, UnreadableError
from eegd.console.collector.handlers import HANDLERS
from eegd.console.collector.reconciler import Reconciler
from eegd.console.collector.result_writer import UnreadableResult
from eegd.console.collector.snapshot_writer import SnapshotWriter
from eegd.console.erasure.orders import Orders
from eegd.console.programme import starts
from eegd.console.settings import Settings
from eegd.console.storage.database import Database, cause_of
from eegd.console.storage.thinning import thin
from eegd.telemetry.commands import Reply
from eegd.telemetry.infant import InfantProgress
from eegd.telemetry.messages import Health

_FLUSH_S = 0.4
_THIN_EVERY_S = 60
_RETRY_S = 0.5
_MOST_AT_ONCE = 50
"""An alarm may have to wait while this many results are filed."""

_MOST_LATE_REPLIES = 1000
_MOST_INFANT_TESTS = 200
_IDLE_S = 0.5
_SETTLE_S = 5
_LOG_EVERY_S = 60

_Unacknowledged: TypeAlias = tuple[Received | UnreadableResult | None, Callable[[], None] | None]

_log = logging.getLogger(__name__)


class CollectorStats:
    """Counts what one collector has received and skipped since it started, and logs failures."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._heard: Counter[str] = Counter()
        self._skipped = Counter(
            dict.fromkeys(("malformed", "oversized", "newer-schema", "overflow", "unstorable"), 0)
        )
        self._logged_s: dict[str, float] = {}
        self.database_errors = 0
        self.lag_s = 0.0
        """The median age of the last batch of band power at its commit, by synchronised clocks."""

    def count_received(self, topic: str) -> None:
        with self._lock:
            self._heard[topic] += 1

    def count_skipped(self, flaw: str, topic: str) -> None:
        """Count and log a skipped message.

        Its content is not logged: it may hold a patient's id.
        """
        with self._lock:
            self._skipped[flaw] += 1
        self._warn(flaw, f"skipped a message on {topic[:200]!r}: {flaw}")

    def count_database_error(self, cause: str) -> None:
        with self._lock:
            self.database_errors += 1
        self._warn("database", f"cannot write to the database, and will try again: {cause}")

    def counts(self) -> tuple[dict[str, int], dict[str, int]]:
        """The messages received, by topic, and those skipped, by flaw."""
        with self._lock:
            return dict(self._heard), dict(self._skipped)

    def _warn(self, kind: str, text: str) -> None:
        if time.monotonic() - self._logged_s.get(kind, -math.inf) > _LOG_EVERY_S:
            self._logged_s[kind] = time.monotonic()
            _log.warning("%s", text)


class Collector:
    """Subscribes to every device's messages, and stores them on two threads of its own."""

    def __init__(self, settings: Settings, database: Database, session: str) -> None:
        self.stats = CollectorStats()
        self._database = database
        self._clocks = DeviceClocks()
        self._snapshots = SnapshotWriter(database, self.stats.count_skipped)
        self._reconciler = Reconciler(database)
        self.orders = Orders(database)
        self._alarms: deque[_Unacknowledged] = deque()
        self._results: deque[_Unacknowledged] = deque()
        self._late_replies: deque[Received] = deque(maxlen=_MOST_LATE_REPLIES)
        self._infant_progress: dict[str, Received] = {}
        self._has_work = threading.Event()
        self._stop = threading.Event()
        self._failing: set[str] = set()
        self._thin_at_s = 0.0
        share = f"$share/eegd-{database.id}/" if database.is_shared and settings.version_5 else ""
        live_topics, alarm_topics, result_topics = {}, dict[str, int](), dict[str, int]()
        for topic, handler in HANDLERS.items():
            if handler.route == "durable":
                is_alarm = handler.message.queue == "alarms"
                (alarm_topics if is_alarm else result_topics)[f"eegd/+/{topic}"] = 1
            else:
                live_topics[f"{share if handler.route == 'shared' else ''}eegd/+/{topic}"] = 0
        live = Connection(settings, None, live_topics, self._take_periodic)
        take_alarm, take_result = (partial(self._take, q) for q in (self._alarms, self._results))
        alarm_session = f"{session[:4]}A{session[5:]}"  # MQTT 3.1.1 allows no longer a name.
        self._connections = (
            live,
            Connection(settings, alarm_session, alarm_topics, take_alarm),
            Connection(settings, session, result_topics, take_result, list(alarm_topics)),
        )
        self.commands = CommandSender(live.send)
        self._threads = [
            threading.Thread(target=self._write_snapshots, name="snapshots", daemon=True),
            threading.Thread(target=self._write_durable, name="results", daemon=True),
        ]

    @property
    def broker_problem(self) -> str | None:
        return next((each.problem for each in self._connections if each.problem), None)

    @property
    def is_storing(self) -> bool:
        return not self._failing

    def infant_progress(self, device: str) -> Received | None:
        """The last that was heard of a device's infant audiogram, however long ago."""
        return self._infant_progress.get(device)

    def start(self) -> None:
        """Connect, and return once subscribed or once the broker has proved unreachable."""
        for connection in self._connections:
            connection.start()
        for thread in self._threads:
            thread.start()
        deadline_s = time.monotonic() + _SETTLE_S
        for connection in self._connections:
            connection.settled.wait(max(0, deadline_s - time.monotonic()))

    def close(self) -> None:
        self._stop.set()
        self._has_work.set()
        for thread in self._threads:
            thread.join()
        for connection in self._connections:
            connection.close()

    def _read(self, raw: RawMessage) -> Received | UnreadableResult | None:
        topic, now_s = raw.topic, time.time()
        kind = topic.rpartition("/")[2]
        if kind not in HANDLERS or topic.count("/") != 2:
            return None
        self.stats.count_received(kind)
        try:
            return handlers.decode(topic, raw.payload, now_s)
        except UnreadableError as error:
            if not raw.payload:  # This is how a retained message is cleared.
                return None
            self.stats.count_skipped(error.flaw, topic)
            kept = handlers.set_aside(topic, str(error), raw.payload, now_s)
            return kept if HANDLERS[kind].message.queue == "results" else None

    def _take_periodic(self, raw: RawMessage) -> None:
        if raw.acknowledge:
            raw.acknowledge()
        if not isinstance(received := self._read(raw), Received):
            return
        if isinstance(received.message, InfantProgress):
            self._keep_infant_progress(received)
        elif HANDLERS[received.message.topic].route == "answer":
            self._take_answer(received)
        else:
            self._snapshots.take(self._clocks.learn(received, raw.retained))
            if isinstance(received.message, Health):
                self._reconciler.take(received)
                self.orders.take(received)

    def _keep_infant_progress(self, received: Received) -> None:
        """It stays in memory, since it is large and the next comes within seconds."""
        kept = self._infant_progress
        kept[received.device] = received
        if len(kept) > _MOST_INFANT_TESTS:
            del kept[min(kept, key=lambda device: kept[device].heard_s)]

    def _take_answer(self, received: Received) -> None:
        reply = received.message
        if self.commands.take(received) or not isinstance(reply, Reply):
            return
        if reply.inventory:
            self._reconciler.take(received)
        elif self.orders.is_answer(reply):
            self.orders.take(received)
        elif reply.test_id or not reply.ok:  # It may answer a start that timed out.
            self._late_replies.append(received)
        self._has_work.set()

    def _take(self, waiting: deque[_Unacknowledged], raw: RawMessage) -> None:
        waiting.append((self._read(raw), raw.acknowledge))
        self._has_work.set()

    def _write_snapshots(self) -> None:
        while not self._stop.wait(_FLUSH_S):
            for connection in self._connections:
                connection.keep_running()
            self._attempt("snapshots", self._flush)
        self._attempt("snapshots", self._flush)

    def _flush(self) -> None:
        self.stats.lag_s = self._snapshots.flush() or self.stats.lag_s
        if time.monotonic() >= self._thin_at_s and not thin(self._database, time.time()):
            self._thin_at_s = time.monotonic() + _THIN_EVERY_S

    def _write_durable(self) -> None:
        """Do the most urgent of what waits, a little at a time: alarms, results, catching up."""
        rested_s = 0.0
        while not self._stop.is_set():
            self._has_work.clear()
            if waiting := self._alarms or self._results:
                self._store([waiting.popleft() for _ in range(min(len(waiting), _MOST_AT_ONCE))])
            elif self._late_replies:
                late = self._late_replies.popleft()
                take = partial(starts.take_reply, self._database, late.device, late.message)
                self._attempt("replies", take)
                self._failing.discard("replies")  # Another may never come.
            elif (began_s := time.monotonic()) < rested_s:
                self._has_work.wait(rested_s - began_s)
            else:
                is_well = self._attempt("catching up", self._catch_up)
                # It rests for as long as it worked, or SQLite's other writers would get no turn.
                rested_s = 2 * time.monotonic() - began_s if is_well else began_s + _RETRY_S
                if not self._reconciler.is_busy(time.time()):
                    self._has_work.wait(_IDLE_S)

    def _store(self, batch: list[_Unacknowledged]) -> None:
        items = [self._dated(item) for item, _ in batch if item]
        store = partial(handlers.store_or_set_aside, self._database, items)
        while not self._attempt("results", store):
            if self._stop.wait(_RETRY_S):
                return  # The broker still has them.
        for _, acknowledge in batch:
            if acknowledge:
                acknowledge()

    def _catch_up(self) -> None:
        for device, request in self._reconciler.step(time.time()):
            self.commands.send(device, request)

    def _dated(self, item: Received | UnreadableResult) -> Received | UnreadableResult:
        if isinstance(item, Received) and item.message.queue != "results":
            return self._clocks.date(item)
        return item

    def _attempt(self, job: str, write: Callable[[], None]) -> bool:
        try:
            write()
        except Exception as error:  # A writer that ended would lose every later message.
            cause = cause_of(error) if isinstance(error, SQLAlchemyError) else type(error).__name__
            self.stats.count_database_error(cause)
            self._failing.add(job)
            return False
        self._failing.discard(job)
        return True
