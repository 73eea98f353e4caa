"""The queue of results, through outages, refusals, restores and random histories."""

import contextlib
import random
import threading
import time

import pytest
from sqlalchemy import select

from eegd.console import backup
from eegd.console.erasure.erasing import erase
from eegd.console.erasure.subject import subject_of
from eegd.console.exchange.results import backlog, queue
from eegd.console.operation.revocation import revoke
from eegd.console.programme import changes, merging, register
from eegd.console.programme.record import Details
from eegd.console.storage import tables
from eegd.console.storage.database import Database
from eegd.errors import EegdError
from tests.console.exchange.wards import Hospital, move
from tests.console.stored import place, screen, set_details


@pytest.fixture
def hospital(sqlite):
    return Hospital(sqlite)


def counts(database):
    with database.read() as connection:
        own = backlog.backlog_of(connection, "hl7")
    return own.waiting, own.refused


def test_an_unanswered_message_is_sent_again_as_it_was_even_after_a_restart(sqlite, hospital):
    screen(sqlite, "A", "pass", "pass")
    hospital.mood = "lose the answer"
    hospital.work(most=2)
    set_details(sqlite, "A", Details(name="Ada"))
    restarted = Hospital(sqlite, hospital.chart, facility="another")
    assert restarted.work(after_s=1) == ["A F pass pass pass"]
    assert [*hospital.tried, *restarted.tried] == [hospital.tried[0]] * 3
    assert counts(sqlite) == (0, 0)


def test_a_test_that_is_moved_during_an_outage_never_reaches_the_wrong_baby(sqlite, hospital):
    hospital.mood = "down"
    test_id = screen(sqlite, "A", "pass", "pass")
    hospital.work(most=2)
    move(sqlite, test_id, "B")
    hospital.mood = "accept"
    assert not hospital.sender.send_one()
    assert hospital.work() == ["B F pass pass pass"]


def test_a_withdrawal_waits_for_the_message_that_may_still_be_on_its_way(sqlite, hospital):
    test_id = screen(sqlite, "A", "pass", "pass")
    hospital.mood = "delay"
    hospital.work(most=1)
    move(sqlite, test_id, "B")
    hospital.work(most=3)
    assert {each.gist for each in hospital.tried} == {"A F pass pass pass"}
    hospital.mood = "accept"
    hospital.work()
    hospital.chart.take(hospital.on_the_way[0])
    assert hospital.chart.standing == {("B", test_id): "pass pass pass"}


def test_a_move_while_the_message_is_in_flight_is_corrected(sqlite, hospital):
    test_id = screen(sqlite, "A", "pass", "pass")

    def move_meanwhile(_oru):
        move(sqlite, test_id, "B")
        hospital.mood = "accept"
        return "accept"

    hospital.mood = move_meanwhile
    hospital.work()
    assert hospital.work() == ["A F pass pass pass", "A C - - -", "B C pass pass pass"]


@pytest.mark.parametrize("mood", ["refuse", "stall"])
def test_a_message_that_the_receiver_cannot_take_holds_up_no_other_baby(sqlite, hospital, mood):
    for patient in "XYA":
        screen(sqlite, patient, "refer", "pass")
    hospital.mood = lambda oru: "accept" if oru.patient == "A" else mood
    assert hospital.work(most=3) == ["A F refer refer pass"]


def test_a_message_that_is_never_answered_keeps_no_refused_one_from_its_turn(sqlite, hospital):
    screen(sqlite, "A", "refer", "pass")
    hospital.mood = "busy"
    hospital.work()
    screen(sqlite, "X", "refer", "pass")
    hospital.mood = lambda oru: "stall" if oru.patient == "X" else "accept"
    hospital.work(after_s=queue.RETRY_S + 1, most=1)
    screen(sqlite, "B", "pass", "pass")
    assert hospital.work(most=3) == ["B F pass pass pass", "A F refer refer pass"]


