"""Files each stored newborn screen and infant audiogram in its baby's record."""

import time
from collections.abc import Sequence
from datetime import date
from typing import Any

from sqlalchemy import Connection, bindparam, delete, func, insert, select, update

from eegd.console.programme import aside, choices, merged, register, starts
from eegd.console.programme.audiograms import babies_tests
from eegd.console.programme.record import HOSPITAL, MERGED
from eegd.console.storage import tables
from eegd.console.storage.database import Database
from eegd.console.storage.sites import site_of
from eegd.hearing.protocols import newborn_screens
from eegd.patients import exact_id

PATHWAY_VERSION = 2
"""Raise it when `standing_of` changes, so that each baby's stored state is worked out again."""

_results, _moves, _babies = tables.results, tables.moves, tables.babies


def file_results(connection: Connection) -> bool:
    """File some results that are not filed yet, and say whether more may be left.

    Call it in the `Database.write_in_turn` that stored them, so that no refer is ever unlisted.
    """
    unfiled = select(_results).where(_results.c.id > choices.load(connection, "filed", int, 0))
    rows = connection.execute(unfiled.order_by(_results.c.id).limit(register.AT_ONCE)).all()
    if not rows:
        return False
    file(connection, rows)
    choices.save(connection, {"filed": rows[-1].id})
    return len(rows) == register.AT_ONCE


def file(connection: Connection, rows: Sequence[Any]) -> None:
    """Put each baby's test among these results in its record, and refresh all that changes."""
    unplaced = _results.c.id.in_([row.id for row in rows if row.site is None])
    connection.execute(update(_results).where(unplaced).values(site=site_of(_results.c.device)))
    starts.match_results(connection, rows)
    screens = [row for row in rows if row.protocol in babies_tests()]
    distrusted = aside.apply(connection, [row.id for row in rows])
    if owners := _owners(connection, screens):
        filing = update(_results).where(_results.c.id == bindparam("own"))
        filing = filing.values(after_entry=register.last_entry(connection))
        connection.execute(filing, [{"own": k, "baby_id": v} for k, v in owners.items()])
        aside.note(connection, distrusted, "(console)")
        register.refresh(connection, {*owners.values(), *_waiting_for(connection, screens)})


def catch_up(database: Database) -> None:
    """File whatever an earlier release stored, and carry over whom it took off its list.

    Then work out each baby's state again, if that release did it by other rules.
    """
    has_more = True
    while has_more:
        with database.write_in_turn() as connection:
            if not (has_more := file_results(connection)):
                _adopt_closures(connection)
    while _refresh_some(database):
        pass


def _refresh_some(database: Database) -> bool:
    """Bring some stored states up to `PATHWAY_VERSION`. Says whether any were behind."""
    name = f"refreshed for pathway {PATHWAY_VERSION}"
    with database.write_in_turn() as connection:
        if (after := choices.load(connection, name, int, 0)) < 0:
            return False
        behind = select(_babies.c.id).where(_babies.c.id > after).order_by(_babies.c.id)
        ids = connection.scalars(behind.limit(register.AT_ONCE)).all()
        register.refresh(connection, ids)
        choices.save(connection, {name: ids[-1] if ids else -1})
    return bool(ids)


def _waiting_for(connection: Connection, rows: Sequence[Any]) -> set[int]:
    """The other babies for whom these results may be missing tries, or may show some.

    They hold a test that was made under a similar id, or gave their id to one that was moved.
    """
    similar = select(_results.c.baby_id, _results.c.patient, _results.c.simulated).where(
        _results.c.patient_key.in_({row.patient_key for row in rows} - {None}),
        _results.c.baby_id.is_not(None),
    )
    found = connection.execute(similar.distinct()).all()
    ids = {row.baby_id for row in found}
    for simulated in {row.simulated for row in found}:
        patients = {row.patient for row in found if row.simulated == simulated}
        ids.update(register.ids_of(connection, patients, simulated).values())
    return ids


def _owners(connection: Connection, rows: Sequence[Any]) -> dict[int, int]:
    """Each result's baby. An ear that comes after its test was moved follows the move."""
    moves = select(_moves, _babies.c.simulated).join(_babies, _babies.c.id == _moves.c.to_baby)
    moves = moves.where(_moves.c.test_id.in_({row.test_id for row in rows})).order_by(_moves.c.id)
    moved = {(m.device, m.test_id, m.simulated): m.to_baby for m in connection.execute(moves)}
    owners = {
        r.id: moved[key] for r in rows if (key := (r.device, r.test_id, r.simulated)) in moved
    }
    named = [row for row in rows if row.id not in owners and exact_id(row.patient or "")]
    for simulated in {row.simulated for row in named}:
        own = [row for row in named if row.simulated == simulated]
        ids = register.open_records(connection, [row.patient for row in own], simulated)
        owners |= {row.id: ids[exact_id(row.patient)] for row in own}
    return owners | _follow_merges(connection, named, owners)


def _follow_merges(
    connection: Connection, rows: Sequence[Any], owners: dict[int, int]
) -> dict[int, int]:
    """Move each test that has come under a merged id, as its merge would have, had it been here."""
    paths = merged.merges_from(connection, {owners[row.id] for row in rows})
    late = [row for row in rows if owners[row.id] in paths]
    for device, test_id, owner in {(row.device, row.test_id, owners[row.id]) for row in late}:
        deed = {"device": device, "test_id": test_id, "reason": MERGED, "actor": HOSPITAL}
        for step in paths[owner]:
            ends = {"from_baby": step.gone, "to_baby": step.kept, "at_s": step.at_s}
            connection.execute(insert(_moves), deed | ends)
    return {row.id: paths[owners[row.id]][-1].kept for row in late}


def _adopt_closures(connection: Connection) -> None:
    """Make an entry of each closure that still held.

    Release 0.1.0 closed all ids that looked alike at once, under the name of the last. Only that
    one stays closed, since nobody saw the others.
    """
    audit = tables.audit
    for closure in connection.execute(select(tables.closures)).all():
        closed = select(_results.c.baby_id, _results.c.patient).where(
            _results.c.patient_key == closure.patient_key,
            _results.c.simulated == closure.simulated,
            _results.c.protocol.in_(newborn_screens()),
        )
        rows = connection.execute(closed.order_by(_results.c.id)).all()
        if len(rows) != closure.results or rows[-1].baby_id is None:
            continue
        prefix = f"patient {rows[-1].patient}: "
        deeds = select(audit).where(audit.c.action == "close").order_by(audit.c.id.desc())
        deed = connection.execute(
            deeds.where(func.substr(audit.c.detail, 1, len(prefix)) == prefix)
        ).first()
        at_s = deed.at_s if deed else time.time()
        entry = {"baby_id": rows[-1].baby_id, "kind": "closed", "at_s": at_s}
        entry |= {"day": date.fromtimestamp(at_s).isoformat(), "actor": deed.actor if deed else ""}
        entry["note"] = deed.detail.removeprefix(prefix) if deed else ""
        connection.execute(insert(tables.entries), entry)
        register.refresh(connection, [rows[-1].baby_id])
    connection.execute(delete(tables.closures))
