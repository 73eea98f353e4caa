"""One random history of a few devices, a broker and the console, on simulated time.

After every event, no baby may be cleared against what the console has been told. At the end all is
connected, and each baby's state must be the model's.
"""

import contextlib
import copy
import random
import shutil
import tempfile
import time
from datetime import date, timedelta
from pathlib import Path
from unittest import mock

import msgspec
from sqlalchemy import delete, select

from eegd.console import backup
from eegd.console.collector import handlers
from eegd.console.collector.decoding import UnreadableError
from eegd.console.collector.reconciler import Reconciler
from eegd.console.outstanding import outstanding
from eegd.console.programme import changes, register, starts
from eegd.console.storage import tables
from eegd.errors import EegdError
from eegd.telemetry.commands import Reply
from tests.console import devices as say
from tests.console.histories.device import Device
from tests.console.histories.model import EARS, Finding, Told
from tests.console.stored import arrival

EVENTS = 16
HOUR_S = 3600
IN_MEMORY = "/dev/shm" if Path("/dev/shm").is_dir() else None
_BEGINS_S = 1_780_000_000.0
_BABIES = ("A", "B")
_FAULTS = {
    "cut_link": 3, "mend_link": 2, "lose_messages": 3, "kill_broker": 2, "shuffle": 1, "repeat": 1,
    "restart_device": 1, "restart_console": 1, "set_clock": 3, "replace_card": 1, "move": 3,
    "enter": 4, "tick": 2, "write_off": 1, "forge": 0.5, "catch_up": 1,
}  # fmt: skip
"""How often each is drawn. A history has only some of them, so that those meet often."""


def run(seed, database, kind=None):
    """Play the history of this seed on the database, which is emptied. Returns its events."""
    with tempfile.TemporaryDirectory(dir=IN_MEMORY) as folder:
        history = (kind or History)(random.Random(seed), database, Path(folder))
        with mock.patch.object(time, "time", lambda: history.now_s):
            try:
                history.play()
            except AssertionError as error:
                error.add_note(f"seed {seed}:\n" + "\n".join(history.log))
                raise
    return history.log


