"""Carries the operator's decisions over a restore.

An old backup must not let a revoked device back in, revive a spent invitation, believe a result
that was set aside, lock out a device that has enrolled since, or give a person back their access.
"""

import time
from collections.abc import Callable
from typing import Any

from sqlalchemy import Connection, Table, delete, func, insert, select, update

from eegd.console.storage import tables

_PROGRESS: dict[Table, Callable[[Any], Any]] = {
    tables.sites: lambda row: row.at_s,
    tables.tokens: lambda row: row.revoked_s is not None,
    tables.device_sites: lambda _row: 0,
    tables.enrolled: lambda row: (row.serial, row.revoked_s is not None),
    tables.invitations: lambda row: (row.used_s is not None, row.withdrawn_s is not None),
    tables.fleet_settings: lambda row: row.at_s,
    tables.distrusted: lambda row: row.until_s is not None,
    tables.aside: lambda _row: 0,
    tables.rollouts: lambda _row: 0,
    tables.rollout_steps: lambda _row: 0,
}
"""Of two versions of a row, the one for which this is greater is the later."""


def carry_decisions(old: Connection, new: Connection) -> None:
    """Put each row of `old` into the restored database `new`, unless that has a later version."""
    invitations = tables.invitations
    # Nothing shows that an invitation in the backup has not been used since, unless `old` does.
    unknown = set(new.scalars(select(invitations.c.digest)))
    unknown -= set(old.scalars(select(invitations.c.digest)))
    for digest in unknown:
        new.execute(update(invitations).filter_by(digest=digest).values(withdrawn_s=time.time()))
    for table, progress in _PROGRESS.items():
        rows = {_key(table, row): row for row in new.execute(select(table))}
        for row in old.execute(select(table)):
            restored = rows.get(_key(table, row))
            if restored is None or progress(row) >= progress(restored):
                rows[_key(table, row)] = row
        new.execute(delete(table))
        if rows:
            new.execute(insert(table), [row._asdict() for row in rows.values()])
    _carry_people(old, new)


def _carry_people(old: Connection, new: Connection) -> None:
    """Whoever an admin has added, removed or changed since the backup stays as they are now.

    Only the audit log tells a person who was removed from one whom a lost database never knew.
    """
    audit, users = tables.audit, tables.users
    since_s = new.scalar(select(func.max(audit.c.at_s))) or 0
    deeds = select(audit.c.detail).where(audit.c.action == "people", audit.c.at_s > since_s)
    names = {word for detail in old.scalars(deeds) for word in detail.split()[1:2]}
    new.execute(delete(users).where(users.c.name.in_(names)))
    for row in old.execute(select(users).where(users.c.name.in_(names))):
        new.execute(insert(users), row._asdict())


def _key(table: Table, row: Any) -> tuple[Any, ...]:
    return tuple(row._mapping[column.name] for column in table.primary_key)
