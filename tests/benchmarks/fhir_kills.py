"""Sends screens to Medplum's FHIR server, while the console is killed and the server cut off.

python -m tests.benchmarks.fhir_kills [SCREENS]. Some are moved to another id. Medplum reads all
that it holds for each search, so its time grows with the square of the screens.
"""

import contextlib
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

from eegd.console.programme import changes
from eegd.console.storage.database import Database
from hil.servers import Mosquitto, wait_for
from tests.console.exchange.gateway import Gateway
from tests.console.servers import ConsoleProcess
from tests.console.stored import screen
from tests.medplum import Medplum

KILLS = 10


def run(folder, broker, medplum, count):
    gateway, owners = Gateway(medplum), {}

    def start():
        console = ConsoleProcess(folder / "console", broker.url, "--fhir-to", gateway.url)
        assert console.client
        return console

    def wait_for_requests(more):
        enough = len(gateway.asked) + more
        wait_for(lambda: len(gateway.asked) >= enough, 120)

    console = start()
    try:
        with contextlib.closing(Database(folder / "console")) as database:
            for _ in range(KILLS):
                for test_id in list(owners)[-count // KILLS :: 5]:
                    owners[test_id] += "m"
                    move = changes.Move([("cot", test_id)], owners[test_id], "a slip", "ann")
                    changes.move(database, move)
                for number in range(len(owners), len(owners) + count // KILLS):
                    owners[screen(database, f"B{number}", "pass", "pass")] = f"B{number}"
                wait_for_requests(count // KILLS)
                gateway.close()
                time.sleep(0.3)
                gateway = Gateway(medplum, port=gateway.port)
                wait_for_requests(count // KILLS)
                console.process.kill()
                console.close()
                console = start()
        waiting = 'eegd_outgoing_results{destination="fhir",state="waiting"}'
        wait_for(lambda: time.sleep(1) or not console.client.metric(waiting), 600)
    finally:
        console.close()
        gateway.close()
    return owners


def main(count=100):
    with tempfile.TemporaryDirectory() as folder, contextlib.closing(Medplum()) as medplum:
        broker = Mosquitto(Path(folder))
        try:
            owners = run(Path(folder), broker, medplum, count)
        finally:
            broker.stop()
        ids = {f"Patient/{e['id']}": e["identifier"][0]["value"] for e in medplum.every("Patient")}
        ears = medplum.every("Observation")
    standing = Counter(
        (each["identifier"][0]["value"], ids[each["subject"]["reference"]])
        for each in ears
        if each["status"] != "entered-in-error"
    )
    wanted = {(f"{test}.{ear}", own) for test, own in owners.items() for ear in ("left", "right")}
    print(f"{len(owners)} screens, {sum(own.endswith('m') for own in owners.values())} moved")
    print(f"ears lost: {len(wanted - standing.keys())}")
    print(f"ears filed twice: {standing.total() - len(standing)}")
    print(f"ears with the wrong baby: {len(standing.keys() - wanted)}")
    print(f"ears withdrawn: {len(ears) - standing.total()}")
    print(f"Patients doubled: {len(ids) - len(set(ids.values()))}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
