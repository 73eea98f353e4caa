"""A real broker, a real daemon on simulated hardware, and one console or two."""

import contextlib
import time

import pytest

from eegd.console.backup import back_up, restore
from eegd.console.running import running
from eegd.console.settings import Settings
from eegd.console.storage import tables
from eegd.console.storage.database import Database
from eegd.telemetry.broker import parse_broker
from hil.servers import wait_for
from tests.console.devices import Cot, LateClock, RealDaemon
from tests.console.erasure import traces
from tests.console.erasure.traces import ID, NAME
from tests.console.erasure.ward import TWIN
from tests.console.servers import BEARER, TOKEN, Client
from tests.console.web.forms import hidden_fields


def until(condition):
    """Each look draws a page, so it rests between two."""
    return wait_for(lambda: condition() or time.sleep(0.25))


class Hospital:
    def __init__(self, folder, broker, database_url):
        self.folder, self.broker, self.password = folder, broker, None
        self.database_url = database_url
        self.running = contextlib.ExitStack()

    def start(self):
        """A console, a screener and a monitor."""
        self.running.close()
        self.admin = self.console("console")
        self.cot = self.open(RealDaemon(self.folder, self.broker.url, "cot", clock=LateClock(0)))
        self.bed = self.open(RealDaemon(self.folder, self.broker.url, "bed", head=Cot()))
        self.bed.speed = 1

    def open(self, part):
        return self.running.enter_context(contextlib.closing(part))

    def console(self, name):
        usual = {"broker": parse_broker(self.broker.url), "database_url": self.database_url}
        own = self.running.enter_context(
            running(Settings(data=self.folder / name, token=TOKEN, **usual))
        )
        client = self.open(Client(own.url))
        self.password = self.password or own.first_password
        client.log_in("admin", self.password)
        return client

    def database(self):
        return contextlib.closing(Database(self.folder / "console", self.database_url))

    def screen(self, patient):
        """It is stopped early, which leaves two verdicts and a recording."""
        form = {"device": "cot", "patient": patient, "protocol": "newborn", "ear": "both"}
        started = until(lambda: self.admin.post("/screening", data=form).headers.get("location"))
        test_id = started.rpartition("=")[2]
        until(lambda: list(self.folder.glob(f"cot/recordings/*{test_id}*")))
        until(lambda: self.admin.post(started) and self.patients().count(patient) == 2)

    def patients(self):
        return [each["patient"] for each in self.admin.verdicts()]

    def monitor(self, patient):
        """The monitor runs fast until its first trend has come."""
        form = {"device": "bed", "action": "admit", "patient": patient}
        until(lambda: self.admin.post("/bedside", data=form).status_code < 400)
        self.bed.speed = 30
        until(
            lambda: (
                "bed" in (text := self.admin.text_of("/periods", patient=patient))
                and " none" not in text
            )
        )
        self.bed.speed = 1

    def files(self, *folders):
        return {f"{own}/{path}" for own in folders for path in traces.in_files(self.folder / own)}


@pytest.mark.slow
def test_no_trace_is_left_and_it_stays_so_after_restarts_and_a_restore(
    tmp_path, broker, database_url
):
    hospital = Hospital(tmp_path, broker, database_url)

    def left():
        return hospital.files("console", "second", "cot", "bed") | set(
            traces.in_dump(database_url) if database_url else ()
        )

    def twins():
        files = {path.name for path in tmp_path.glob("cot/verdicts/*") if TWIN in path.read_text()}
        return (
            files,
            hospital.admin.verdicts()[-2:],
            "bed" in hospital.admin.text_of("/periods", patient=TWIN),
        )

    with hospital.running:
        hospital.start()
        births = f"id,name\n{ID},{NAME}\n{TWIN},Rupert Marlowe\n"
        hospital.admin.post(
            "/api/births?simulated=yes",
            content=births,
            headers=BEARER | {"Content-Type": "text/csv"},
        )
        hospital.monitor(ID)
        for patient in (ID, TWIN):
            hospital.screen(patient)
        hospital.monitor(TWIN)
        with hospital.database() as database:
            back_up(database, tmp_path / "before.db")
        held = {path.partition("/")[2].partition("/")[0] for path in hospital.files("cot", "bed")}
        assert {"verdicts", "recordings", "journal"} <= held
        before, recorded = twins(), set(tmp_path.glob("bed/continuous/*"))

        admin = hospital.console("second") if database_url else hospital.admin
        page = admin.post("/erasures/find", data={"whose": ID}, follow_redirects=True)
        form = hidden_fields(page.text, 'id="erase"') | {"typed": ID}
        done = admin.post(page.url, data=form).headers["location"]
        until(lambda: admin.get(done).text.count("it has confirmed") == 2)
        until(lambda: "The baby is erased" in admin.get(done).text)
        assert (left(), twins()) == (set(), before)
        assert recorded - set(tmp_path.glob("bed/continuous/*"))
        until(lambda: done[-16:] in (tmp_path / "console/erasures.json").read_text())

        hospital.running.close()
        with hospital.database() as database:
            restore(database, tmp_path / "before.db", database.folder / "before-restore-1.db")
        hospital.start()
        hospital.screen("next")
        with hospital.database() as database:
            ledgers = tables.ledgers
            until(
                lambda: not any(row["since_s"] for row in traces.rows(database, ledgers)["ledgers"])
            )
        assert left() == set()
        assert hospital.patients() == [TWIN, TWIN, "next", "next"]
        assert "not confirmed" not in hospital.admin.get(done).text