@pytest.mark.parametrize("mood", ["busy", "refuse"])
def test_a_refused_message_is_tried_at_least_each_minute(sqlite, hospital, mood):
    screen(sqlite, "A", "refer", "pass")
    hospital.mood = mood
    for _ in range(20):
        hospital.work(after_s=45)
    assert (hospital.tried, counts(sqlite)) == ([hospital.tried[0]] * 20, (0, 1))
    hospital.mood = "accept"
    assert hospital.work(after_s=45) == ["A F refer refer pass"]


def test_a_refused_message_takes_up_a_mended_setting_or_name_under_a_new_id(sqlite, hospital):
    screen(sqlite, "A", "refer", "pass")
    hospital.mood = "refuse"
    hospital.work()
    mended = Hospital(sqlite, to_facility="RIGHT")
    mended.mood = "refuse"
    mended.work(after_s=60)
    set_details(sqlite, "A", Details(name="Ada"))
    mended.work()
    tried = [*hospital.tried, *mended.tried]
    assert [("RIGHT" in e.text) + ("Ada" in e.text) for e in tried] == [0, 1, 2]
    assert (len({each.control_id for each in tried}), counts(sqlite)) == (3, (0, 1))


def test_a_slip_in_an_id_that_the_hospital_does_not_know_leaves_nothing_refused(sqlite, hospital):
    hospital.mood = lambda oru: "accept" if oru.patient == "A" else "refuse"
    test_id = screen(sqlite, "slip", "pass", "pass")
    hospital.work()
    move(sqlite, test_id, "A")
    assert (hospital.work(), counts(sqlite)) == (["A C pass pass pass"], (0, 0))


def test_a_refused_result_that_is_moved_there_and_back_is_still_owed(sqlite, hospital):
    test_id = screen(sqlite, "A", "refer", "pass")
    hospital.mood = "refuse"
    hospital.work()
    for patient in "BA":
        move(sqlite, test_id, patient)
        hospital.work(most=0)
    hospital.mood = "accept"
    assert hospital.work() == ["A C refer refer pass"]


def test_a_refused_withdrawal_of_a_filed_pass_stays_owed(sqlite, hospital):
    test_id = screen(sqlite, "A", "pass", "pass")
    hospital.work()
    move(sqlite, test_id, "B")
    hospital.mood = lambda oru: "accept" if oru.patient == "B" else "refuse"
    assert (hospital.work()[1:], counts(sqlite)) == (["B C pass pass pass"], (0, 1))


def test_a_refused_withdrawal_of_a_result_entered_by_hand_stays_owed(sqlite, hospital):
    hospital.mood = lambda oru: "accept" if oru.patient == "B" else "refuse"
    test_id = screen(sqlite, "A", "pass", "pass")
    hospital.work()
    queue.give_up(sqlite, "hl7", hospital.tried[0].control_id)
    move(sqlite, test_id, "B")
    assert (hospital.work(), counts(sqlite)) == (["B C pass pass pass"], (0, 1))


def test_an_erasure_empties_the_queue_of_a_baby_and_withdraws_nothing(sqlite, hospital, tmp_path):
    set_details(sqlite, "MR-4711", Details(name="Zebedee"))
    screen(sqlite, "MR-4711", "refer", "pass")
    hospital.work()
    hospital.mood = "refuse"
    screen(sqlite, "MR-4711", "pass", "pass")
    hospital.work()
    backup.back_up(sqlite, tmp_path / "backup")
    with sqlite.read() as connection:
        mark = subject_of(connection, ["MR-4711"]).mark
    erase(sqlite, "MR-4711", mark, "ann")
    hospital.work(after_s=60)
    backup.restore(sqlite, tmp_path / "backup", tmp_path / "undo")
    hospital.work(after_s=60)
    with sqlite.read() as connection:
        assert connection.execute(select(tables.outgoing)).all() == []
    assert len(hospital.tried) == 2


