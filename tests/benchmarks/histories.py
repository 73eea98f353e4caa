"""Plays random histories of devices, a broker and the console, and then again without each mend.

python -m tests.benchmarks.histories [HISTORIES] [FIRST_SEED]
"""

import contextlib
import sys
import tempfile
import time
from itertools import chain
from pathlib import Path

from eegd.console.storage.database import Database
from tests.console.histories import history
from tests.console.histories.erasures import ErasingHistory
from tests.console.histories.faults import FAULTS


def failures(database, seeds, kind=None):
    for seed in seeds:
        try:
            history.run(seed, database, kind)
        except AssertionError as error:
            yield seed, error


def main(count=10_000, first=1_000_000):
    seeds = range(first, first + count)
    with (
        tempfile.TemporaryDirectory(dir=history.IN_MEMORY) as folder,
        contextlib.closing(Database(Path(folder))) as database,
    ):
        for fault, taken_out in FAULTS.items():
            with taken_out:
                seed, error = next(failures(database, seeds), (None, None))
            found = f"found in history {seed - first + 1}: {error}" if error else "NOT FOUND"
            print(f"If {fault}: {found}", flush=True)
        began_s, failed = time.process_time(), 0
        erasing = range(seeds.stop, seeds.stop + count // 10)
        for _, error in chain(
            failures(database, seeds), failures(database, erasing, ErasingHistory)
        ):
            failed += 1
            print(error, *error.__notes__, sep="\n", flush=True)
    spent_s = time.process_time() - began_s
    print(f"{failed} of {count} + {len(erasing)} histories failed, in {spent_s:.0f} s of CPU")
    return failed


if __name__ == "__main__":
    sys.exit(bool(main(*map(int, sys.argv[1:]))))
