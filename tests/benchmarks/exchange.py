"""Births come in and results go out, while the console and the receiver are killed at random.

Usage: python -m tests.benchmarks.exchange [BABIES KILLS [postgresql]]
"""

import contextlib
import json
import os
import random
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from pathlib import Path

from sqlalchemy import select

from eegd.console.exchange.feed import inbox
from eegd.console.exchange.results import backlog
from eegd.console.programme.register import details_of
from eegd.console.storage import tables
from eegd.console.storage.database import Database
from hil.servers import Mosquitto, free_port, wait_for
from tests.benchmarks.console_load import cpu_s
from tests.console import devices as say
from tests.console.exchange.hospital import Sender, adt, code_of
from tests.console.exchange.receiver import Chart, Oru
from tests.console.servers import ConsoleProcess, Postgres

_KINDS = ["pass pass pass"] * 8 + ["refer refer pass", "incomplete pass incomplete"]
_AHEAD = 300
"""Births and screens run so far ahead of the results, so that every kill finds all three moving."""


class Crossing:
    """The real console between a hospital's feed, a broker, and a receiver in its own process."""

    def __init__(self, folder, broker, database_url, babies):
        self.findings = {f"B{n:06}": _KINDS[n % len(_KINDS)] for n in range(babies)}
        self.chart, self.console_cpu_s, self.codes = Chart(), 0.0, Counter()
        self._folder, self._broker, self._journal = folder, broker, folder / "journal"
        self._journal.touch()
        self._read_bytes, self._in_port, self._out_port = 0, free_port(), free_port()
        self._flags = ["--hl7-port", self._in_port, "--hl7-to", f"127.0.0.1:{self._out_port}"]
        self._flags += ["--database", database_url] * bool(database_url)
        self._start_console()
        self._start_receiver()
        assert self._console.client.metric("eegd_console_broker_up")

    def admit_and_screen(self):
        with (
            contextlib.closing(Sender(self._in_port)) as feed,
            contextlib.closing(say.Speaker(self._broker.port)) as speaker,
        ):
            for number, (patient, finding) in enumerate(self.findings.items()):
                wait_for(lambda n=number: n < len(self.chart.filed) + _AHEAD, 300)
                self.codes[code_of(feed.deliver(adt("A01", patient, pid_5=f"N{patient}")))] += 1
                ears = dict(zip(("left", "right"), finding.split()[1:], strict=True))
                told = [
                    say.verdict(f"t{number}", ear, outcome, patient, tested_ears=tuple(ears))
                    for ear, outcome in ears.items()
                ]
                speaker.say(f"cot-{number % 20}", *told)

    def filed(self):
        """How many results the receiver has filed by now."""
        with self._journal.open("rb") as journal:
            journal.seek(self._read_bytes)
            *lines, _unfinished = journal.read().split(b"\n")
        for line in lines:
            self._read_bytes += len(line) + 1
            self.chart.take(Oru(json.loads(line)))
        return len(self.chart.filed)

    def kill_console(self):
        self._end_console()
        self._start_console()

    def kill_receiver(self):
        self._end_receiver()
        self._start_receiver()

    def close(self):
        self._end_console()
        self._end_receiver()

    def _start_console(self):
        self._console = ConsoleProcess(self._folder / "console", self._broker.url, *self._flags)

    def _start_receiver(self):
        words = ["-m", "tests.console.exchange.receiver", str(self._out_port), self._journal]
        self._receiver = subprocess.Popen([sys.executable, *words])

    def _end_console(self):
        self.console_cpu_s += cpu_s(self._console.process.pid)
        self._console.process.kill()
        self._console.close()

    def _end_receiver(self):
        self._receiver.kill()
        self._receiver.wait()
        self.filed()
        os.truncate(self._journal, self._read_bytes)  # Half a line was never acknowledged.


def cross(crossing, database, kills):
    rng, total, began_s = random.Random(1), len(crossing.findings), time.monotonic()
    deeds = rng.sample([crossing.kill_console, crossing.kill_receiver] * kills, 2 * kills)
    feeding = threading.Thread(target=crossing.admit_and_screen, daemon=True)
    feeding.start()
    for number, kill in enumerate(deeds, 1):
        due = (number - rng.random() / 2) * (total - _AHEAD) / (len(deeds) + 1)
        due = max(due, crossing.filed() + 1)
        wait_for(lambda due=due: crossing.filed() >= due, 300)
        time.sleep(rng.random() / 10)
        kill()
    wait_for(lambda: crossing.filed() >= total, 900)
    feeding.join()

    def is_settled():
        with database.read() as connection:
            own = backlog.backlog_of(connection, "hl7")
        return not (own.waiting or own.refused or own.held or own.uncompared)

    wait_for(is_settled, 300)
    crossing.filed()
    return time.monotonic() - began_s


def report(crossing, database):
    """Print what crossed, and return how many faults there were."""
    chart, findings = crossing.chart, crossing.findings
    with database.read() as connection:
        rows = connection.execute(select(*tables.babies.c["patient", "details"])).all()
    named = {row.patient for row in rows if details_of(row.details).name == f"N{row.patient}"}
    standing = {patient: finding for (patient, _), finding in chart.standing.items()}
    taken = {outcome: row.messages for outcome, row in inbox.status(database).outcomes.items()}
    faults = {
        "births lost": len(findings.keys() - named),
        "records too many": len(rows) - len(findings),
        "results lost or wrong": sum(standing.get(k) != v for k, v in findings.items()),
        "results filed twice": len(chart.filed) - len(findings),
        "repeats with other bytes": len(set(chart.heard)) - len(chart.filed),
    }
    print(f"  the feed was answered {dict(crossing.codes)}, and the console counts {taken}")
    print(f"  results that came again, under the same id: {len(chart.heard) - len(chart.filed)}")
    print("  " + ", ".join(f"{name}: {count}" for name, count in faults.items()))
    return sum(map(abs, faults.values()))


def main(babies="10000", kills="10", kind="sqlite"):
    with contextlib.ExitStack() as stack:
        folder, url = Path(stack.enter_context(tempfile.TemporaryDirectory())), None
        if kind == "postgresql":
            url = stack.enter_context(contextlib.closing(Postgres())).new_database()
        stack.callback((broker := Mosquitto(folder)).kill)
        with contextlib.closing(Crossing(folder, broker, url, int(babies))) as crossing:
            database = stack.enter_context(contextlib.closing(Database(folder / "console", url)))
            took_s = cross(crossing, database, int(kills))
        print(f"{babies} births and results on {kind}, with {kills} kills of each side:")
        print(f"  {took_s:.0f} s, with {crossing.console_cpu_s:.0f} s of the console's CPU")
        return report(crossing, database)


if __name__ == "__main__":
    sys.exit(bool(main(*sys.argv[1:])))
