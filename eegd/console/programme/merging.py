"""Merges two records that the hospital has found to be one baby's.

The tests move to the survivor. The entries stay where they were made, and `register.load` reads
them as the survivor's for as long as the merge's own entry is in force. A merge never ends a step
that either record owed, other than a first screen.
"""

import time
from collections.abc import Collection
from datetime import date
from typing import Any

import msgspec
from sqlalchemy import Connection, insert, select, update

from eegd.console.programme import changes, merged, register
from eegd.console.programme.changes import NewEntry
from eegd.console.programme.pathway import State
from eegd.console.programme.record import HOSPITAL, MERGED
from eegd.console.programme.register import Baby
from eegd.console.storage import tables
from eegd.console.storage.database import Database
from eegd.errors import EegdError

_ENDINGS = ("declined", "moved", "closed")

_KEPT_BY: dict[State, tuple[State, ...]] = {
    "rescreen": ("rescreen", "waiting", "audiologist", "intervention", "supported"),
    "audiologist": ("audiologist", "intervention", "supported"),
    "intervention": ("intervention", "supported"),
    "supported": ("intervention", "supported"),
    "review": ("review", "rescreen", "waiting", "audiologist", "intervention", "supported"),
}
"""For each state that a merge may not undo, the states in which the baby is still followed up."""

_babies, _results, _entries, _moves = tables.babies, tables.results, tables.entries, tables.moves


def merge(connection: Connection, gone_id: int, survivor_id: int, new_ids: Collection[int]) -> None:
    """Merge one real baby's record into another's. Call it in `Database.write_in_turn`.

    `new_ids` are those of the two that were opened only for this, and so never owed a step.
    If the survivor had been merged into the other, that merge is turned round.
    """
    loaded = {each.id: each for each in register.load(connection, [gone_id, survivor_id])}
    gone, survivor = loaded[gone_id], loaded[survivor_id]
    _withdraw(connection, [survivor_id], ("no-baby", "duplicate"))
    _join(connection, gone, survivor)
    note = f"The hospital merged this record into {survivor.patient}."
    entry = NewEntry("duplicate", date.today(), note, HOSPITAL, kept_patient=survivor.patient)
    at_s = changes.store_entry(connection, gone_id, entry)
    own = select(*_results.c["device", "test_id"]).filter_by(baby_id=gone_id).distinct()
    deed = {"from_baby": gone_id, "to_baby": survivor_id, "reason": MERGED, "actor": HOSPITAL}
    _move(connection, connection.execute(own).all(), deed | {"at_s": at_s})
    note = f"{MERGED} {gone.patient} is now part of this record."
    changes.store_entry(connection, survivor_id, NewEntry("comment", date.today(), note, HOSPITAL))
    now = {each.id: each for each in register.refresh(connection, [gone_id, survivor_id])}
    _keep_owed_steps(
        connection, now[survivor_id], [e for e in (gone, survivor) if e.id not in new_ids]
    )
    _keep_sheet(connection, gone, survivor)


def undo(database: Database, baby_id: int, actor: str) -> None:
    """Give a record that was merged in error its tests back. The survivor keeps its risks."""
    with database.write_in_turn() as connection:
        (gone,) = register.load(connection, [baby_id])
        if (entry := gone.record.merge) is None:
            raise EegdError("this record has no such entry in force")
        holder = merged.merged_into(connection, [baby_id])[baby_id]
        is_its = (_moves.c.device == _results.c.device) & (_moves.c.test_id == _results.c.test_id)
        moved = select(*_results.c["device", "test_id"]).join(_moves, is_its).distinct()
        moved = moved.where(_moves.c.from_baby == baby_id, _moves.c.at_s == entry.at_s)
        deed = {"from_baby": holder, "to_baby": baby_id, "actor": actor, "at_s": time.time()}
        tests = connection.execute(moved.where(_results.c.baby_id == holder)).all()
        _move(connection, tests, deed | {"reason": "The merge was withdrawn."})
        connection.execute(update(_entries).filter_by(id=entry.id).values(withdrawn_by=actor))
        register.refresh(connection, [baby_id, holder])


def _move(connection: Connection, tests: Collection[Any], deed: dict[str, Any]) -> None:
    """Each result keeps its `after_entry`, since the entries that knew of it come with it."""
    for test in tests:
        connection.execute(insert(_moves), deed | test._asdict())
        own = update(_results).filter_by(baby_id=deed["from_baby"], **test._asdict())
        connection.execute(own.values(baby_id=deed["to_baby"], is_confirmed=False))


def _join(connection: Connection, gone: Baby, survivor: Baby) -> None:
    """Give the survivor the other's risks and referral, and whatever it lacks."""
    own, other = survivor.record, gone.record
    register.set_details(connection, {survivor.id: changes.filled_from(own.details, other.details)})
    since = dict(other.risks_since) | {
        risk: added for risk, added in own.risks_since.items() if risk in own.details.risks
    }
    discharged = own.discharged or other.discharged
    joined = {
        "opened": min(own.opened, other.opened).isoformat(),
        "opened_at_site": survivor.site or gone.site or None,
        "was_referred": survivor.standing.is_referred or gone.standing.is_referred,
        "risks_since": msgspec.json.encode(since).decode(),
        "discharged": discharged and discharged.isoformat(),
    }
    connection.execute(update(_babies).filter_by(id=survivor.id).values(joined))


def _keep_owed_steps(connection: Connection, now: Baby, before: list[Baby]) -> None:
    """An outcome under one id was entered without the other's results, so it cannot settle them."""
    survivor_id = now.id
    if now.standing.state in _ENDINGS and any(each.standing.step for each in before):
        former = merged.former_ids(connection, [survivor_id]).get(survivor_id, {})
        _withdraw(connection, [survivor_id, *former], _ENDINGS)
        (now,) = register.refresh(connection, [survivor_id])
    for each in filter(_is_followed, before):
        if now.standing.state not in (*_KEPT_BY[each.standing.state], "died"):
            note = f"The merged records disagree. Under {each.patient}, {each.standing.why}."
            entry = NewEntry("referred", date.today(), note, HOSPITAL)
            changes.store_entry(connection, survivor_id, entry)
            register.refresh(connection, [survivor_id])
            return


def _is_followed(baby: Baby) -> bool:
    """Whether a record has more to follow up than a screen that any pass would answer."""
    if baby.standing.state == "rescreen":
        return any(each.outcome == "refer" for each in baby.record.attempts)
    return baby.standing.state in _KEPT_BY


def _keep_sheet(connection: Connection, gone: Baby, survivor: Baby) -> None:
    """If the parents hold a sheet under either id that is now wrong, the due list must say so."""
    if not (told := [each for each in (survivor.sheet_state, gone.sheet_state) if each]):
        return
    state = connection.scalar(select(_babies.c.state).filter_by(id=survivor.id))
    kept = next((each for each in told if each != state), told[0])
    for baby_id, sheet_state in (gone.id, None), (survivor.id, kept):
        connection.execute(update(_babies).filter_by(id=baby_id).values(sheet_state=sheet_state))


def _withdraw(connection: Connection, ids: Collection[int], kinds: Collection[str]) -> None:
    in_force = update(_entries).where(
        _entries.c.baby_id.in_(ids), _entries.c.withdrawn_by.is_(None)
    )
    connection.execute(in_force.where(_entries.c.kind.in_(kinds)).values(withdrawn_by=HOSPITAL))
