"""Numbers results and babies, so that no number is given twice, even after a restore.

Programs poll `/api/verdicts?after=ID`, and people keep the address of a baby's record. A new
database may be the rebuilding of a lost one, so its results are numbered on from the clock.
"""

import itertools
import time
from collections.abc import Iterator

from sqlalchemy import Connection, Table, delete, func, insert, select

from eegd.console.storage import tables

_YEAR_2026_S = 1_767_225_600
_SKIPPED = 1_000_000
"""More ids than a database gives out between two backups."""

_programme = tables.programme


def unused(connection: Connection, table: Table) -> Iterator[int]:
    """Ids for new rows, in rising order. Call it in `Database.write_in_turn`."""
    lowest = connection.scalar(select(_programme.c.value).where(_programme.c.name == _key(table)))
    last = highest(connection, table)
    first = _by_the_clock() if table is tables.results else 1
    return itertools.count(max(last + 1 if last else first, int(lowest or 0)))


def skip_beyond(connection: Connection, table: Table, used: int) -> None:
    """After a restore, pass over `used`, and all that a lost database may have given out."""
    _start_at(
        connection, table, max(used, next(unused(connection, table)) + _SKIPPED, _by_the_clock())
    )


def keep_used(connection: Connection, table: Table) -> None:
    """Call this before rows are deleted, so that their ids are not given again."""
    _start_at(connection, table, next(unused(connection, table)))


def _start_at(connection: Connection, table: Table, lowest: int) -> None:
    connection.execute(delete(_programme).where(_programme.c.name == _key(table)))
    connection.execute(insert(_programme), {"name": _key(table), "value": str(lowest)})


def highest(connection: Connection, table: Table) -> int:
    return connection.scalar(select(func.max(table.c.id))) or 0


def _by_the_clock() -> int:
    """The seconds since 2026. A programme uses fewer ids than that, and they fit 32 bits."""
    return max(1, int(time.time()) - _YEAR_2026_S)


def _key(table: Table) -> str:
    return f"lowest id of {table.name}"
