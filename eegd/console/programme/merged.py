"""Says which records the hospital has merged, and into which. `merging` makes a merge."""

from collections import defaultdict
from collections.abc import Collection
from typing import Any

from sqlalchemy import Connection, and_, bindparam, select

from eegd.console.programme.record import HOSPITAL
from eegd.console.storage import tables

_babies, _entries, _moves = tables.babies, tables.entries, tables.moves
_KEPT = _babies.alias()
_MERGES = (
    select(
        *(_babies.c.id.label("gone"), _babies.c.patient, _KEPT.c.id.label("kept")),
        _entries.c.at_s,
    )
    .join(_entries, _entries.c.baby_id == _babies.c.id)
    .join(_KEPT, and_(_KEPT.c.patient == _entries.c.kept_patient, ~_KEPT.c.simulated))
    .where(_entries.c.actor == HOSPITAL, _entries.c.withdrawn_by.is_(None))
)
"""Each merge in force: the record that is `gone`, its `patient`, and the one that is `kept`."""
_FROM = _MERGES.where(_babies.c.id.in_(bindparam("ids", expanding=True)))
_INTO = _MERGES.where(_KEPT.c.id.in_(bindparam("ids", expanding=True)))


def merges_from(connection: Connection, ids: Collection[int]) -> dict[int, list[Any]]:
    """For each of these records that has been merged, the merges that lead to its survivor."""
    paths, ends = defaultdict[int, list[Any]](list), {own: own for own in ids}
    while ends:
        rows = connection.execute(_FROM, {"ids": list(ends.values())})
        found = {row.gone: row for row in rows}
        steps = {own: found[end] for own, end in ends.items() if end in found}
        ends = {own: step.kept for own, step in steps.items() if step not in paths[own]}
        for own in ends:
            paths[own].append(steps[own])
    return dict(paths)


def merged_into(connection: Connection, ids: Collection[int]) -> dict[int, int]:
    """For each of these records that the hospital has merged, the one that has survived."""
    return {own: path[-1].kept for own, path in merges_from(connection, ids).items()}


def present_ids(connection: Connection, ids: Collection[int]) -> list[int]:
    """These records, with the survivor in the place of each that has been merged."""
    survivors = merged_into(connection, ids)
    return [survivors.get(own, own) for own in ids]


def former_ids(connection: Connection, ids: Collection[int]) -> dict[int, dict[int, str]]:
    """For each of these records into which others were merged, those records and their ids."""
    former, ends = defaultdict[int, dict[int, str]](dict), [(own, own) for own in ids]
    while ends:
        found = defaultdict(list)
        for row in connection.execute(_INTO, {"ids": [end for _, end in ends]}):
            found[row.kept].append(row)
        steps = [(own, e) for own, end in ends for e in found[end] if e.gone not in former[own]]
        for own, step in steps:
            former[own][step.gone] = step.patient
        ends = [(own, step.gone) for own, step in steps]
    return dict(former)


def times_of_tests(
    connection: Connection, ids: Collection[int]
) -> dict[tuple[str, str], frozenset[float]]:
    """For each test that merges have brought into any of these records, when those were."""
    times = defaultdict[tuple[str, str], frozenset[float]](frozenset)
    if ids:
        moves = select(_moves).where(_moves.c.to_baby.in_(ids), _moves.c.actor == HOSPITAL)
        for row in connection.execute(moves):
            times[row.device, row.test_id] |= {row.at_s}
    return times
