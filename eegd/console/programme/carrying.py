"""Carries over a restore whatever the backup lacks and a baby's next step may rest on.

A restore must never take a baby off the due list. So results, starts, moves, merges, risk factors,
referrals, reviews and hearing losses that are newer than the backup are kept. Newer entries that
only end a step, such as normal hearing, are undone, and that step is owed again.
"""

from collections.abc import Iterator
from typing import Any

from msgspec.structs import replace
from sqlalchemy import Connection, Table, delete, insert, select, update

from eegd.console.exchange.feed import told
from eegd.console.programme import choices, filing, register
from eegd.console.programme.changes import with_risks_of
from eegd.console.programme.record import HOSPITAL
from eegd.console.storage import ids, tables

_KEPT_ENTRIES = ("comment", "referred", "hearing-loss", "retest", "died")

_babies, _results, _entries, _moves = tables.babies, tables.results, tables.entries, tables.moves
_tests = tables.tests


def carry_over(old: Connection, new: Connection) -> None:
    """Add to the restored database `new` what matters of `old`, which it replaces."""
    for table in (_babies, _results):
        ids.skip_beyond(new, table, next(ids.unused(old, table)))
    restored = {(row.patient, row.simulated): row for row in new.execute(select(_babies))}
    id_of = dict(_carry_babies(old, new, restored))
    changed = _carry_entries(old, new, id_of) | _carry_moves(old, new, id_of)
    changed |= _carry_starts(old, new)
    for batch in _batches(old, _babies):
        changed |= _carry_details(new, batch, restored, id_of)
    changed |= told.carry_over(old, new, id_of)
    _carry_results(old, new)
    changed |= _carry_reviews(old, new)
    listed = sorted(changed)
    for first in range(0, len(listed), register.AT_ONCE):
        register.refresh(new, listed[first : first + register.AT_ONCE])


def _carry_babies(
    old: Connection, new: Connection, restored: dict[tuple[str, bool], Any]
) -> Iterator[tuple[int, int]]:
    """Open the records that the backup lacks. Yields each baby's id before and after."""
    taken, numbers = {row.id for row in restored.values()}, ids.unused(new, _babies)
    fresh = {"rules_version": len(choices.all_rules(new)) - 1, "risks_since": None}
    for batch in _batches(old, _babies):
        rows = []
        for row in batch:
            if known := restored.get((row.patient, row.simulated)):
                yield row.id, known.id
            else:
                own = next(numbers) if row.id in taken else row.id
                rows.append(row._asdict() | fresh | {"id": own})
                yield row.id, own
        if rows:
            new.execute(insert(_babies), rows)


def _carry_details(
    new: Connection, batch: list[Any], restored: dict[tuple[str, bool], Any], id_of: dict[int, int]
) -> set[int]:
    """Keep each baby's risk factors, site, referral and sheet. Returns those that are changed."""
    changed, details = set(), {}
    for row in batch:
        own, known = id_of[row.id], restored.get((row.patient, row.simulated))
        is_same = (_babies.c.id == own,)
        if known is None or known.state != row.state:
            changed.add(own)
        if known and row.sheet_state not in (None, known.sheet_state):
            new.execute(update(_babies).where(*is_same).values(sheet_state=row.sheet_state))
        if known and row.was_referred:
            new.execute(update(_babies).where(*is_same).values(was_referred=True))
        if known and known.details != row.details:
            then, now = map(register.details_of, (known.details, row.details))
            details[own] = replace(with_risks_of(then, now), site=now.site or then.site)
    register.set_details(new, details)
    return changed | details.keys()


def _carry_entries(old: Connection, new: Connection, id_of: dict[int, int]) -> set[int]:
    restored = {(e.baby_id, e.kind, e.day, e.at_s): e for e in new.execute(select(_entries))}
    changed = set()
    for row in old.execute(
        select(_entries).where(_entries.c.baby_id > 0).order_by(_entries.c.id)
    ).all():
        own = id_of[row.baby_id]
        known = restored.get((own, row.kind, row.day, row.at_s))
        if known is None:
            changed.add(own)
            if row.kind in _KEPT_ENTRIES or row.actor == HOSPITAL:
                new.execute(insert(_entries), _without_id(row) | {"baby_id": own})
        elif row.withdrawn_by and not known.withdrawn_by:
            changed.add(own)
            withdrawal = update(_entries).where(_entries.c.id == known.id)
            new.execute(withdrawal.values(withdrawn_by=row.withdrawn_by))
    return changed


