"""Random histories in which a baby is erased, now and then, among all the other faults.

No test that was erased may ever be stored again. At the end no card holds one, nothing is awaited,
and no result has vanished: each is stored, or is shown as kept out.
"""

from sqlalchemy import select

from eegd.console import backup
from eegd.console.erasure import erasing, progress, tombstones
from eegd.console.erasure.orders import REPEAT_S, Orders
from eegd.console.erasure.subject import subject_of
from eegd.console.outstanding import outstanding
from eegd.console.programme import changes
from eegd.console.storage import tables
from tests.console.histories.history import HOUR_S, History

EVENTS = 20
_FAULTS = {
    "cut_link": 3, "mend_link": 2, "lose_messages": 2, "shuffle": 1, "repeat": 2, "set_clock": 3,
    "restart_device": 1, "restart_console": 1, "replace_card": 1, "move": 3, "catch_up": 1,
    "lose_database": 1, "back_up": 1, "restore": 1,
}  # fmt: skip


class ErasingHistory(History):
    def __init__(self, rng, database, folder):
        self.file = database.folder / tombstones.FILE_NAME
        self.file.unlink(missing_ok=True)
        self.erased, self.seen = set(), set()
        """The tries that must stay out, and the results that a database has held."""
        super().__init__(rng, database, folder)

    def play(self):
        weights = {name: own for name, own in _FAULTS.items() if self.rng.random() < 0.5}
        weights |= {"screen": 6, "finish_ear": 1, "deliver": 2, "erase": 3, "give_orders": 2}
        try:
            self.log.append("the console meets its devices: ")
            self.catch_up(loss=0)
            for name in self.rng.choices(list(weights), list(weights.values()), k=EVENTS):
                self.wait(self.rng.uniform(1, self.rng.choice([9, 60, 30 * HOUR_S])))
                self.log.append(f"{name}: ")
                getattr(self, name)(self.rng.choice(self.devices), self.rng.choice(self.babies))
                self.check_nothing_is_back()
            for _ in range(2):
                self.connect_all()
                while self.give_orders():
                    pass
            self.connect_all()
            self.check_nothing_is_back()
            self.check_all_is_settled()
        finally:
            self.file.unlink(missing_ok=True)

    # What must hold.

    def stored(self):
        with self.database.read() as connection:
            return set(map(tuple, connection.execute(select(*tables.results.c["test_id", "part"]))))

    def check_nothing_is_back(self):
        self.seen |= (stored := self.stored())
        back = {own.test_id for own in self.erased} & {test_id for test_id, _ in stored}
        assert not back, f"{back} came back"

    def check_no_false_clearance(self):
        """The model of the pathway knows no erasure, so this is checked in its place."""
        self.check_nothing_is_back()

    def check_all_is_settled(self):
        with self.database.read() as connection:
            assert not progress.unconfirmed(connection), "a device has not confirmed"
            flagged = {(row.test_id, row.part) for row in progress.kept_out(connection)}
            listed = set(
                map(tuple, connection.execute(select(*tables.erased_results.c["test_id", "part"])))
            )
        assert not outstanding(self.database), "results are said to be missing"
        stored = self.stored()
        for device in self.devices:
            for own in (each for each in device.tries if each.card == device.card):
                assert not (own in self.erased and device.holds(own)), (
                    f"{own.test_id} is on its card"
                )
                for result in ((own.test_id, ear) for ear in own.ears):
                    assert result in stored | listed, f"{result} has vanished"
                    is_unseen = own.ears[result[1]] == "refer" and result not in self.seen
                    assert not is_unseen or result in flagged, f"nobody is told of {result}"

    # Events.

    def erase(self, _device, baby):
        with self.database.read() as connection:
            subject = subject_of(connection, [baby])
            moves = connection.execute(select(tables.moves.c.test_id)).scalars().all()
        if subject.is_held:
            self.note(baby)
            erasing.erase(self.database, baby, subject.mark, "boss")
            self.save_file()
            for own in (each for device in self.devices for each in device.tries):
                is_named = own.patient == baby and own.test_id not in moves
                if is_named or (own.device, own.test_id) in subject.tests:
                    self.erased.add(own)
            self.now_s += 1

    def give_orders(self, *_):
        """One round of orders and answers. Returns whether anything was sent."""
        self.now_s += REPEAT_S
        for device in self.devices:
            device.say_what_it_holds()
        self.deliver()
        with self.database.read() as connection:
            owing = progress.owing(connection)
        commands = self.orders.step(sorted(owing), self.now_s)
        for name, command in commands:
            if (device := self.device(name)).is_linked:
                self.note(name, type(command).__name__)
                device.obey(command)
        self.deliver()
        self.orders.step([], self.now_s)
        self.save_file()
        return bool(commands)

    def start(self, device, baby):
        """Nor is the model's limit on tries checked here."""
        self.told.named = set()
        return super().start(device, baby)

    def take(self, received):
        message = received.message
        is_answer = message.topic == "reply" and self.orders.is_answer(message)
        if is_answer or message.topic == "health":
            self.orders.take(received)
        if not is_answer:
            super().take(received)

    def move(self, _device, baby):
        with self.database.read() as connection:
            owner = select(*tables.results.c["device", "test_id"]).join(
                tables.babies, tables.babies.c.id == tables.results.c.baby_id
            )
            others = sorted(
                map(tuple, connection.execute(owner.where(tables.babies.c.patient != baby)))
            )
        if others:
            test = self.rng.choice(others)
            self.note(test[1], "to", baby)
            changes.move(self.database, changes.Move([test], baby, "why", "bo"))

    def restart_console(self, *_):
        super().restart_console()
        self.orders = Orders(self.database)

    def lose_database(self, *_):
        if self.file.exists():
            self.save_file()
        super().lose_database()
        erasing.recall(self.database)

    def back_up(self, *_):
        if not (self.folder / "backup.db").exists():
            backup.back_up(self.database, self.folder / "backup.db")

    def restore(self, *_):
        if (self.folder / "backup.db").exists():
            backup.restore(self.database, self.folder / "backup.db", self.folder / "undo.db")

    def save_file(self):
        with self.database.read() as connection:
            tombstones.write_file(self.database.folder, tombstones.read(connection))
