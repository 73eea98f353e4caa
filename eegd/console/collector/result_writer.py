"""Stores results and alarms. Any collector may, since a repeat changes nothing."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection, select

from eegd.console.collector.decoding import Received
from eegd.console.programme.filing import file_results
from eegd.console.storage import ids, tables
from eegd.console.storage.database import Database
from eegd.console.storage.snapshots import as_json, fields_of
from eegd.patients import patient_key
from eegd.telemetry.messages import ActiveAlarm, Verdict


@dataclass(frozen=True)
class UnreadableResult:
    """A message on a result's topic that could not be decoded, kept for a person to look at."""

    topic: str
    problem: str
    payload: bytes
    heard_s: float


def store_results(database: Database, connection: Connection, items: Sequence[Received]) -> None:
    """Store verdicts and audiograms, and file them in the records that they change.

    A cloned card or a renamed device sends the same result under a second name. It is stored once.
    """
    results = tables.results
    same_tests = results.c.test_id.in_({each.message.test_id for each in items})
    stored = set(connection.scalars(select(results.c.payload).where(same_tests)))
    first = {each.text: each for each in reversed(items)}
    new = [each for each in items if first[each.text] is each and each.text not in stored]
    numbers = ids.unused(connection, results)
    if rows := [row_of(each) | {"id": next(numbers)} for each in new]:
        connection.execute(database.insert(results).on_conflict_do_nothing(), rows)
    while file_results(connection):
        pass


def store_unreadable(
    database: Database, connection: Connection, items: Sequence[UnreadableResult]
) -> None:
    if rows := [_unread(item) for item in items]:
        connection.execute(database.insert(tables.unread).on_conflict_do_nothing(), rows)


def store_alarms(database: Database, connection: Connection, items: Sequence[Received]) -> None:
    """Keep the furthest stage that each alarm has reached."""
    insert = database.insert(tables.alarms)
    advance = insert.on_conflict_do_update(
        index_elements=list(tables.alarms.primary_key),
        set_={name: insert.excluded[name] for name in ("stage", "heard_s", "device_s", "body")},
        where=insert.excluded.stage > tables.alarms.c.stage,
    )
    connection.execute(advance, [_alarm(each) for each in items])


def row_of(received: Received) -> dict[str, Any]:
    """A result's row of `results`, without its id."""
    result, header = received.message, received.header
    is_verdict = isinstance(result, Verdict)
    return {
        "device": received.device,
        "test_id": result.test_id,
        "part": result.ear if is_verdict else result.topic,
        "boot_id": header.boot_id,
        "seq": header.seq,
        "protocol": result.protocol if is_verdict else result.topic.replace("_", "-"),
        "patient": result.patient or None,
        "patient_key": patient_key(result.patient) if result.patient else None,
        "outcome": result.outcome,
        "simulated": result.simulated,
        "device_s": header.time,
        "heard_s": received.heard_s,
        "payload": received.text,
    }


def _alarm(received: Received) -> dict[str, Any]:
    alarm = received.message
    return {
        "device": received.device,
        "alarm_id": alarm.alarm_id,
        "stage": max(tables.STAGES.index(alarm.state), int(alarm.acknowledged)),
        "heard_s": received.heard_s,
        "device_s": received.header.time,
        "body": as_json(fields_of(alarm, ActiveAlarm)),
    }


def _unread(item: UnreadableResult) -> dict[str, Any]:
    """The row for an unreadable result. NULs are replaced, since PostgreSQL's text holds none."""
    texts = {"topic": item.topic, "problem": item.problem}
    texts["payload"] = item.payload.decode(errors="replace")
    return {name: text.replace("\0", "\ufffd") for name, text in texts.items()} | {
        "digest": hashlib.sha256(item.topic.encode() + item.payload).hexdigest(),
        "heard_s": item.heard_s,
    }
