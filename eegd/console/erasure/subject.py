"""Works out who a baby is: the ids, records, tests and monitoring periods that are theirs."""

import zlib
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

from sqlalchemy import Connection, Row, false, or_, select

from eegd.console.erasure.words import Words
from eegd.console.programme import register
from eegd.console.storage import tables
from eegd.patients import exact_id, likeness, name_key, patient_key

Item: TypeAlias = tuple[str, str]
"""A device, and the id of one of its tests or monitoring periods."""

_babies, _entries, _results = tables.babies, tables.entries, tables.results
_tests, _periods, _events = tables.tests, tables.periods, tables.bedside_events


@dataclass(frozen=True)
class Subject:
    """One baby, under every id that the baby has had. There need be no record."""

    patients: frozenset[str]
    babies: tuple[Row[Any], ...] = ()
    tests: frozenset[Item] = frozenset()
    periods: frozenset[Item] = frozenset()
    misnamed: frozenset[Item] = frozenset()
    """Those tests and periods that their device knows by another id, or by none."""
    spared: frozenset[Item] = frozenset()
    """The tests and periods that were made under one of these ids, and are another baby's."""
    simulated: bool = False
    """Whether nothing of it is known to be real."""
    others: tuple[str, ...] = ()
    """Other people's ids, names and contacts that have something in common with this baby's."""

    @property
    def is_held(self) -> bool:
        return bool(self.babies or self.tests or self.periods or self.spared)

    @property
    def baby_ids(self) -> list[int]:
        return [row.id for row in self.babies]

    @property
    def names(self) -> set[str]:
        return {register.details_of(row.details).name for row in self.babies} - {""}

    @property
    def contacts(self) -> set[str]:
        return {register.details_of(row.details).contact for row in self.babies} - {""}

    @cached_property
    def words(self) -> Words:
        return Words(self.patients, self.names, self.contacts, self.others)

    @property
    def mark(self) -> int:
        """A number that changes when a record, a test or a period joins, or a state changes."""
        records = [
            (row.id, row.state, row.details, row.left_ear, row.right_ear) for row in self.babies
        ]
        held = [sorted(each) for each in (self.tests, self.periods, self.spared)]
        return zlib.crc32(repr([records, sorted(self.patients), held]).encode())


def subject_of(
    connection: Connection, patients: Collection[str], only_simulated: bool = False
) -> Subject:
    """The baby of these ids. A real and a simulated record of one id are taken together."""
    ids = _all_ids(connection, set(map(exact_id, patients)))
    records = select(_babies).where(_babies.c.patient.in_(ids)).order_by(_babies.c.id)
    babies = [r for r in connection.execute(records) if r.simulated or not only_simulated]
    own_ids, keys = [row.id for row in babies], list(map(patient_key, ids))

    def is_named(row: Row[Any]) -> bool:
        return exact_id(row.patient or "") in ids and (row.simulated or not only_simulated)

    columns = _results.c["device", "test_id", "patient", "baby_id", "simulated"]
    is_near = _results.c.baby_id.in_(own_ids) | _results.c.patient_key.in_(keys)
    near = connection.execute(select(*columns).where(is_near)).all()
    own = [r for r in near if r.baby_id in own_ids or (r.baby_id is None and is_named(r))]
    tests = {(row.device, row.test_id) for row in own}
    spared = {(row.device, row.test_id) for row in near if is_named(row)} - tests
    started = select(_tests)
    starts = list(filter(is_named, connection.execute(started.where(_tests.c.patient.in_(ids)))))
    tests |= {(row.device, row.test_id) for row in starts} - spared

    monitored = connection.execute(select(_periods).where(_periods.c.patient_key.in_(keys)))
    stays = [row for row in monitored if exact_id(row.patient) in ids]
    periods = {(row.device, row.period) for row in stays}
    corrected_from, corrected_to = _corrections(connection, ids)

    kinds = [row.simulated for row in (*babies, *own, *starts)]
    names = [register.details_of(row.details) for row in babies]
    return Subject(
        patients=frozenset(ids),
        babies=tuple(babies),
        tests=frozenset(tests),
        periods=frozenset(periods),
        misnamed=frozenset(
            {(row.device, row.test_id) for row in own if not is_named(row)} | corrected_to & periods
        ),
        spared=frozenset(spared | corrected_from - periods),
        simulated=bool(kinds) and all(kinds),
        others=tuple(_others(connection, ids, own_ids, names)),
    )


def every_id(connection: Connection) -> set[str]:
    """Each id under which anything is held."""
    columns = (_babies.c.patient, _results.c.patient, _tests.c.patient, _periods.c.patient)
    found = (each for own in columns for each in connection.scalars(select(own).distinct()))
    return {exact_id(each) for each in found if each}


def _all_ids(connection: Connection, ids: set[str]) -> set[str]:
    """These ids, and any that was merged or retired into one of them, or the other way round."""
    pairs = select(_babies.c.patient, _entries.c.kept_patient).where(
        _entries.c.baby_id == _babies.c.id,
        _entries.c.kind == "duplicate",
        _entries.c.withdrawn_by.is_(None),
        _babies.c.state == "no-baby",
        _babies.c.patient.in_(ids) | _entries.c.kept_patient.in_(ids),
    )
    found = ids | {each for pair in connection.execute(pairs) for each in pair if each}
    return ids if found == ids else _all_ids(connection, found)


def _corrections(connection: Connection, ids: Collection[str]) -> tuple[set[Item], set[Item]]:
    """The periods whose id was corrected from one of these, and those corrected to one."""
    away, hither = set[Item](), set[Item]()
    for row in connection.execute(select(_events).where(_events.c.kind == "patient")):
        if row.detail.startswith(tuple(f"from {each} to " for each in ids)):
            away.add((row.device, row.period))
        if row.detail.endswith(tuple(f" to {each}" for each in ids)):
            hither.add((row.device, row.period))
    return away, hither


def _others(
    connection: Connection, ids: Collection[str], own_ids: list[int], details: list[Any]
) -> Iterator[str]:
    for column in (_babies.c.patient, _periods.c.patient):
        holds_one = or_(false(), *(column.icontains(each, autoescape=True) for each in ids))
        if column is _babies.c.patient:
            holds_one |= _babies.c.likeness.in_(list(map(likeness, ids)))
        found = connection.scalars(select(column).where(holds_one).distinct())
        yield from (each for each in found if exact_id(each) not in ids)
    texts = {text for each in details for text in (each.name, each.contact) if text}
    words = {word for each in details for word in name_key(each.name).split()}
    shares = [_babies.c.name_key.contains(f" {word} ") for word in words]
    shares += [
        _babies.c.details.icontains(word, autoescape=True) for e in texts for word in e.split()
    ]
    if shares:
        alike = select(_babies.c.details).where(or_(*shares), _babies.c.id.not_in(own_ids))
        for other in map(register.details_of, connection.scalars(alike)):
            for text in (other.name, other.contact):
                if not words.isdisjoint(name_key(text).split()) or any(e in text for e in texts):
                    yield text
    yield from connection.scalars(select(tables.users.c.name))
    yield from connection.scalars(select(tables.sites.c.name))
