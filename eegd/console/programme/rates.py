"""The programme's rates. A baby who is erased goes on counting, as on the day of the erasure."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Any

from sqlalchemy import ColumnElement, Connection, and_, case, func, literal, or_, select

from eegd.console.erasure.tombstones import put, put_outcomes
from eegd.console.programme.lists import GROUPS, Selection
from eegd.console.storage import tables
from eegd.console.storage.database import Database
from eegd.console.storage.sites import is_at

_babies, _erased, _results = tables.babies, tables.erased_babies, tables.results
_IS_COUNTED = and_(
    _babies.c.state != "no-baby",
    or_(_babies.c.state != "died", _babies.c.first_outcome.is_not(None)),
)


@dataclass(frozen=True)
class Rates:
    """The counts behind one site's, screener's or device's rates. Each baby counts once."""

    name: str
    babies: int
    screened: int
    """Those with a test that passed both ears or referred."""
    in_time: int
    """Those for whom that was by the screen's deadline."""
    referred: int
    """Those whose first such test was a refer."""
    followed: int
    """Those who needed more: a rescreen after a refer, an audiologist or intervention."""
    lost: int
    """Those of the last who are past the deadline for it."""
    waiting: int
    """Those of all the babies whose next step waits for a missing result."""


def rates_of(database: Database, selection: Selection, by: str) -> list[Rates]:
    """The rates of each site, screener or device. Babies who died unscreened are left out."""
    counts = _counts()
    held = select(_babies.c[by], func.count(), *map(_sum, counts.values()))
    queries = [held.where(*selection.conditions(), _IS_COUNTED).group_by(_babies.c[by])]
    plain = Selection(selection.sites, simulated=selection.simulated, days=selection.days)
    if replace(selection, by_deadline=True) == plain:  # An erased baby has no state and no name.
        erased = select(_erased.c[by], func.count(), *(_sum(_erased.c[name]) for name in counts))
        queries.append(erased.where(*_erased_among(selection)).group_by(_erased.c[by]))
    sums: dict[str, Counter[int]] = defaultdict(Counter)
    with database.snapshot() as connection:
        for name, *own in (row for query in queries for row in connection.execute(query)):
            sums[name].update(dict(enumerate(own)))
    found = (Rates(name, *own.values()) for name, own in sums.items())
    return sorted(found, key=lambda each: (not each.name, each.name.casefold()))


def has_only_simulated(database: Database) -> bool:
    """Whether there are babies and none is real, as in the demo."""
    with database.read() as connection:
        has = {
            kind: any(
                connection.execute(
                    select(own.c.simulated).filter_by(simulated=kind).limit(1)
                ).first()
                for own in (_babies, _erased)
            )
            for kind in (False, True)
        }
    return has[True] and not has[False]


def keep_counts(
    database: Database,
    connection: Connection,
    baby_ids: Collection[int],
    is_own_result: ColumnElement[bool],
    erasure: str,
) -> None:
    """Keep how these babies and their results count, unless the erasure has kept that already."""
    counts = (case((own, True), else_=False).label(name) for name, own in _counts().items())
    held = select(*_babies.c[("simulated", "first_day", *GROUPS)], *counts)
    found = connection.execute(held.where(_babies.c.id.in_(baby_ids), _IS_COUNTED))
    rows = [row._asdict() | {"erasure": erasure, "number": n} for n, row in enumerate(found)]
    if not connection.execute(select(_erased.c.number).filter_by(erasure=erasure)).first():
        put(database, connection, _erased, rows)
    columns = _results.c["test_id", "part", "device", "protocol", "outcome", "simulated", "site"]
    ears = select(*columns, _babies.c.first_day, literal(erasure).label("erasure"))
    ears = ears.outerjoin(_babies, _babies.c.id == _results.c.baby_id).where(is_own_result)
    rows = [row._asdict() | {"standing": "counted"} for row in connection.execute(ears)]
    put_outcomes(database, connection, rows)


def _counts() -> dict[str, ColumnElement[bool]]:
    """Whether a baby adds to each field of `Rates` from `screened` on."""
    outcome, state = _babies.c.first_outcome, _babies.c.state
    is_followed = or_(
        outcome == "refer",
        _babies.c.was_referred,
        state.in_(("audiologist", "intervention", "supported")),
    )
    return {
        "screened": outcome.is_not(None),
        "in_time": _babies.c.was_in_time,
        "referred": outcome == "refer",
        "followed": is_followed,
        "lost": and_(is_followed, state != "review", _babies.c.due < date.today().isoformat()),
        "waiting": state == "waiting",
    }


def _erased_among(selection: Selection) -> Iterator[ColumnElement[bool]]:
    yield is_at(_erased.c.site, selection.sites)
    if selection.simulated is not None:
        yield _erased.c.simulated == selection.simulated
    if selection.days:
        yield _erased.c.first_day >= (date.today() - timedelta(selection.days)).isoformat()


def _sum(condition: ColumnElement[Any]) -> ColumnElement[int]:
    return func.sum(case((condition, 1), else_=0))
