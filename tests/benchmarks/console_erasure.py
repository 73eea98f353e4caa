"""Erases one baby among many: how long that takes, and which of the database's files still name it.

python -m tests.benchmarks.console_erasure [BABIES]
"""

import contextlib
import sys
import tempfile
import time
from pathlib import Path

from eegd.console.erasure import cleaning
from eegd.console.erasure.export import Export
from eegd.console.erasure.subject import subject_of
from eegd.console.storage.database import Database
from tests.benchmarks.console_babies import fill
from tests.console.erasure import traces, ward
from tests.console.servers import Postgres


def export(database):
    with database.snapshot() as connection:
        Export(connection, subject_of(connection, [traces.ID])).write(database.folder, b"").close()


def measure(folder, files, url, babies):
    with contextlib.closing(Database(folder, url)) as database:
        fill(database, babies)
        ward.fill(database)
        print("PostgreSQL" if url else f"SQLite, {(folder / 'console.db').stat().st_size >> 20} MB")
        for name, work in ("export", export), ("erase", traces.erase), ("rewrite", cleaning.clean):
            began_s = time.perf_counter()
            work(database)
            print(f"  {name}: {time.perf_counter() - began_s:.2f} s", flush=True)
        if url:
            with database.read() as connection:
                connection.exec_driver_sql("CHECKPOINT")
        print(f"  files that name the baby: {sorted(traces.in_files(files))}", flush=True)


def main(babies=20_000):
    with tempfile.TemporaryDirectory() as folder:
        measure(Path(folder), Path(folder), None, babies)
    with tempfile.TemporaryDirectory() as folder, contextlib.closing(Postgres()) as server:
        measure(Path(folder), server._folder, server.new_database(), babies)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
