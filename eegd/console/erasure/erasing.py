"""Erases a baby from the database, and again from any copy that does not know of that yet."""

import secrets
import time
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any

from sqlalchemy import ColumnElement, Connection, Row, Table, and_, delete, insert, select, update

from eegd.console.erasure import tombstones
from eegd.console.erasure.places import PLACES, ids_in_messages, is_among, may_mention
from eegd.console.erasure.subject import Item, Subject, every_id, subject_of
from eegd.console.erasure.timing import began_later
from eegd.console.erasure.tombstones import ANY_DEVICE, ERASED, Rows
from eegd.console.programme import rates, register
from eegd.console.programme.changes import StaleError
from eegd.console.storage import ids, tables
from eegd.console.storage.database import Database
from eegd.errors import EegdError
from eegd.telemetry import erasing
from eegd.telemetry.erasing import Order, digest_of

_babies, _results, _entries = tables.babies, tables.results, tables.entries
_erasures, _items = tables.erasures, tables.erased_items


def erase(database: Database, patient: str, seen_mark: int, actor: str) -> str:
    """Erase the baby of this id, and return the erasure's number.

    `seen_mark` is the `Subject.mark` of what the admin was shown.
    """
    with database.write_in_turn() as connection:
        subject = subject_of(connection, [patient])
        if not subject.is_held:
            raise EegdError("the console holds nothing under this id")
        if subject.mark != seen_mark:
            raise StaleError("what is held on this baby has just changed; look at it first")
        order = _order_for(connection, subject)
        row = tombstones.row_of(order, actor, "own", simulated=subject.simulated)
        connection.execute(insert(_erasures), row)
        _put_digests(database, connection, order)
        _bury(database, connection, subject, order.erasure)
    return order.erasure


def adopt(database: Database, connection: Connection, rows: Rows, is_newer: bool = False) -> None:
    """Take in tombstones from elsewhere, and carry out the erasures that are new here.

    With `is_newer`, they replace this database's own rows. Call it in `Database.write_in_turn`.
    """
    known = set(connection.scalars(select(_erasures.c.id).filter_by(standing="own")))
    new = [
        e for e in rows.get(_erasures.name, []) if e["standing"] == "own" and e["id"] not in known
    ]
    for name, own in rows.items():
        table = tables.METADATA.tables[name]
        tombstones.put(database, connection, table, own, is_newer and table is not _erasures)
    tombstones.put(database, connection, _erasures, [e | {"is_cleaned": False} for e in new], True)
    _carry_out(database, connection, [each["id"] for each in new] + _prove(database, connection))


def recall(database: Database) -> None:
    """Carry out the erasures that the data folder knows of, and the database does not.

    Call it before anything is stored or shown: the database may be a new one, or an old copy.
    """
    rows = tombstones.read_file(database.folder)
    with database.write_in_turn() as connection:
        adopt(database, connection, rows)
        tombstones.own_key(connection)


def copy_scrubbed(source: Connection, target: Connection) -> None:
    """Give a backup the notes from which a baby has been taken out since.

    The backup may be from before the baby had a record, and so not know whom they name.
    """
    for table, place in PLACES.items():
        for name in place.mentions if "at_s" in table.c else ():
            for row in source.execute(select(table).where(table.c[name].contains(ERASED))).all():
                is_it = _is_row(table, row) & (table.c.at_s == row.at_s)
                target.execute(update(table).where(is_it).values({name: row._mapping[name]}))


def hear_of(database: Database, connection: Connection, order: Order, device: str) -> None:
    """Note an erasure that a device tells of. It is carried out if this console has sealed it."""
    row = tombstones.row_of(order, f"(told by {device})", "told")
    tombstones.put(database, connection, _erasures, [row])
    proved = _prove(database, connection)
    _carry_out(database, connection, proved)
    listed = (*order.tests, *order.periods)
    held = {*connection.scalars(select(_results.c.test_id).where(_results.c.test_id.in_(listed)))}
    held.update(
        connection.scalars(
            select(tables.periods.c.period).where(tables.periods.c.period.in_(listed))
        )
    )
    gone = {(ANY_DEVICE, item) for item in listed if item not in held}
    put_items(database, connection, gone, order.erasure, "erased")