def test_two_consoles_on_one_database_send_each_result_once(tmp_path, postgres):
    url = postgres.new_database()
    with contextlib.ExitStack() as stack:
        one, two = (stack.enter_context(contextlib.closing(Database(tmp_path, url))) for _ in "12")
        hospitals = [first := Hospital(one), Hospital(two, first.chart)]
        for number in range(20):
            screen(one, f"B{number}", "pass", "pass")
        meeting = threading.Barrier(2, timeout=30)
        for each in hospitals:
            each.mood = lambda _oru: (meeting.wait(), "accept")[1]
        threads = [threading.Thread(target=each.work) for each in hospitals]
        for act in ("start", "join"):
            for thread in threads:
                getattr(thread, act)()
    assert len(first.chart.heard) == len(first.chart.standing) == 20


def test_a_message_whose_console_died_is_taken_over_by_another(tmp_path, postgres):
    with contextlib.closing(Database(tmp_path, postgres.new_database())) as database:
        dying = Hospital(database)
        screen(database, "A", "refer", "pass")
        dying.work(most=0)
        with database.write_in_turn() as connection:
            queue.claim(connection, dying, time.time())
        other = Hospital(database)
        assert other.work() == []
        assert other.work(after_s=queue.CLAIM_S + 1) == ["A F refer refer pass"]


def test_a_console_that_is_rebuilt_from_its_devices_files_nothing_twice(sqlite, hospital, tmp_path):
    screen(sqlite, "A", "pass", "pass", test_id="t1")
    screen(sqlite, "B", "pass", None, test_id="t2")
    hospital.work(after_s=99)
    with contextlib.closing(Database(tmp_path / "new")) as fresh:
        rebuilt = Hospital(fresh, hospital.chart)
        screen(fresh, "A", "pass", "pass", test_id="t1")
        screen(fresh, "B", "pass", "refer", test_id="t2")
        assert rebuilt.work()[2:] == ["B F refer pass refer"]
    assert len({each.order for each in hospital.chart.heard}) == 2


def test_a_restore_loses_no_correction_and_repeats_no_result(database, tmp_path):
    hospital = Hospital(database)
    screen(database, "kept", "pass", "pass")
    hospital.work(most=0)
    backup.back_up(database, tmp_path / "backup")
    test_id = screen(database, "A", "pass", "pass")
    hospital.work()
    move(database, test_id, "B")
    backup.restore(database, tmp_path / "backup", tmp_path / "undo")
    assert hospital.work()[2:] == ["A C - - -", "B C pass pass pass"]
    assert len(hospital.tried) == 4


def test_a_report_that_waits_in_a_backup_is_taken_to_have_been_sent_since(sqlite, tmp_path):
    hospital = Hospital(sqlite)
    test_id = screen(sqlite, "A", "pass", "pass")
    hospital.work(most=0)
    backup.back_up(sqlite, tmp_path / "backup")
    hospital.work()
    with contextlib.closing(Database(tmp_path / "new")) as fresh:
        backup.restore(fresh, tmp_path / "backup", tmp_path / "undo")
        move(fresh, test_id, "B")
        Hospital(fresh, hospital.chart).work()
    assert hospital.chart.standing == {("B", test_id): "pass pass pass"}


