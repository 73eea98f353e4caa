"""The programme's lists. They read the states that `register.refresh` has stored."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

from sqlalchemy import (
    ColumnElement,
    Executable,
    Row,
    Select,
    and_,
    case,
    exists,
    false,
    func,
    or_,
    select,
)

from eegd.console.programme.audiograms import babies_tests
from eegd.console.storage import tables
from eegd.console.storage.database import Database
from eegd.console.storage.sites import Sites, is_at
from eegd.patients import likeness, name_key, patient_key

GROUPS = ("site", "screener", "device")

MILESTONES = {
    "screen": ("screen", "rescreen", "waiting"),
    "diagnosis": ("audiologist",),
    "intervention": ("intervention",),
    "review": ("review",),
}
"""The steps that have a deadline each, and the states in which each is owed."""

_AT_ONCE = 2000
_MOST_WORDS = 10

_babies, _results = tables.babies, tables.results
_IS_BABY = _babies.c.state != "no-baby"
_GOES_FIRST = _babies.c.left_unscreened.is_not(None)
_HAS_WRONG_SHEET = and_(_babies.c.sheet_state != _babies.c.state, _babies.c.state != "died")


@dataclass(frozen=True)
class Selection:
    """Which babies a list or a rate is about. A filter at its default matches all."""

    sites: Sites = None
    found: tuple[int, ...] = ()
    """Babies of other sites who are listed too, since a search gave their exact id."""
    simulated: bool | None = None
    owed: bool = False
    overdue: bool = False
    states: tuple[str, ...] = ()
    days: int = 0
    """Only those born, or else first known, in this many days."""
    group: tuple[str, str] | None = None
    """One of `GROUPS`, and its value. The screener and the device are those of the first try."""
    text: str = ""
    """Part of an id."""
    name: str = ""
    """Words of a name in any order, which match as well as `text`."""
    wrong_sheet: bool = False
    """Only those whose state has changed since the parents were last told it."""
    by_deadline: bool = True
    """Whether those who are owed a step are in that order."""

    def conditions(self) -> Iterator[ColumnElement[bool]]:
        if self.sites is not None:
            is_own = is_at(_babies.c.site, self.sites)
            yield is_own | _babies.c.id.in_(self.found) if self.found else is_own
        if self.simulated is not None:
            yield _babies.c.simulated == self.simulated
        if self.owed or self.overdue:  # A range, since that makes SQLite use the index.
            last = date.today() if self.overdue else date.max
            yield and_(_babies.c.due > "0", _babies.c.due < last.isoformat())
        if self.states:
            yield _babies.c.state.in_(self.states)
        if self.days:
            yield _babies.c.first_day >= (date.today() - timedelta(self.days)).isoformat()
        if self.group:
            yield _babies.c[self.group[0]] == self.group[1]
        if self.wrong_sheet:
            yield _HAS_WRONG_SHEET
        if self.text:
            yield or_(_has_id(self.text), _has_name(self.name))

    def order(self) -> tuple[Any, ...]:
        """If a step is owed, those who went home unscreened, and then by deadline.

        Otherwise whole names, and then the newest first.
        """
        if self.wrong_sheet:
            return _babies.c.due.is_(None), _babies.c.due, _babies.c.id
        if (self.owed or self.overdue) and self.by_deadline:
            return _babies.c.simulated, ~_GOES_FIRST, _babies.c.due, _babies.c.id
        whole = [_babies.c.name_key.contains(f" {word} ").desc() for word in _words(self.name)]
        return *whole, _babies.c.id.desc()


def has_wrong_sheet(state: str, sheet_state: str | None) -> bool:
    """Whether the parents were last told of another state. Bereaved parents are not called."""
    return sheet_state not in (None, state) and state != "died"


def find(database: Database, selection: Selection, limit: int, offset: int = 0) -> list[Row[Any]]:
    query = select(_babies).where(*selection.conditions()).order_by(*selection.order())
    return _rows(database, query.limit(limit).offset(offset))


def count(database: Database, selection: Selection) -> int:
    query = select(func.count()).select_from(_babies).where(*selection.conditions())
    return int(_rows(database, query)[0][0])


def batches(
    database: Database, selection: Selection, one_per_id: bool = False
) -> Iterator[list[Row[Any]]]:
    """All the selected babies, oldest first. No connection is held between batches.

    Of those who are owed a step, the babies who went home unscreened come before the rest.
    `one_per_id` leaves out a merged id, and a simulated baby who has a real baby's id.
    """
    query = select(_babies).where(*selection.conditions()).order_by(_babies.c.id)
    if one_per_id:
        real = _babies.alias()
        has_twin = exists().where(real.c.patient == _babies.c.patient, ~real.c.simulated)
        query = query.where(~_babies.c.simulated | ~has_twin, _babies.c.merged_into.is_(None))
    first = set[int]()
    if selection.owed:
        for rows in _by_id(database, query.where(_GOES_FIRST)):
            first.update(row.id for row in rows)
            yield rows
    for rows in _by_id(database, query):
        if rest := [row for row in rows if row.id not in first]:
            yield rest


def owed_by_state(
    database: Database, simulated: bool | None, sites: Sites = None
) -> dict[str, tuple[int, int]]:
    """For each state in which a step is owed, how many babies are in it, and how many overdue."""
    overdue = _count(_babies.c.due < date.today().isoformat())
    query = select(_babies.c.state, func.count(), overdue).group_by(_babies.c.state)
    owed = Selection(sites, simulated=simulated, owed=True).conditions()
    return {state: (total, late) for state, total, late in _rows(database, query.where(*owed))}


def states_by_site(database: Database, selection: Selection) -> list[Row[Any]]:
    """Each `site` and `state`, with how many `babies` are in it, and are `due` and `overdue`."""
    due, key = _babies.c.due, _babies.c["site", "state"]
    counts: dict[str, Any] = {"babies": func.count(), "due": _count(due.is_not(None))}
    counts["overdue"] = _count(due < date.today().isoformat())
    query = select(*key, *(count.label(name) for name, count in counts.items())).group_by(*key)
    return _rows(database, query.where(_IS_BABY, *selection.conditions()))


def lookalikes_of(
    database: Database, patient: str, sites: Sites = None, limit: int = 20
) -> list[Row[Any]]:
    """The babies, real or simulated, whose ids might be this one. That includes this one."""
    query = select(_babies).where(_babies.c.likeness == likeness(patient), _IS_BABY)
    query = query.where(is_at(_babies.c.site, sites))
    return _rows(database, query.order_by(_babies.c.id).limit(limit))


def lookalike_groups(
    database: Database, limit: int, sites: Sites = None
) -> tuple[int, list[list[Row[Any]]]]:
    """How many groups of alike ids nobody has told apart yet, and the first of those groups."""
    key = (_babies.c.likeness, _babies.c.simulated)
    is_open = and_(func.count() > 1, _count(~_babies.c.is_told_apart) > 0)
    is_seen = _IS_BABY & is_at(_babies.c.site, sites)
    keys = _rows(database, select(*key).where(is_seen).group_by(*key).having(is_open))
    wanted = {tuple(each) for each in keys[:limit]}
    members = select(_babies).where(_babies.c.likeness.in_([each[0] for each in wanted]), is_seen)
    rows = _rows(database, members.order_by(*key, _babies.c.id))
    groups = itertools.groupby(rows, lambda row: (row.likeness, row.simulated))
    return len(keys), [list(group) for own, group in groups if own in wanted]


def tests_without_id(database: Database, limit: int, sites: Sites = None) -> list[Row[Any]]:
    """The newest real tests of babies, other than passes, that are in no record."""
    test = (_results.c.device, _results.c.test_id)
    query = select(*test, func.max(_results.c.heard_s).label("heard_s")).where(
        _results.c.baby_id.is_(None),
        _results.c.protocol.in_(babies_tests()),
        _results.c.outcome != "pass",
        ~_results.c.simulated,
        is_at(_results.c.site, sites),
    )
    newest = query.group_by(*test).order_by(func.max(_results.c.id).desc())
    return _rows(database, newest.limit(limit))


def moves_of(database: Database, baby_id: int) -> list[Row[Any]]:
    """The moves into and out of a record, with the ids at both ends as `source` and `target`."""
    moves, source, target = tables.moves, _babies.alias(), _babies.alias()
    query = (
        select(moves, source.c.patient.label("source"), target.c.patient.label("target"))
        .outerjoin(source, source.c.id == moves.c.from_baby)
        .join(target, target.c.id == moves.c.to_baby)
    )
    is_own = or_(moves.c.from_baby == baby_id, moves.c.to_baby == baby_id)
    return _rows(database, query.where(is_own).order_by(moves.c.id))


def _by_id(database: Database, query: Select[Any]) -> Iterator[list[Row[Any]]]:
    after = 0
    while rows := _rows(database, query.where(_babies.c.id > after).limit(_AT_ONCE)):
        yield rows
        after = rows[-1].id


def _has_id(text: str) -> ColumnElement[bool]:
    """O, I and L stand for digits only beside a digit, so that the name Li is not the id 11."""
    key = likeness(text)
    is_in_key = _babies.c.likeness.contains(key, autoescape=True)
    if key and (key == patient_key(text) or any(map(str.isdigit, text))):
        return is_in_key
    return is_in_key & _babies.c.patient.icontains(text, autoescape=True)


def _has_name(text: str) -> ColumnElement[bool]:
    """Each word must be in the name. One or two Latin letters must begin a word of it."""
    key = _babies.c.name_key
    found = [
        key.contains(f" {word}")
        if len(word) < 3 and word.isascii()
        else func.replace(key, " ", "").contains(word)
        for word in _words(text)
    ]
    return and_(*found) if found else false()


def _words(text: str) -> list[str]:
    return name_key(text).split()[:_MOST_WORDS]


def _count(condition: ColumnElement[bool]) -> ColumnElement[int]:
    return func.sum(case((condition, 1), else_=0))


def _rows(database: Database, query: Executable) -> list[Any]:
    with database.read() as connection:
        return list(connection.execute(query))
