"""Backs up a console's database to one file, and restores it, while consoles are running.

A backup is a SQLite database with the console's own schema, whichever kind it was made from. That
of a fleet's server has one more table, with its authority and its logins.
"""

import contextlib
import os
import shutil
import sqlite3
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sqlalchemy import Connection, Table, delete, func, insert, select, update
from sqlalchemy.exc import SQLAlchemyError

from eegd.console.erasure import erasing, tombstones
from eegd.console.erasure.cleaning import scratch
from eegd.console.erasure.erasing import recall
from eegd.console.operation import rollouts
from eegd.console.operation.carrying import carry_decisions
from eegd.console.operation.folder import ServerFolder
from eegd.console.operation.revocation import set_aside
from eegd.console.programme.carrying import carry_over
from eegd.console.programme.filing import catch_up
from eegd.console.programme.sites import settle
from eegd.console.storage import audit, outgoing, tables
from eegd.console.storage.database import Database, cause_of
from eegd.errors import EegdError

_AT_ONCE = 2000
_results, _erasures = tables.results, tables.erasures
_COPIED = [table for table in tables.METADATA.tables.values() if table is not tables.logins]


def back_up(database: Database, path: Path, server: ServerFolder | None = None) -> int:
    """Write the database as it is at one moment to a new file. Returns how many results it has."""
    if path.exists():
        raise EegdError(f"{path} exists; a backup never overwrites a file")
    with _explained(f"cannot back up to {path}"), scratch(path.parent) as folder:
        with database.snapshot() as source:
            count = _save(source, folder, server)
        (folder / "console.db").replace(path)
        _sync(path.parent)
    return count


def restore(
    database: Database, path: Path, undo_path: Path, server: ServerFolder | None = None
) -> tuple[int, int]:
    """Replace the database's content with a backup's, in one transaction.

    What a baby's next step may rest on is kept, as are the operator's decisions: see `carry_over`
    and `carry_decisions`. No erased baby comes back. The old content is first saved to `undo_path`.
    Returns how many results were restored, and how many more were kept.
    """
    with _explained(f"cannot restore {path}"), scratch(undo_path.parent) as folder:
        _check(path, shutil.copyfile(path, folder / "console.db"))
        files = _server_files(folder)
        with (
            contextlib.closing(Database(folder)) as backup,
            scratch(undo_path.parent) as undo_folder,
        ):
            catch_up(backup)
            recall(database)
            with database.write_in_turn() as target, backup.write_in_turn() as source:
                # Each is rid of the other's erased babies first, so none is ever copied.
                known = tombstones.read(target, (*tombstones.TABLES, tables.erasure_answers))
                erasing.adopt(backup, source, known, is_newer=True)
                erasing.copy_scrubbed(target, source)
                erasing.adopt(database, target, tombstones.read(source))
                uncleaned = target.scalars(select(_erasures.c.id).filter_by(is_cleaned=False)).all()
                _save(target, undo_folder, server)
                shutil.copy(undo_folder / "console.db", undo_path)
                _sync(undo_path, undo_path.parent)
                target.execute(delete(tables.logins))
                restored = _copy(source, target)
                with contextlib.closing(Database(undo_folder)) as old, old.snapshot() as before:
                    carry_decisions(before, target)
                    outgoing.carry(before, target)
                    carry_over(before, target)
                    audit.carry_entries(before, target)
                set_aside(target, "(restore)")
                rollouts.stop(target, "a backup was restored")
                settle(target)
                target.execute(
                    update(_erasures).values(is_cleaned=_erasures.c.id.not_in(uncleaned))
                )
                if server and files:
                    server.restore(files)
                return restored, _count(target) - restored


def _save(source: Connection, folder: Path, server: ServerFolder | None) -> int:
    """Copy into a new `console.db` in this folder."""
    with contextlib.closing(Database(folder)) as copy, copy.write() as target:
        if files := server and server.for_backup():
            target.exec_driver_sql(
                "CREATE TABLE server_files (name TEXT PRIMARY KEY, content BLOB)"
            )
            target.exec_driver_sql("INSERT INTO server_files VALUES (?, ?)", list(files.items()))
        return _copy(source, target)


def _server_files(folder: Path) -> dict[str, bytes]:
    with contextlib.closing(sqlite3.connect(folder / "console.db")) as connection:
        if connection.execute("PRAGMA table_info(server_files)").fetchall():
            return dict(connection.execute("SELECT name, content FROM server_files"))
    return {}


def _copy(source: Connection, target: Connection) -> int:
    """Make each table of the target the same as the source's. Returns the number of results."""
    for table in _COPIED:
        target.execute(delete(table))
        for rows in _batches(source, table):
            target.execute(insert(table), rows)
        _continue_ids(target, table)
    return _count(target)


def _batches(source: Connection, table: Table) -> Iterator[list[dict[str, Any]]]:
    query = select(table).order_by(*table.primary_key)
    for rows in source.execute(query.execution_options(yield_per=_AT_ONCE)).mappings().partitions():
        yield [dict(row) for row in rows]


def _continue_ids(target: Connection, table: Table) -> None:
    """PostgreSQL's counter of ids does not notice rows that bring their own."""
    if (
        target.dialect.name == "postgresql"
        and "id" in table.c
        and table.c.id.type.python_type is int
    ):
        counter = func.pg_get_serial_sequence(table.name, "id")
        target.execute(select(func.setval(counter, func.coalesce(func.max(table.c.id), 0) + 1)))


def _count(connection: Connection) -> int:
    return connection.scalar(select(func.count()).select_from(_results)) or 0


def _check(path: Path, copy: Path) -> None:
    """Refuse a file that is no whole backup."""
    try:
        with contextlib.closing(sqlite3.connect(copy)) as connection:
            connection.execute("SELECT version FROM eegd_schema")
            is_whole = connection.execute("PRAGMA integrity_check").fetchone() == ("ok",)
    except sqlite3.Error:
        is_whole = False
    if not is_whole:
        raise EegdError(f"{path} is damaged, or is no backup of a console; nothing was changed")


@contextlib.contextmanager
def _explained(failure: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise EegdError(f"{failure}: {error.strerror}") from None
    except SQLAlchemyError as error:
        raise EegdError(f"{failure}: {cause_of(error)}") from None


def _sync(*paths: Path) -> None:
    for path in paths:
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