class History:
    def __init__(self, rng, database, folder):
        self.rng, self.database, self.folder = rng, database, folder
        self.now_s, self.log = _BEGINS_S, []
        self.babies = _BABIES[: rng.choice([1, 2, 2])]
        self.devices = [Device(name, folder, self) for name in "xyz"[: rng.choice([2, 2, 3])]]
        self.broker = []
        """Messages on their way to the console, each with its device's name."""
        self.forms = {}
        """Details pages that were opened and are still to be saved, by baby."""
        self.backed_up = None
        self.cards_at_start = {}
        """For each start, the card that the console had last heard in its device."""
        self.odds = [rng.choice([2, 6]), rng.choice([0, 1, 2]), rng.choice([0, 1, 4])]
        """Of an ear's pass, refer and incomplete."""
        self.lose_database()

    def play(self):
        weights = {name: own for name, own in _FAULTS.items() if self.rng.random() < 0.4}
        weights |= {"screen": 5, "finish_ear": 1, "deliver": 3}
        if self.rng.random() < 0.06:
            weights |= {"back_up": 3, "restore": 3, "move": 4}
        if self.rng.random() < 0.08:
            weights["lose_database"] = 1
        if self.rng.random() < 0.5:
            self.log.append("the console meets its devices: ")
            self.catch_up(loss=0)
        for name in sorted(weights.keys() & {"set_clock", "cut_link"}):
            self.log.append(f"from the start, {name}: ")
            getattr(self, name)(self.rng.choice(self.devices), None)
        for name in self.rng.choices(list(weights), list(weights.values()), k=EVENTS):
            self.wait(self.rng.uniform(1, self.rng.choice([9, 60, 2 * HOUR_S, 30 * HOUR_S])))
            self.log.append(f"{self.now_s - _BEGINS_S:8.0f} s {name}: ")
            getattr(self, name)(self.rng.choice(self.devices), self.rng.choice(self.babies))
            self.check_no_false_clearance()
        self.connect_all()
        self.check_final_states()

    def wait(self, seconds):
        """Let time pass. No test outlasts a long wait."""
        for device in self.devices if seconds > 600 else ():
            while device.running:
                self.finish_ear(device, None)
        self.now_s += seconds

    # What must hold.

    def states(self):
        with self.database.read() as connection:
            return dict(connection.execute(select(*tables.babies.c["patient", "state"])).all())

    def check_no_false_clearance(self):
        for baby, state in self.states().items():
            reasons = self.told.why_not_cleared(baby)
            assert not (state == "cleared" and reasons), f"{baby} is cleared despite {reasons}"

    def check_final_states(self):
        for device in self.devices:
            for own in device.tries:
                is_whole = len(self.told.ears.get(own, ())) == len(EARS)
                assert is_whole or own.card != device.card, f"{own.test_id} never arrived"
        for baby in self.states():
            while (record := self.record(baby)).standing.missing:
                missing = record.standing.missing[0]
                assert self.is_gone(missing), f"{baby} still waits for {missing}"
                self.write_off(None, baby)
            stored, allowed = self.states()[baby], self.told.final_states(baby)
            assert stored == record.standing.state, f"{baby} is listed as {stored}"
            assert stored in allowed, f"{baby} is {stored}, and should be one of {allowed}"
        self.check_no_false_clearance()
        assert {self.told.owner(own) for own in self.told.ears} <= self.states().keys()

    # Screens.

    def screen(self, device, baby):
        if any(each.running and each.running.patient == baby for each in self.devices):
            return
        own = device.begin(baby) if self.rng.random() < 0.5 else self.start(device, baby)
        self.note(device.name, baby, own and own.test_id)
        for _ in range(self.rng.choice([0, 1, 2, 2, 2, 2]) if own else 0):
            self.finish_ear(device, baby)
        if self.rng.random() < 0.6:
            self.deliver()

    def start(self, device, baby):
        """The console starts a screen. The command, or its reply, may be lost."""
        asked = starts.StartedTest(
            device=device.name, command_id=f"c{len(self.log)}", protocol="newborn", ear="both",
            patient=baby, simulated=False, actor="ann", at_s=self.now_s, command_s=device.wall_s,
        )  # fmt: skip
        try:
            starts.begin(self.database, asked)
        except EegdError:
            return None
        visit = [
            own
            for own in self.told.named
            if self.told.owner(own) == baby and own.at_s > self.now_s - 12 * HOUR_S
        ]
        assert sum(not own.was_cut_short for own in visit) < 2, "a third try in one visit"
        self.cards_at_start[asked.command_id] = self.cards_heard.get(device.name)
        is_heard = device.is_linked and self.rng.random() < 0.9
        own = device.begin(baby) if is_heard else None
        reply = Reply(id=asked.command_id, ok=bool(own), test_id=own and own.test_id)
        self.told.starts |= {own} - {None}
        if is_heard and self.rng.random() < 0.8:
            self.note("started")
            starts.take_reply(self.database, device.name, reply)
            self.told.named |= {own} - {None}
        else:
            self.note("unanswered")
            starts.give_up_waiting(self.database, asked)
            if is_heard:
                device.publish(reply)
        return own

    def finish_ear(self, device, _baby):
        if device.running:
            self.now_s += self.rng.uniform(10, 100)
            (outcome,) = self.rng.choices(["pass", "refer", "incomplete"], self.odds)
            self.note(device.name, outcome)
            device.finish_ear(outcome, self.rng.choice(EARS))

    # The network.

    def send(self):
        for device in self.devices:
            if device.is_linked:
                self.broker += [(device.name, envelope) for envelope in device.outbox]
                device.outbox.clear()

    def deliver(self, *_):
        """The console takes what the broker has, a message at a time."""
        self.send()
        self.now_s += 0.01
        while self.broker:
            name, envelope = self.broker.pop(0)
            topic = f"eegd/{name}/{envelope.topic}"
            self.take(handlers.decode(topic, envelope.payload, self.now_s))

    def take(self, received):
        message = received.message
        if message.topic == "verdict":
            self.note(f"[{message.test_id} {message.ear}]")
            handlers.store(self.database, [received])
            self.learn(message.test_id, message.ear)
            self.check_no_false_clearance()
        elif message.topic == "health" or message.inventory:
            self.reconciler.take(received)
        else:
            starts.take_reply(self.database, received.device, message)

    def cut_link(self, device, _baby):
        self.note(device.name)
        device.is_linked = False

    def mend_link(self, device, _baby):
        self.note(device.name)
        device.is_linked = True

    def lose_messages(self, *_):
        self.send()
        self.broker = [each for each in self.broker if self.rng.random() < 0.5]

    def kill_broker(self, *_):
        self.send()
        self.broker.clear()

    def shuffle(self, *_):
        self.send()
        self.rng.shuffle(self.broker)

    def repeat(self, *_):
        self.send()
        self.broker += [each for each in self.broker if self.rng.random() < 0.5]

    def forge(self, _device, baby):
        """A dashboard's login publishes a pass, as an old ACL lets it."""
        with contextlib.suppress(UnreadableError):
            passes = [say.verdict("forged", ear, "pass", baby) for ear in EARS]
            handlers.store(self.database, [arrival("dashboard", e, self.now_s) for e in passes])

    def catch_up(self, *_, loss=0.2):
        """Each device says what it holds, and answers the console. Returns whether it was asked."""
        was_asked = False
        for device in self.devices:
            device.say_what_it_holds()
            self.cards_heard |= {device.name: device.card} if device.is_linked else {}
        self.deliver()
        self.now_s += 3
        while (requests := self.reconciler.step(self.now_s)) or self.reconciler.is_busy(self.now_s):
            was_asked |= bool(requests)
            for name, request in requests:
                if (device := self.device(name)).is_linked and self.rng.random() >= loss:
                    device.answer(request)
            self.deliver()
        with self.database.read() as connection:
            for test_id, ear in connection.execute(select(*tables.results.c["test_id", "part"])):
                self.learn(test_id, ear)
        return was_asked

    def connect_all(self):
        self.log.append("all is connected: ")
        for device in self.devices:
            device.is_linked = True
        self.wait(601)
        for _ in range(5):
            self.now_s += 130
            was_asked = self.catch_up(loss=0)
            with self.database.read() as connection:
                is_waiting = starts.unanswered(connection) and was_asked
            if not (outstanding(self.database) or is_waiting):
                return

    # Devices and the console.

    def restart_device(self, device, _baby):
        self.note(device.name)
        device.restart()

    def replace_card(self, device, _baby):
        self.note(device.name)
        device.replace_card()

    def set_clock(self, device, _baby):
        errors_s = [
            0,
            -3 * 365 * 24 * HOUR_S,
            -self.rng.uniform(60, 9e4),
            self.rng.uniform(60, 9e4),
        ]
        device.clock_error_s = self.rng.choice(errors_s)
        self.note(device.name, f"{device.clock_error_s:+.0f} s")

    def restart_console(self, *_):
        self.reconciler = Reconciler(self.database)

    def lose_database(self, *_):
        with self.database.write(durable=False) as connection:
            for table in tables.METADATA.tables.values():
                connection.execute(delete(table))
        self.told, self.forms, self.cards_heard = Told(), {}, {}
        self.restart_console()

    def back_up(self, *_):
        if self.backed_up is None and self.told.ears:
            backup.back_up(self.database, self.folder / "backup.db")
            self.backed_up = copy.deepcopy(self.told)

    def restore(self, *_):
        if self.backed_up and self.backed_up != self.told:
            old, self.forms, self.cards_heard, self.cards_at_start = self.told, {}, {}, {}
            backup.restore(self.database, self.folder / "backup.db", self.folder / "undo.db")
            self.told = self.backed_up.restored_over(old)
            if self.told.moves != old.moves:  # The database that was rebuilt lacked a move.
                self.told.may_be_referred |= set(self.babies)
            self.backed_up = None
            shutil.move(self.folder / "backup.db", self.folder / "undo.db")

    # People.

    def move(self, _device, baby):
        """Move a test that can have been this baby's, as no other ran at the same time."""
        tries = [own for device in self.devices for own in device.tries]
        alone = [
            own
            for own in self.told.ears
            if sum(e.at_s < own.ended_s and own.at_s < e.ended_s for e in tries) == 1
            and own.ended_s <= self.now_s
        ]
        if others := [own for own in alone if self.told.owner(own) != baby]:
            own = self.rng.choice(others)
            self.note(own.test_id, "to", baby)
            changes.move(
                self.database, changes.Move([(own.device, own.test_id)], baby, "why", "bo")
            )
            self.told.moves[own] = (baby, self.now_s)

    def enter(self, _device, baby):
        kind = self.rng.choice(["hearing-loss", "normal-hearing", "intervention"])
        day = date.fromtimestamp(self.now_s) - timedelta(self.rng.choice([0, 0, 2, 90]))
        with contextlib.suppress(EegdError):  # Intervention needs a hearing loss.
            record = changes.open_record(self.database, baby, simulated=False)
            entry = changes.NewEntry(kind, day, "why", "bo")
            changes.add_entry(self.database, record.id, entry, changes.results_mark(record))
            self.told.findings.append((baby, Finding(day, self.now_s, kind)))
            self.note(baby, kind, day)

    def tick(self, _device, baby):
        """Someone ticks a risk, and someone else may have that page open, to save it later."""
        record = changes.open_record(self.database, baby, simulated=False)
        seen = self.forms.pop(baby, None) or record
        self.forms |= {baby: record} if self.rng.random() < 0.5 else {}
        tick, change = self.rng.choice(
            [
                ("intensive care", {"intensive_care": True}),
                ("cmv", {"risks": ("cmv",)}),
                ("phone", {"contact": str(self.now_s)}),
            ]
        )
        typed = msgspec.structs.replace(seen.record.details, **change)
        with contextlib.suppress(changes.StaleError):
            mark = changes.details_mark(seen.record.details)
            changes.set_details(self.database, record.id, typed, mark, "bo")
            self.told.ticks.add((baby, tick))
            self.note(baby, tick)

    def write_off(self, _device, baby):
        record = self.record(baby)
        for missing in record.standing.missing if record else ():
            if self.is_gone(missing):
                mark = changes.results_mark(record)
                changes.write_off(self.database, record.id, missing.key, "gone", "bo", mark)
                self.told.write_offs.append(baby)
                self.note(baby, missing.key)
                return

    # Looking things up.

    def is_gone(self, missing):
        """Whether a try that the console waits for may be on a card that it will never hear."""
        device = self.device(missing.device)
        if any(name == device.name for name, _ in self.broker):
            return False
        if missing.known_by == "unanswered":
            return self.cards_at_start.get(missing.name) != device.card
        return any(own.test_id == missing.name and own.card != device.card for own in device.tries)

    def learn(self, test_id, ear):
        for own in (each for device in self.devices for each in device.tries):
            if own.test_id == test_id:
                self.told.ears.setdefault(own, {}).setdefault(ear, self.now_s)

    def record(self, baby):
        return register.baby_called(self.database, baby, simulated=False)

    def device(self, name):
        return next(each for each in self.devices if each.name == name)

    def note(self, *words):
        self.log[-1] += " ".join(map(str, words)) + " "
