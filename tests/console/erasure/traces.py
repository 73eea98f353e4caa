"""Erases a baby, and looks for what is left: in a database's rows, and in a folder's bytes."""

import contextlib
import gzip
import shutil
import subprocess
import zlib
from pathlib import Path

from sqlalchemy import select

from eegd.console.erasure import erasing
from eegd.console.erasure.subject import subject_of
from eegd.console.storage import tables

ID, NAME, PHONE = "QX-48213", "Zelda Quixote", "0770 090 0461"
WORDS = (ID, "qx48213", "zelda", "quixote", PHONE)
"""Among them are the keys that ids and names are searched by."""


def erase(database, patient=ID):
    with database.read() as connection:
        mark = subject_of(connection, [patient]).mark
    return erasing.erase(database, patient, mark, "boss")


def rows(database, *wanted):
    with database.read() as connection:
        return {
            table.name: [
                row._asdict()
                for row in connection.execute(select(table).order_by(*table.primary_key))
            ]
            for table in wanted or tables.METADATA.tables.values()
        }


def _named(text):
    text = text.lower()
    return [word for word in WORDS if word.lower() in text]


def in_rows(database):
    return {name: found for name, own in rows(database).items() if (found := _named(str(own)))}


def in_files(folder):
    """The files whose name or bytes hold any of the words. A gzip file is opened too."""
    found = {}
    for path in filter(Path.is_file, folder.rglob("*")):
        with contextlib.suppress(FileNotFoundError):
            content = _read(path)
            if content.startswith(b"\x1f\x8b"):
                with contextlib.suppress(EOFError, zlib.error), gzip.open(path) as file:
                    while line := file.readline():
                        content += line
            if words := _named(path.name + content.decode("latin-1")):
                found[str(path.relative_to(folder))] = words
    return found


def in_dump(url):
    dump = subprocess.run(
        [shutil.which("pg_dump"), url], check=True, capture_output=True, text=True
    )
    assert "erased_ids" in dump.stdout
    return _named(dump.stdout)


def _read(path):
    """To close a database's file would end this process's locks on it, so another one reads it."""
    if ".db" not in path.name:
        return path.read_bytes()
    return subprocess.run(["cat", path], capture_output=True, check=False).stdout