def remove_periods(connection: Connection, periods: Collection[Item]) -> None:
    """Delete what has been stored of periods that turn out to be an erased patient's."""
    if periods:
        _delete_own(connection, Subject(frozenset(), periods=frozenset(periods)))


def put_items(
    database: Database,
    connection: Connection,
    items: Collection[Item],
    erasure: str,
    fate: str,
    replaces: bool = False,
) -> None:
    rows = [{"device": d, "item": item, "erasure": erasure, "fate": fate} for d, item in items]
    tombstones.put(database, connection, _items, rows, replaces)


def mentions_of(
    connection: Connection, subject: Subject, wanted: Collection[Table] = PLACES
) -> Iterator[tuple[Table, Row[Any], dict[str, str]]]:
    """Each row that is not the baby's and names the baby, with its columns as they would become."""
    for table, place in ((each, PLACES[each]) for each in wanted):
        for name, scrub in place.mentions.items():
            others = select(table).where(may_mention(table.c[name], subject))
            own = place.own and select(*table.primary_key).where(place.own(connection, subject))
            keys = set(map(tuple, connection.execute(own))) if own is not None else set()
            for row in connection.execute(others).all():
                text = row._mapping[name]
                if _key_of(table, row) not in keys and (new := scrub(subject, row, text)) != text:
                    yield table, row, {name: new}


def _order_for(connection: Connection, subject: Subject) -> Order:
    """A device finds the rest by the id, so those that bear another id are listed first."""

    def listed(items: Collection[Item], most: int, needed: Collection[Item]) -> tuple[str, ...]:
        if len(set(items) & set(needed)) > most:
            raise EegdError(f"over {most} tests or periods were moved to or from this baby")
        return tuple(item for _, item in sorted(items, key=lambda e: (e not in needed, e))[:most])

    if len(subject.patients) > erasing.MOST_DIGESTS:
        raise EegdError(f"this baby has over {erasing.MOST_DIGESTS} ids; look at the merges first")
    key = tombstones.own_key(connection)
    order = Order(
        erasure=secrets.token_hex(8),
        ordered=round(time.time(), 3),
        key=key,
        digests=tuple(sorted(digest_of(key, each) for each in subject.patients)),
        tests=listed(subject.tests, erasing.MOST_TESTS, subject.misnamed),
        periods=listed(subject.periods, erasing.MOST_PERIODS, subject.misnamed),
        spared=listed(subject.spared, erasing.MOST_SPARED, subject.spared),
    )
    return tombstones.sealed(connection, order, subject.simulated)


def _put_digests(database: Database, connection: Connection, order: Order) -> None:
    rows = [{"digest": digest, "erasure": order.erasure} for digest in order.digests]
    tombstones.put(database, connection, tables.erased_ids, rows)


def _prove(database: Database, connection: Connection) -> list[str]:
    """Make this console's own each erasure that it was told of, and whose seal it now knows."""
    proved = []
    for row in connection.execute(select(_erasures).where(_erasures.c.standing != "own")).all():
        if found := tombstones.unsealed(connection, tombstones.order_of(row)):
            own = tombstones.row_of(found[0], row.actor, "own", simulated=found[1])
            tombstones.put(database, connection, _erasures, [own], replaces=True)
            _put_digests(database, connection, found[0])
            proved.append(row.id)
    return proved


def _carry_out(database: Database, connection: Connection, numbers: Collection[str]) -> None:
    """Erase from this database what these erasures have erased from another."""
    if not numbers:
        return
    # A file that waits for its preview cannot be searched for an id that only a hash is known of.
    connection.execute(delete(tables.imports).filter_by(state="preview"))
    named = tombstones.erasures_of(connection, every_id(connection) | ids_in_messages(connection))
    rows = select(_erasures).where(_erasures.c.id.in_(numbers)).order_by(_erasures.c.at_s)
    for erasure in connection.execute(rows).all():
        patients = [p for p, own in named.items() if erasure.id in (each.id for each in own)]
        _bury(database, connection, _as_it_was(connection, erasure, patients), erasure.id)


