"""From babies' records, through the queue, to Medplum's FHIR server."""

import contextlib
import random

import pytest

from eegd.console.exchange.fhir.config import FhirConfig
from eegd.console.exchange.fhir.server import FhirServer
from eegd.console.exchange.results.report import UnreachableError
from eegd.console.exchange.results.sending import Sender
from eegd.console.programme import changes
from eegd.console.storage.database import Database
from eegd.telemetry.fhir import Systems
from hil.servers import wait_for
from tests.console import devices as say
from tests.console.exchange.gateway import MRN, Gateway, admit, filed
from tests.console.stored import screen


def move(database, test_id, patient):
    changes.move(database, changes.Move([("cot", test_id)], patient, "a slip", "ann"))


def test_a_console_waits_out_an_outage_and_takes_a_moved_pass_back(
    start_console, speaker, medplum, tmp_path
):
    medplum.clear()
    admit(medplum, "A"), admit(medplum, "B")
    (down := Gateway(medplum)).close()
    admin = start_console(fhir=FhirConfig(to=down.url, patient_system=MRN))
    for test_id, simulated in (("practice", True), ("t1", False)):
        ears = (
            say.verdict(test_id, e, "pass", "A", simulated=simulated) for e in ("left", "right")
        )
        speaker.say("cot", *ears)
    wait_for(lambda: admin.metric('eegd_outgoing_results{destination="fhir",state="waiting"}'))
    with (
        contextlib.closing(Gateway(medplum, port=down.port)),
        contextlib.closing(Database(tmp_path / "console")) as database,
    ):
        wait_for(lambda: filed(medplum) == {"A": [("final", "Pass")] * 3})
        move(database, "t1", "B")
        expected = {"A": [("entered-in-error", None)] * 3, "B": [("corrected", "Pass")] * 3}
        wait_for(lambda: filed(medplum) == expected)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_after_any_moves_and_faults_each_test_stands_once_with_its_baby(sqlite, medplum, seed):
    """The id C is one that the hospital does not know, so its tests are refused."""
    medplum.clear()
    admit(medplum, "A"), admit(medplum, "B")
    dice, owners, now_s = random.Random(seed), {}, 2e9

    def fault(asked):
        if (luck := dice.random()) < 0.1:
            return 503, ""
        return luck < 0.25 and gateway.pass_on(asked) and [b""]

    with contextlib.closing(Gateway(medplum)) as gateway:
        config = FhirConfig(to=gateway.url, patient_system=MRN)
        server = FhirServer(config, Systems.of("ours", patient=MRN))
        sender, gateway.fault = Sender(sqlite, server, lambda: now_s), fault
        for _ in range(30):
            now_s += 100
            if len(owners) < 4 and (not owners or dice.random() < 0.3):
                patient = dice.choice("ABC")
                owners[screen(sqlite, patient, "pass", dice.choice(["pass", "refer"]))] = patient
            elif dice.random() < 0.4:
                test_id = dice.choice(list(owners))
                owners[test_id] = dice.choice([e for e in "ABC" if e != owners[test_id]])
                move(sqlite, test_id, owners[test_id])
            with contextlib.suppress(UnreachableError):
                sender.compare(), sender.send_one()
        gateway.fault, now_s = lambda _asked: None, now_s + 3600
        while sender.compare() or sender.send_one():
            pass
    standing = [
        (each["identifier"][0]["value"], each["subject"]["identifier"]["value"])
        for each in medplum.every("Observation")
        if each["status"] != "entered-in-error"
    ]
    known = [(test_id, patient) for test_id, patient in owners.items() if patient != "C"]
    expected = [(f"{test}.{ear}", patient) for test, patient in known for ear in ("left", "right")]
    assert sorted(standing) == sorted(expected) != []
    assert len(medplum.every("Patient")) == 2
