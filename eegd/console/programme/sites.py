"""Keeps babies and results at the right site, when a device is placed or a site is renamed.

`register.load` says which site a baby belongs to, and which passes are another site's.
"""

import time
from collections.abc import Collection

from sqlalchemy import Connection, delete, insert, select, update

from eegd.console.programme import register
from eegd.console.storage import sites, tables
from eegd.console.storage.database import Database
from eegd.console.storage.sites import SiteNames, spelling_of
from eegd.errors import EegdError

_babies, _results, _periods = tables.babies, tables.results, tables.periods
_placed = tables.device_sites

_HOLDS_A_SITE = (
    _placed.c.site,
    _results.c.site,
    _periods.c.left_at_site,
    _babies.c.opened_at_site,
    *(own.c.site for own in (tables.erased_babies, tables.erased_results)),
)


def place(connection: Connection, device: str, typed: str) -> None:
    """Say which site a device belongs to. What it has done at another site stays there."""
    site, is_new = sites.add(connection, typed)
    old = connection.scalar(select(_placed.c.site).filter_by(device=device))
    if old not in (None, site):
        own = _periods.c.device == device
        newest = select(_periods.c.period).where(own).order_by(_periods.c.heard_s.desc()).limit(1)
        has_ended = _periods.c.period != connection.scalar(newest)
        left = update(_periods).where(own, has_ended, _periods.c.left_at_site.is_(None))
        connection.execute(left.values(left_at_site=old))
    connection.execute(delete(_placed).filter_by(device=device))
    connection.execute(insert(_placed).values(device=device, site=site))
    changed = _adopt(connection, device, site)
    _refresh(connection, changed | (_named(connection, site) if is_new else set()))


def rename(database: Database, old: str, typed: str) -> str:
    """Make `old` another name of a site, and return that site.

    `old` is a site, which is then renamed or joined to the other, or a name in babies' records.
    """
    with database.write_in_turn() as connection:
        names = SiteNames(connection)
        if not (known := names.find(old)):
            names.require(typed)
        if not spelling_of(old):
            raise EegdError("say which name is to change")
        site, _ = sites.add(connection, typed)
        if site == known:  # Only its case changes, or it takes back a name that it had.
            site = " ".join(typed.split())
        now = {"name": site, "at_s": time.time()}
        if known:
            connection.execute(update(tables.sites).filter_by(name=known).values(now))
        else:
            connection.execute(insert(tables.sites).values(spelling=spelling_of(old), **now))
        settle(connection)
    return site


def settle(connection: Connection) -> None:
    """Bring everything into line with the sites' names and devices, as after a restore."""
    for site in connection.scalars(select(_placed.c.site).distinct()).all():
        sites.add(connection, site)
    names, changed = SiteNames(connection), set[int]()
    for column in _HOLDS_A_SITE:
        for old in connection.scalars(select(column).distinct()).all():
            if (site := names.find(old)) not in ("", old):
                connection.execute(update(column.table).where(column == old).values({column: site}))
    _rename_settings(connection, names)
    for row in connection.execute(select(_placed)).all():
        changed |= _adopt(connection, row.device, row.site)
    for row in connection.execute(select(*_babies.c["id", "site", "details"])):
        site = names.find(register.details_of(row.details).site) or names.find(row.site)
        if site not in ("", row.site):
            changed.add(row.id)
    # Once two sites are one, a pass at the one counts for a baby of the other.
    is_elsewhere = (_results.c.site != _babies.c.site) | _babies.c.due.is_not(None)
    visited = select(_babies.c.id).join(_results, _results.c.baby_id == _babies.c.id)
    changed.update(connection.scalars(visited.where(_results.c.site.is_not(None), is_elsewhere)))
    _refresh(connection, changed)


def _adopt(connection: Connection, device: str, site: str) -> set[int]:
    """Give a device's first site all that it did before. Those passes go on counting.

    Returns the babies whose site may change.
    """
    own = (_results.c.device == device) & _results.c.site.is_(None)
    changed = set(filter(None, connection.scalars(select(_results.c.baby_id).where(own))))
    connection.execute(update(_results).where(own).values(site=site, is_confirmed=True))
    started = select(tables.tests.c.patient).filter_by(device=device)
    waiting = select(_babies.c.id).where(_babies.c.patient.in_(started), _babies.c.site == "")
    return changed | set(connection.scalars(waiting))


def _named(connection: Connection, site: str) -> set[int]:
    """The babies whose details name this site."""
    rows = connection.execute(select(*_babies.c["id", "details"]).where(_babies.c.site != ""))
    wanted = spelling_of(site)
    return {row.id for row in rows if spelling_of(register.details_of(row.details).site) == wanted}


def _rename_settings(connection: Connection, names: SiteNames) -> None:
    """A site's settings follow its name. When it joins another site, that one's own prevail."""
    settings = tables.fleet_settings
    rows = connection.execute(select(settings).filter_by(scope="site")).all()
    taken = {(row.name, row.key) for row in rows}
    for row in rows:
        if (site := names.find(row.name)) not in ("", row.name):
            connection.execute(delete(settings).filter_by(scope="site", name=row.name, key=row.key))
            if (site, row.key) not in taken:
                connection.execute(insert(settings), row._asdict() | {"name": site})
                taken.add((site, row.key))


def _refresh(connection: Connection, ids: Collection[int]) -> None:
    listed = sorted(ids)
    for first in range(0, len(listed), register.AT_ONCE):
        register.refresh(connection, listed[first : first + register.AT_ONCE])
