"""Erases one baby among many: how long that takes, and which of the database's files still name it.

It also times the console's regular look at which devices of a large fleet have yet to confirm.

python -m tests.benchmarks.console_erasure [BABIES]
"""

import contextlib
import sys
import tempfile
import time
from pathlib import Path

from sqlalchemy import insert

from eegd.console.erasure import cleaning, progress
from eegd.console.erasure.export import Export
from eegd.console.erasure.subject import subject_of
from eegd.console.storage import tables
from eegd.console.storage.database import Database
from tests.benchmarks.console_babies import fill
from tests.console.erasure import traces, ward
from tests.console.servers import Postgres

DEVICES, EARLIER_ERASURES = 10_000, 20


def export(database):
    with database.snapshot() as connection:
        Export(connection, subject_of(connection, [traces.ID])).write(database.folder, b"").close()


def time_a_look(database):
    """Every device has confirmed the earlier erasures, and none the last."""
    devices = [f"cot-{number}" for number in range(DEVICES)]
    with database.write() as connection:
        (last,) = connection.execute(tables.erasures.select()).mappings()
        item = {"item": "t1", "erasure": last["id"], "fate": "erased"}
        connection.execute(insert(tables.erased_items), [item | {"device": e} for e in devices])
        for number in range(EARLIER_ERASURES):
            connection.execute(insert(tables.erasures), {**last, "id": str(number)})
            word = {"erasure": str(number), "answer": "erased", "detail": "", "at_s": 0}
            answers = [word | {"device": each} for each in devices]
            connection.execute(insert(tables.erasure_answers), answers)
    with database.read() as connection:
        began_s = time.perf_counter()
        waiting, _ = progress.unconfirmed(connection), progress.owing(connection)
    print(f"  a look at {len(waiting)} devices: {time.perf_counter() - began_s:.2f} s", flush=True)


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
        time_a_look(database)


def main(babies=20_000):
    with tempfile.TemporaryDirectory() as folder:
        measure(Path(folder), Path(folder), None, babies)
    with tempfile.TemporaryDirectory() as folder, contextlib.closing(Postgres()) as server:
        measure(Path(folder), server._folder, server.new_database(), babies)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
