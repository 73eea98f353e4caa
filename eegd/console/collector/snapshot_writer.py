"""Stores periodic messages (status, health, bands, aEEG, progress) in batches."""

import statistics
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeAlias

from sqlalchemy import Connection, Table

from eegd.console.bedside import aeeg, periods
from eegd.console.collector import receipts
from eegd.console.collector.boots import BootOrder
from eegd.console.collector.decoding import Received
from eegd.console.collector.failures import is_outage
from eegd.console.erasure import tombstones
from eegd.console.storage import snapshots, tables
from eegd.console.storage.database import Database, insert_many
from eegd.console.storage.snapshots import as_json
from eegd.console.storage.thinning import KEPT_S
from eegd.telemetry.bands import Bands
from eegd.telemetry.bedside import Aeeg
from eegd.telemetry.holdings import Run
from eegd.telemetry.messages import Progress, Status

MOST_WAITING = 200_000
"""The most rows that wait for each table. This bounds the memory that a database outage costs."""

_FINEST_STEP_S = min(KEPT_S)
_APPENDED = (tables.trends, tables.periods, tables.aeeg)

_Row: TypeAlias = tuple[Table, dict[str, Any]]
_Rows: TypeAlias = dict[tuple[Any, ...], dict[str, Any]]


class SnapshotWriter:
    """Keeps each device's latest message on each topic, and samples its trends.

    A newer message replaces one that is still waiting to be written.
    """

    def __init__(
        self, database: Database, count_lost: Callable[[str, str], None] = lambda _why, _topic: None
    ) -> None:
        """`count_lost` is told why and on which topic, whenever something is not stored."""
        self._database = database
        self._count_lost = count_lost
        self._receipts: list[tuple[str, Run]] = []
        self._lock = threading.Lock()
        self._latest: _Rows = {}
        self._boots = BootOrder()
        self._waiting: dict[Table, _Rows] = {table: {} for table in _APPENDED}
        self._in_hand = dict.fromkeys(_APPENDED, 0)
        """How many rows a `flush` is trying to write. They keep their room until it has."""
        self._sampled_s: dict[tuple[str, str], int] = {}
        insert, table = database.insert(tables.latest), tables.latest
        # A daily check is dated by the status that first reported it.
        is_news = (table.c.topic != "daily-check") | (table.c.body != insert.excluded.body)
        self._upsert = insert.on_conflict_do_update(
            index_elements=list(table.primary_key),
            set_={c.name: insert.excluded[c.name] for c in table.c if not c.primary_key},
            where=(insert.excluded.heard_s >= table.c.heard_s) & is_news,
        )

    def take(self, received: Received) -> None:
        """Queue a message for the next `flush`."""
        if not self._take(received):
            self._count_lost("overflow", f"eegd/{received.device}/{received.message.topic}")

    def _take(self, received: Received) -> bool:
        """Returns false if there was no room for some of its rows."""
        message, header = received.message, received.header
        topic = f"progress/{message.ear}" if isinstance(message, Progress) else message.topic
        is_dated = received.is_time_confirmed or isinstance(message, Status)
        row = {
            "device": received.device,
            "topic": topic,
            "heard_s": received.heard_s,
            "device_s": header.time,
            "at_s": received.at_s if is_dated else min(header.time, received.at_s),
            "clock_synced": header.clock_synced,
            "body": as_json(snapshots.snapshot_of(message)),
        }
        with self._lock:
            if len(self._latest) >= MOST_WAITING and (received.device, topic) not in self._latest:
                return False
            self._latest[received.device, topic] = row
            if clash := self._boots.clash(received):
                sign = {"topic": "name-clash", "body": as_json(clash)}
                self._latest[received.device, "name-clash"] = row | sign
            if isinstance(message, Status) and message.daily_check:
                # It is kept apart, since the last will of a device that is off does not hold it.
                check = {"topic": "daily-check", "body": as_json(message.daily_check)}
                self._latest[received.device, "daily-check"] = row | check
            rows = list(self._samples(received)) if isinstance(message, Bands | Aeeg) else []
            rows += _review_rows(received) if isinstance(message, Aeeg) else []
            has_room = sum(self._append(*each) for each in rows) == len(rows)
            if has_room and message.is_journalled and len(self._receipts) < MOST_WAITING:
                self._receipts.append(receipts.run_of(received))
        return has_room

    def flush(self) -> float | None:
        """Write what is waiting, which stays waiting if the database is down.

        Returns the median age of the band power written, in seconds, if any is known.
        """
        with self._lock:
            if not self._latest:
                return None
            latest, self._latest = self._latest, {}
            waiting, self._waiting = self._waiting, {table: {} for table in _APPENDED}
            runs, self._receipts = self._receipts, []
            self._in_hand = {table: len(rows) for table, rows in waiting.items()}
        try:
            self._write({tables.latest: latest, **waiting}, runs)
        except BaseException:
            with self._lock:
                self._latest = latest | self._latest
                self._waiting = {table: self._waiting[table] | waiting[table] for table in waiting}
                self._receipts = (runs + self._receipts)[:MOST_WAITING]
            raise
        finally:
            self._in_hand = dict.fromkeys(_APPENDED, 0)
        sent_s = [r["at_s"] for r in latest.values() if r["topic"] == "bands" and r["clock_synced"]]
        return time.time() - statistics.median(sent_s) if sent_s else None

    def _write(self, by_table: dict[Table, _Rows], runs: list[tuple[str, Run]]) -> None:
        """Write all but the rows of any device that the database will not take."""
        try:
            with self._database.write(durable=False) as connection:
                _insert(self._database, connection, by_table, self._upsert)
                receipts.store(self._database, connection, runs)
        except Exception as error:
            if is_outage(error):
                raise
            devices = sorted({row["device"] for rows in by_table.values() for row in rows.values()})
            if not (half := len(devices) // 2):
                self._count_lost("unstorable", f"eegd/{''.join(devices)}")
                return
            for some in (set(devices[:half]), set(devices[half:])):
                own = {
                    table: {key: row for key, row in rows.items() if row["device"] in some}
                    for table, rows in by_table.items()
                }
                self._write(own, [run for run in runs if run[0] in some])

    def _samples(self, received: Received) -> Iterator[_Row]:
        """The trend's rows for the steps that this message is the first of."""
        key = (received.device, _trend_topic(received))
        before_s, at_s = self._sampled_s.get(key, -1), int(received.at_s)
        if at_s // _FINEST_STEP_S != before_s // _FINEST_STEP_S:
            if len(self._sampled_s) >= MOST_WAITING:
                self._sampled_s.clear()  # It only saves inserts that would change nothing.
            self._sampled_s[key] = at_s
            yield from _trend_rows(received, [s for s in KEPT_S if at_s // s != before_s // s])

    def _append(self, table: Table, row: dict[str, Any]) -> bool:
        """Queue a row that never changes once it is stored, and say whether there was room."""
        rows, key = self._waiting[table], _key(table, row)
        if len(rows) + self._in_hand[table] < MOST_WAITING:
            rows.setdefault(key, row)
        return key in rows


def store_old_trend(database: Database, connection: Connection, items: Sequence[Received]) -> None:
    """Store `aeeg` messages from a device's journal, and leave its latest snapshot alone."""
    by_table: dict[Table, _Rows] = {table: {} for table in _APPENDED}
    for received in items:
        for table, row in (*_trend_rows(received, list(KEPT_S)), *_review_rows(received)):
            by_table[table].setdefault(_key(table, row), row)
    _insert(database, connection, by_table)


def _insert(
    database: Database, connection: Connection, by_table: dict[Table, _Rows], upsert: Any = None
) -> None:
    fates = tombstones.fates_of(connection, by_table[tables.periods].keys())
    erased = {period for period, row in fates.items() if row.fate == "erased"}
    for table, given in by_table.items():
        is_of_periods = erased and "period" in table.c
        rows = {k: v for k, v in given.items() if k[:2] not in erased} if is_of_periods else given
        adding = database.insert(table).on_conflict_do_nothing()
        if rows:  # In the order of their keys, so that two collectors cannot deadlock.
            ordered = [rows[key] for key in sorted(rows)]
            insert_many(connection, upsert if table is tables.latest else adding, ordered)


def _trend_topic(received: Received) -> str:
    return snapshots.trend_topic(received.message.topic, getattr(received.message, "scale", ""))


def _trend_rows(received: Received, steps_s: list[int]) -> Iterator[_Row]:
    at_s, body = int(received.at_s), as_json(snapshots.trend_sample(received.message))
    row = {"device": received.device, "topic": _trend_topic(received), "body": body}
    for step_s in steps_s:
        yield tables.trends, row | {"step_s": step_s, "slot_s": at_s - at_s % step_s}


def _review_rows(received: Received) -> list[_Row]:
    if not received.message.period:
        return []
    return [(tables.periods, periods.unannounced(received)), (tables.aeeg, aeeg.row_of(received))]


def _key(table: Table, row: dict[str, Any]) -> tuple[Any, ...]:
    return tuple(row[column.name] for column in table.primary_key)