class History:
    """Random deeds at a console, while its hospital has random faults."""

    MOODS = ("accept", "accept", "down", "stall", "delay", "lose the answer", "refuse", "busy")

    def __init__(self, database, folder, seed):
        self.database, self.folder, self.rng = database, folder, random.Random(seed)
        self.hospital, self.tests, self.backups = Hospital(database), [], []
        place(database, cot="North", far="South", lost="North")

    def step(self):
        deeds = [self.screen] * 4 + [self.move] * 4 + [self.send] * 6 + [self.ear] * 2
        deeds += [self.merge, self.unmerge, self.confirm, self.rarely]
        with contextlib.suppress(EegdError):
            self.rng.choice(deeds if self.tests else [self.screen])()

    def screen(self):
        patient, device = self.rng.choice([*"ABCD", None]), self.rng.choice(["cot", "far", "lost"])
        ears = self.rng.choice(["pass pass"] * 4 + ["pass refer", "incomplete pass", "pass"])
        left, right = [*ears.split(), None][:2]
        test_id = screen(self.database, patient, left, right, device=device)
        self.tests.append((device, test_id, patient))

    def ear(self):
        device, test_id, patient = self.rng.choice(self.tests)
        right = self.rng.choice(["pass", "pass", "refer"])
        screen(self.database, patient, None, right, device=device, test_id=test_id)

    def move(self):
        device, test_id, _ = self.rng.choice(self.tests[-3:])
        move(self.database, test_id, self.rng.choice("ABCD"), device)

    def send(self):
        self.hospital.mood = self.rng.choice(self.MOODS)
        self.hospital.work(self.rng.choice([0, 40]), most=self.rng.randrange(4))

    def merge(self):
        if len(free := [e.id for e in self.babies() if not e.record.merge]) > 1:
            with self.database.write_in_turn() as connection:
                merging.merge(connection, *self.rng.sample(free, 2), ())

    def unmerge(self):
        for baby in [each for each in self.babies() if each.record.merge][:1]:
            merging.undo(self.database, baby.id, "ann")

    def confirm(self):
        for baby in self.babies():
            for test in [each for each in baby.record.attempts if each.unconfirmed_site][:1]:
                key, mark = (test.device, test.test_id), changes.results_mark(baby)
                changes.confirm_pass(self.database, baby.id, key, "ann", mark)

    def rarely(self):
        if self.rng.random() < 0.3:
            revoke(self.database, "lost", time.time() - 60, "ann")
        elif self.backups:
            backup.restore(self.database, self.backups.pop(), self.folder / "undo")
        else:
            self.backups.append(self.folder / f"{self.rng.random()}")
            backup.back_up(self.database, self.backups[0])

    def babies(self):
        with self.database.read() as connection:
            ids = connection.scalars(select(tables.babies.c.id)).all()
            return sorted(register.load(connection, ids), key=lambda each: each.id)

    def check(self):
        hospital = self.hospital
        hospital.mood = "accept"
        hospital.work(after_s=7200, most=1000)
        assert counts(self.database) == (0, 0)
        # A copy may be filed late, but not by a hospital that has since refused that message.
        accepted = {each.control_id for each in hospital.chart.filed}
        for late in (each for each in hospital.on_the_way if each.control_id in accepted):
            hospital.chart.take(late)
        standing, expected = hospital.chart.standing, {}
        for baby in self.babies():
            own = [e for (patient, _), e in standing.items() if patient == baby.patient]
            if baby.standing.cleared:
                assert "pass pass pass" in own
            elif not any(each.startswith("refer") for each in own):
                assert "pass pass pass" not in own or baby.standing.is_referred
            filed = [e for e in hospital.chart.filed if e.patient == baby.patient]
            last = [e.finding for e in filed if standing.get((e.patient, e.test_id)) == e.finding]
            if baby.standing.state == "rescreen" and last:
                assert last[-1] != "pass pass pass"
            for test in baby.record.attempts:
                if not test.unconfirmed_site and (test.outcome == "refer" or not test.is_set_aside):
                    ears = [test.ears.get(ear, "-") for ear in ("left", "right")]
                    key = baby.patient, test.test_id
                    if ears == ["pass"] * 2 and not standing.get(key, "").startswith("pass"):
                        ears = ["incomplete"] * 2
                    expected[key] = " ".join(ears)
        assert {key: each.split(" ", 1)[1] for key, each in standing.items()} == expected


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10))
def test_after_any_history_the_hospital_holds_what_the_console_does(sqlite, tmp_path, seed):
    history = History(sqlite, tmp_path, seed)
    for _ in range(60):
        history.step()
    history.check()
