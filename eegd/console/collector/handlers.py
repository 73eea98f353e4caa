"""The table of what the console does with each topic."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

from sqlalchemy import Connection
from sqlalchemy.exc import SQLAlchemyError

from eegd.console.bedside import events, periods, seizures
from eegd.console.collector import decoding, receipts
from eegd.console.collector.decoding import Limits, Received, UnreadableError
from eegd.console.collector.failures import is_outage
from eegd.console.collector.result_writer import (
    UnreadableResult,
    store_alarms,
    store_results,
    store_unreadable,
)
from eegd.console.collector.snapshot_writer import store_old_trend
from eegd.console.erasure import arrivals
from eegd.console.storage.database import Database, cause_of
from eegd.telemetry.bands import Bands, Traces
from eegd.telemetry.bedside import Aeeg, Impedance, Mark, Period, Seizure, Silenced
from eegd.telemetry.commands import Reply
from eegd.telemetry.infant import InfantAudiogram, InfantProgress
from eegd.telemetry.messages import Alarm, Audiogram, Health, Progress, Status, Verdict
from eegd.telemetry.topics import Message

Store: TypeAlias = Callable[[Database, Connection, Sequence[Received]], None]

NO_DEVICES = ("console", "dashboard", "homeassistant")
"""The supplied ACL's other logins. In earlier releases it let each publish under its own name."""

_KEPT_BYTES = 16 << 10
"""How much of an unreadable result is stored."""

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Handler:
    """How one topic's messages reach the console, and where they go."""

    message: type[Message]
    route: Literal["durable", "shared", "snapshot", "answer"]
    """A `durable` message is kept by the broker until `stores` have been committed. A `snapshot`
    is kept as the device's latest, by every console; `shared` is a snapshot that only one console
    of several takes. An `answer` is never stored, and goes to the page that wants it.
    """
    limits: Limits = decoding.NO_LIMITS
    stores: tuple[Store, ...] = ()
    """Each must change nothing when a message is repeated."""
    backfills: tuple[Store, ...] | None = None
    """What stores a message from the device's journal, if `stores` will not do. Each writes only
    history, and never the present state."""


def _check_traces(traces: Any) -> None:
    if not (1 <= traces.rate_hz <= 1000 and 0.01 <= traces.step_hz <= 10):
        raise ValueError("rate_hz or step_hz is out of range")


def _check_health(health: Any) -> None:
    counts = [health.lost_samples, health.queued_messages, health.dropped_messages]
    decoding.check_ranges([alarm.since for alarm in health.alarms], counts)


_RESULT = Limits(("test_id", "patient"), ("started",))
_PERIOD = Limits(("period", "patient"), ("started", "resumed"))
_SEIZURE = Limits(("seizure_id", "period", "trace"), ("at", "seconds"))
_SILENCE = Limits(("silence_id", "period", "alarm_id"), ("at",))
_IMPEDANCE = Limits(("impedance_id", "period"), ("at",))
_ALARM = Limits(("alarm_id", "period"), ("since",))

HANDLERS = {
    handler.message.topic: handler
    for handler in (
        Handler(Verdict, "durable", _RESULT, (store_results,)),
        Handler(Audiogram, "durable", _RESULT, (store_results,)),
        Handler(InfantAudiogram, "durable", _RESULT, (store_results,)),
        Handler(Period, "durable", _PERIOD, (periods.store,)),
        Handler(Alarm, "durable", _ALARM, (store_alarms, events.store), (events.store,)),
        Handler(Mark, "durable", Limits(("period", "mark_id"), ("at",)), (events.store,)),
        Handler(Seizure, "durable", _SEIZURE, (seizures.store,)),
        Handler(Silenced, "durable", _SILENCE, (events.store,)),
        Handler(Impedance, "durable", _IMPEDANCE, (events.store,)),
        Handler(Status, "snapshot"),  # A shared subscription would bring no retained message.
        Handler(Health, "shared", Limits(("period",), check=_check_health)),
        Handler(Bands, "shared"),
        Handler(Aeeg, "shared", Limits(("period", "recording")), backfills=(store_old_trend,)),
        Handler(Progress, "shared"),
        Handler(InfantProgress, "answer", Limits(("test_id",))),
        Handler(Reply, "answer"),
        Handler(Traces, "answer", Limits(check=_check_traces)),
    )
}
"""By topic. The stores of one batch run in this order."""


def decode(topic: str, payload: bytes, heard_s: float) -> Received:
    """Decode a message on `eegd/DEVICE/TOPIC`, which has a handler. Raises `UnreadableError`."""
    _, device, own = topic.split("/")
    if device in NO_DEVICES and HANDLERS[own].message.queue == "results":
        raise UnreadableError("malformed", f"{device} is a login at the broker, and no device")
    return decoding.decode(device, HANDLERS[own].message, HANDLERS[own].limits, payload, heard_s)


def set_aside(topic: str, problem: str, payload: bytes, heard_s: float) -> UnreadableResult:
    return UnreadableResult(topic[:300], problem[:300], payload[:_KEPT_BYTES], heard_s)


def store(database: Database, items: Sequence[Received | UnreadableResult]) -> None:
    """Store durable and backfilled messages in one transaction. All are on disk when it returns."""
    batches: dict[Store, list[Received]] = {s: [] for h in HANDLERS.values() for s in h.stores}
    messages = [item for item in items if isinstance(item, Received)]
    with database.write_in_turn() as connection:
        unread = arrivals.unreadable(connection, [i for i in items if not isinstance(i, Received)])
        store_unreadable(database, connection, unread)
        for item in arrivals.admitted(database, connection, messages):
            handler = HANDLERS[item.message.topic]
            for own in (item.is_backfill and handler.backfills) or handler.stores:
                batches.setdefault(own, []).append(item)
        # An alarm names nobody, and sounds even in an erased period: someone may be in that cot.
        alarms = (item for item in messages if isinstance(item.message, Alarm))
        batches[store_alarms] = [item for item in alarms if not item.is_backfill]
        for own, batch in batches.items():
            if batch:
                own(database, connection, batch)
        runs = (receipts.run_of(item) for item in messages if item.message.is_journalled)
        receipts.store(database, connection, runs)


def store_or_set_aside(database: Database, items: Sequence[Received | UnreadableResult]) -> None:
    """Store the messages, but put any that can never be stored among the unreadable results.

    An error of the database's own is raised, and sets nothing aside.
    """
    try:
        if items:
            store(database, items)
    except Exception as error:
        if is_outage(error):
            raise
        if half := len(items) // 2:
            store_or_set_aside(database, items[:half])
            store_or_set_aside(database, items[half:])
        elif isinstance(bad := items[0], Received):
            topic = f"eegd/{bad.device}/{bad.message.topic}"
            cause = cause_of(error) if isinstance(error, SQLAlchemyError) else type(error).__name__
            problem = f"it could not be stored: {cause}"
            store(database, [set_aside(topic, problem, bad.text.encode(), bad.heard_s)])
            _log.error("set aside a message on %r: %s", topic, problem)
        else:
            raise