def _carry_moves(old: Connection, new: Connection, id_of: dict[int, int]) -> set[int]:
    """Make again each move that is later than the backup's last of that test."""
    by_time = select(_moves).order_by(_moves.c.at_s, _moves.c.id)
    last_s = {(row.device, row.test_id): row.at_s for row in new.execute(by_time)}
    changed = set()
    for row in old.execute(by_time).all():
        if row.at_s > last_s.get((row.device, row.test_id), 0):
            target = id_of[row.to_baby]
            ends = {"from_baby": id_of.get(row.from_baby), "to_baby": target}
            new.execute(insert(_moves), _without_id(row) | ends)
            is_its = (_results.c.device == row.device, _results.c.test_id == row.test_id)
            changed |= {
                target,
                *filter(None, new.scalars(select(_results.c.baby_id).where(*is_its))),
            }
            filed = {"baby_id": target, "after_entry": register.last_entry(new)}
            new.execute(update(_results).where(*is_its).values(is_confirmed=False, **filed))
            # The old record is judged afresh. `_carry_details` keeps a referral that still held.
            source = update(_babies).where(_babies.c.id == ends["from_baby"])
            new.execute(source.values(was_referred=False))
    return changed


def _carry_starts(old: Connection, new: Connection) -> set[int]:
    """Keep the starts that the backup lacks, and the answers to those that it has."""
    restored = {(row.device, row.test_id) for row in new.execute(select(*_tests.primary_key))}
    changed, entry = set[int](), register.last_entry(new)
    for row in old.execute(select(_tests)).all():
        if (row.device, row.test_id) not in restored:
            is_same = (_tests.c.device == row.device, _tests.c.at_s == row.at_s)
            if row.answer == "none" and new.execute(select(_tests).where(*is_same)).first():
                continue
            new.execute(delete(_tests).where(*is_same, _tests.c.answer == "none"))
            new.execute(insert(_tests), row._asdict() | {"after_entry": entry})
            changed.update(register.ids_of(new, [row.patient or ""], row.simulated).values())
    return changed


def _carry_reviews(old: Connection, new: Connection) -> set[int]:
    """Keep each step of an audiogram's review that the backup lacks."""
    reviews, changed = tables.audiogram_reviews, set[int]()
    restored = set(map(tuple, new.execute(select(*reviews.c["device", "test_id", "at_s"]))))
    for row in old.execute(select(reviews)):
        if (row.device, row.test_id, row.at_s) not in restored:
            new.execute(insert(reviews), row._asdict())
            own = select(_results.c.baby_id).filter_by(device=row.device, test_id=row.test_id)
            changed.update(filter(None, new.scalars(own)))
    return changed


def _carry_results(old: Connection, new: Connection) -> None:
    """Add and file the results that the backup lacks. Each keeps its id, if that is free."""
    key = _results.c["device", "test_id", "part", "boot_id", "seq"]
    for batch in _batches(old, _results):
        same_tests = select(*key).where(
            _results.c.device.in_({row.device for row in batch}),
            _results.c.test_id.in_({row.test_id for row in batch}),
        )
        restored = set(map(tuple, new.execute(same_tests)))
        same_ids = select(_results.c.id).where(_results.c.id.in_([row.id for row in batch]))
        taken, numbers = set(new.scalars(same_ids)), ids.unused(new, _results)
        rows = [
            row._asdict() | {"id": next(numbers) if row.id in taken else row.id, "baby_id": None}
            for row in batch
            if tuple(getattr(row, column.name) for column in key) not in restored
        ]
        if rows:
            new.execute(insert(_results), rows)
            added = select(_results).where(_results.c.id.in_([row["id"] for row in rows]))
            filing.file(new, new.execute(added).all())
    choices.save(new, {"filed": ids.highest(new, _results)})


def _batches(connection: Connection, table: Table) -> Iterator[list[Any]]:
    query = select(table).order_by(table.c.id).execution_options(yield_per=register.AT_ONCE)
    yield from map(list, connection.execute(query).partitions())


def _without_id(row: Any) -> dict[str, Any]:
    return {name: value for name, value in row._asdict().items() if name != "id"}
