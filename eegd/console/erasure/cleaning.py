"""Clears an erased baby's bytes out of the database's files, and out of the data folder."""

import contextlib
import fcntl
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from sqlalchemy import select, update

from eegd.console.erasure import erasing
from eegd.console.erasure.places import PLACES
from eegd.console.erasure.tombstones import Rows
from eegd.console.storage import tables
from eegd.console.storage.database import Database
from eegd.errors import EegdError, os_errors

_SCRATCH = ".eegd-"

_erasures = tables.erasures


def uncleaned(database: Database) -> list[str]:
    with database.read() as connection:
        return list(connection.scalars(select(_erasures.c.id).where(~_erasures.c.is_cleaned)))


def rewrite(database: Database) -> None:
    """A deleted row's bytes stay in a file until they are written over. So write the files anew."""
    database.rewrite([table for table, place in PLACES.items() if not place.is_anonymous])


def finish(database: Database, numbers: list[str]) -> None:
    """After `rewrite`, empty the log, and note that these erasures have left nothing behind."""
    database.empty_log()
    with database.write() as connection:
        connection.execute(
            update(_erasures).where(_erasures.c.id.in_(numbers)).values(is_cleaned=True)
        )


def clean(database: Database) -> None:
    if numbers := uncleaned(database):
        rewrite(database)
        finish(database, numbers)


def clean_copies(database: Database, rows: Rows) -> None:
    """Carry out these erasures in each copy of the database that eegd has left in its folder."""
    folder = database.folder
    with os_errors(f"cannot clear {folder}"):
        for left in folder.glob(f"{_SCRATCH}*"):
            with contextlib.suppress(BlockingIOError, FileNotFoundError), _locked(left):
                shutil.rmtree(left)
    copies = sorted(folder.glob("before-restore-*.db"))
    if database.is_shared and (folder / "console.db").exists():  # From before a move to PostgreSQL.
        copies.append(folder / "console.db")
    for path in copies:
        try:
            with contextlib.closing(Database(folder, name=path.name)) as copy:
                with copy.write_in_turn() as connection:
                    erasing.adopt(copy, connection, rows)
                clean(copy)
        except EegdError as error:
            raise EegdError(
                f"{path.name} may still hold an erased baby; delete it: {error}"
            ) from None


@contextlib.contextmanager
def scratch(parent: Path) -> Iterator[Path]:
    """A folder for a passing copy of the database. If a kill leaves it, `clean_copies` ends it."""
    with tempfile.TemporaryDirectory(prefix=_SCRATCH, dir=parent) as folder, _locked(Path(folder)):
        yield Path(folder)


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        yield
    finally:
        os.close(descriptor)