def _as_it_was(connection: Connection, erasure: Row[Any], patients: list[str]) -> Subject:
    """The baby as the erasure found them. Tests may have been moved since this copy was made."""
    subject, order = (
        subject_of(connection, patients, erasure.simulated),
        tombstones.order_of(erasure),
    )
    fates = connection.execute(select(_items).filter_by(erasure=erasure.id)).all()
    gone = {*order.tests, *order.periods, *(row.item for row in fates if row.fate == "erased")}
    tests = select(*_results.c["device", "test_id"]).where(_results.c.test_id.in_(gone))
    periods = select(*tables.periods.c["device", "period"]).where(tables.periods.c.period.in_(gone))
    gone_tests, gone_periods = (
        frozenset(map(tuple, connection.execute(q))) for q in (tests, periods)
    )
    if began_later(connection, subject, erasure.at_s, gone):
        # This is a fresh record, which only loses the old tests that have come back into it.
        return Subject(frozenset(), tests=gone_tests, periods=gone_periods)
    spared = {e for e in subject.tests | subject.periods | subject.spared if e[1] in order.spared}
    spared |= {each for each in subject.spared if each[1] not in gone}
    return replace(
        subject,
        tests=(subject.tests | gone_tests) - spared,
        periods=(subject.periods | gone_periods) - spared,
        spared=frozenset(spared),
    )


def _bury(database: Database, connection: Connection, subject: Subject, erasure: str) -> None:
    """Leave the counts and the tombstones, and take the baby out of every table."""
    rates.keep_counts(
        database,
        connection,
        subject.baby_ids,
        is_among(_results, "test_id", subject.tests),
        erasure,
    )
    put_items(database, connection, subject.tests | subject.periods, erasure, "erased", True)
    put_items(database, connection, subject.spared, erasure, "spared", True)
    for table in (_babies, _results):
        ids.keep_used(connection, table)
    newest_entry, changed = register.last_entry(connection), _neighbours(connection, subject)
    for table, row, values in list(mentions_of(connection, subject)) if subject.patients else ():
        connection.execute(update(table).where(_is_row(table, row)).values(values))
        changed |= {row.id} if table is _babies else set()
    _delete_own(connection, subject)
    for place in PLACES.values():
        if place.unlink and subject.patients:
            place.unlink(connection, subject)
    if register.last_entry(connection) < newest_entry:
        # Other records count on later entries having higher ids, and SQLite would use these again.
        blank = {"baby_id": 0, "kind": "comment", "day": "", "note": "", "actor": "", "at_s": 0}
        connection.execute(insert(_entries), blank | {"id": newest_entry})
    register.refresh(connection, changed - set(subject.baby_ids))


def _delete_own(connection: Connection, subject: Subject) -> None:
    """Trends are found by their periods, and alarms by their events, so those go first."""
    own = {table: place.own(connection, subject) for table, place in PLACES.items() if place.own}
    for table in sorted(own, key=lambda table: table is not tables.alarms):
        connection.execute(delete(table).where(own[table]))


def _neighbours(connection: Connection, subject: Subject) -> set[int]:
    """The other records whose state may rest on this baby's tests."""
    is_touched = is_among(_results, "test_id", subject.tests | subject.spared)
    touched = connection.execute(
        select(*_results.c["baby_id", "patient", "patient_key"]).where(is_touched)
    ).all()
    alike = select(_results.c.baby_id).where(
        _results.c.patient_key.in_({r.patient_key for r in touched})
    )
    named = select(_babies.c.id).where(_babies.c.patient.in_({row.patient for row in touched}))
    found = [
        *(row.baby_id for row in touched),
        *connection.scalars(alike),
        *connection.scalars(named),
    ]
    return set(filter(None, found))


def _is_row(table: Table, row: Row[Any]) -> ColumnElement[bool]:
    return and_(*(column == row._mapping[column.name] for column in table.primary_key))


def _key_of(table: Table, row: Row[Any]) -> tuple[Any, ...]:
    return tuple(row._mapping[column.name] for column in table.primary_key)
