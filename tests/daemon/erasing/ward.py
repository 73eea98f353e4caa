"""Fills a real daemon's data folder with patients, and searches it as a thief would."""

import json
import secrets
import zlib

import numpy as np

from eegd.daemon.exam import tries
from eegd.simulation.newborn import Newborn
from eegd.telemetry.erasing import digest_of
from hil.servers import wait_for
from tests.rigless import QUIET_DEAF, QUIET_HEARING

KEY = "5e" * 16


def unzipped(data):
    """All that can be got out of gzip members, even of one that is cut off."""
    text = b""
    while data:
        member = zlib.decompressobj(wbits=31)
        text += member.decompress(data)
        data = member.unused_data
    return text


def places_of(folder, *needles):
    """The files whose name or bytes hold one of these."""
    places = set()
    for path in filter(lambda path: path.is_file(), folder.rglob("*")):
        data = path.read_bytes()
        data += path.name.encode() + (unzipped(data) if ".gz" in path.name else b"")
        if any(needle.encode() in data for needle in needles):
            places.add(str(path.relative_to(folder)))
    return places


def traces_of(folder, patient):
    """Where the id is, as text, as JSON or as a hash that a guess could be checked against."""
    as_json = [json.dumps(patient, ensure_ascii=own)[1:-1] for own in (True, False)]
    hashes = tries._name(patient).removeprefix("tries/"), tries._whose(patient)
    return places_of(folder, patient, *as_json, *hashes, KEY)


class Ward:
    """The harness, with short ways to use a device and to give it orders."""

    def __init__(self, harness):
        self.harness, self.folder = harness, harness.folder

    def start(self, flags=None, is_connected=True):
        ears = {"left": QUIET_HEARING, "right": QUIET_DEAF}
        self.flags = {"newborn.tries": 5} | (flags or {})
        self.harness.start(self.flags, Newborn(ears, 48_000.0, np.random.default_rng(0)))
        if not is_connected:
            self.harness.daemon.publisher.link.connected = False
        return self

    def restart(self, off_s=1, flags=None):
        """The wall clock goes on from where it was."""
        wall_s = self.harness.clock.wall_s()
        self.start(self.flags | (flags or {}))
        self.harness.clock._started_s = wall_s + off_s - self.harness.clock.now_s
        self.harness.run(1)

    def ask(self, **fields):
        """The reply to a command from the local socket, so that the broker may be away."""
        replies, daemon = [], self.harness.daemon

        class Client:
            closed = False

            def send(self, _topic, payload):
                replies.append(json.loads(payload))

        usual = {"id": secrets.token_hex(4), "time": self.harness.clock.wall_s()}
        daemon.answer(json.dumps(usual | fields).encode(), Client())
        wait_for(lambda: replies or daemon.step())
        return replies[0]

    def do(self, action, **fields):
        reply = self.ask(action=action, **fields)
        assert reply["ok"], reply
        return reply

    def screen(self, patient):
        """A screen that is stopped once it counts as a try. Returns its id."""
        test_id = self.do("start", protocol="newborn", patient=patient)["test_id"]
        self.harness.run_until(lambda: self.harness.examiner.run.state != "electrodes")
        self.do("stop")
        self.harness.run_until(lambda: test_id in self.tests)
        self.harness.run(1)
        return test_id

    def monitor(self, patient, note="fed"):
        """Admit a patient, and note something. Returns the period's id."""
        self.do("admit", patient=patient)
        self.harness.run(1)
        self.do("mark", mark="note", text=note)
        self.harness.run(2)
        return self.harness.status()["period"]

    def order(self, *patients, age_s=0, **fields):
        ordered = self.harness.clock.wall_s() - age_s
        digests = [digest_of(KEY, patient) for patient in patients]
        usual = {"erasure": secrets.token_hex(8), "ordered": ordered, "key": KEY, "seal": "s"}
        return {"action": "erase", "age_s": age_s, "order": usual | {"digests": digests} | fields}

    def erase(self, *patients, **fields):
        return self.do(**self.order(*patients, **fields))["receipts"][0]

    def inventory(self, **fields):
        self.harness.clock.now_s += 0.25
        return self.do("resend", **fields)["inventory"]

    @property
    def tests(self):
        return {path.name.partition(".")[0] for path in self.folder.glob("verdicts/*.right.json")}

    def files_of(self, name):
        return {path: path.read_bytes() for path in self.folder.glob(f"*/{name}.*")}
