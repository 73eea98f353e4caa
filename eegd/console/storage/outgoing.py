"""Notes which records the hospital may have to hear of, and keeps that over a restore."""

import time
from collections.abc import Collection

from sqlalchemy import ColumnElement, Connection, delete, insert, literal, select, true

from eegd.console.storage import ids, tables

_babies, _marks, _outgoing = tables.babies, tables.outgoing_marks, tables.outgoing
_destinations = tables.destinations

_AT_ONCE = 2000


def mark(connection: Connection, baby_ids: Collection[int]) -> None:
    """Have these records compared with what was sent, in the transaction that changes them."""
    mark_where(connection, _babies.c.id.in_(baby_ids))


def mark_where(connection: Connection, is_wanted: ColumnElement[bool]) -> None:
    """As `mark`, for the babies who meet a condition."""
    real = select(_babies.c.id).where(is_wanted, ~_babies.c.simulated)
    connection.execute(delete(_marks).where(_marks.c.baby_id.in_(real)))
    pairs = real.add_columns(_destinations.c.name, literal(0.0)).join(_destinations, true())
    connection.execute(insert(_marks).from_select(["baby_id", "destination", "due_s"], pairs))


def carry(old: Connection, new: Connection) -> None:
    """Keep in the restored database `new` all that `old` has sent, since the hospital still has it.

    Call it while `new` holds only the backup. Every record is then compared afresh.
    """
    restored = set(new.scalars(select(_destinations.c.name)))
    for row in old.execute(select(_destinations).where(_destinations.c.name.not_in(restored))):
        # The backup is from before this destination was set, and so are all its results.
        after = max(row.after_result, ids.highest(new, tables.results))
        new.execute(insert(_destinations).values(name=row.name, after_result=after))
    _give_way(old, new)
    columns = [column for column in _outgoing.c if column.name != "id"]
    newer = select(*columns).order_by(_outgoing.c.id).execution_options(yield_per=_AT_ONCE)
    for rows in old.execute(newer).mappings().partitions():
        new.execute(insert(_outgoing), [dict(row) for row in rows])
    mark_where(new, true())


def _give_way(old: Connection, new: Connection) -> None:
    """Remove the backup's reports that `old` has too, and end those that `old` has later ones of.

    One that waited at the time of the backup may have been sent since, so it counts as tried.
    """
    key = _outgoing.c["destination", "device", "test_id", "patient", "queued_s"]
    known = set(map(tuple, old.execute(select(*key).where(_outgoing.c.state != "held"))))
    followed = {each[:-1] for each in known}
    for row in new.execute(select(*key, *_outgoing.c["id", "state", "tries"])).all():
        own, is_own = tuple(row[:5]), _outgoing.c.id == row.id
        if own in known or row.state == "held":
            new.execute(delete(_outgoing).where(is_own))
        elif row.state in ("waiting", "refused"):
            state = "replaced" if own[:-1] in followed else row.state
            unsure = {"state": state, "tries": row.tries + 1, "next_s": time.time()}
            new.execute(_outgoing.update().where(is_own).values(unsure))
