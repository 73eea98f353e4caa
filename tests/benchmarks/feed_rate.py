"""How many ADT messages a second a console takes on one connection, with a large database.

python -m tests.benchmarks.feed_rate [BABIES]
"""

import contextlib
import os
import random
import sys
import tempfile
import time
from pathlib import Path

from eegd.console.storage.database import Database
from hil.servers import Mosquitto, free_port
from tests.benchmarks.console_babies import fill
from tests.benchmarks.usage import cpu_seconds
from tests.console.exchange.hospital import Sender, adt, code_of, merge
from tests.console.servers import ConsoleProcess, Postgres

MESSAGES = 1000


def feeds(babies):
    """Each message waits for the last one's answer, as an engine's does."""
    known = [f"B-{number}" for number in random.Random(0).sample(range(babies), 2 * MESSAGES)]
    numbers = range(MESSAGES)
    yield "births", [adt("A01", f"N-{number}") for number in numbers]
    yield "discharges of screened babies", [adt("A03", each) for each in known[:MESSAGES]]
    yield "adults", [adt("A08", f"A-{number}", pid_7="19800101") for number in numbers]
    yield "merges of screened babies", [merge(known[-1 - n], known[n]) for n in numbers[:200]]


def measure(folder, broker, url, babies):
    with contextlib.closing(Database(folder, url)) as database:
        fill(database, babies)
    port = free_port()
    flags = ["--hl7-port", port, *(["--database", url] if url else [])]
    with (
        contextlib.closing(ConsoleProcess(folder, broker.url, *flags)) as console,
        contextlib.closing(Sender(port)) as sender,
    ):
        console.client.get("/login")
        for name, messages in feeds(babies):
            times_s, before_s = [], cpu_seconds(console.process.pid)
            for message in messages:
                start_s = time.perf_counter()
                assert code_of(sender.send(message)) == "AA"
                times_s.append(time.perf_counter() - start_s)
            rate = f"{len(times_s) / sum(times_s):.0f} a second"
            each_ms = 1000 * (cpu_seconds(console.process.pid) - before_s) / len(messages)
            cost = f"{each_ms:.1f} ms of the console's CPU each, load {os.getloadavg()[0]:.1f}"
            print(f"  {len(messages)} {name}: {rate}, slowest {max(times_s):.2f} s, {cost}")


def main(babies=100_000):
    with tempfile.TemporaryDirectory() as name, contextlib.closing(Postgres()) as postgres:
        broker = Mosquitto(Path(name))
        try:
            for kind, url in {"SQLite": None, "PostgreSQL": postgres.new_database()}.items():
                print(f"{kind}, {babies} babies")
                measure(Path(name, kind), broker, url, babies)
        finally:
            broker.stop()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
