"""Each device is ordered until it confirms, and its word is never assumed."""

import contextlib
import time

import pytest
from msgspec.structs import replace
from sqlalchemy import event

from eegd.console.backup import back_up, restore
from eegd.console.erasure import progress, tombstones
from eegd.console.erasure.orders import REPEAT_S, Orders
from eegd.console.programme.record import Details
from eegd.console.storage import results, tables
from eegd.console.storage.database import Database
from eegd.telemetry.commands import Reply
from eegd.telemetry.erasing import Erase, ListErasures, Receipt
from eegd.telemetry.holdings import NO_RESULTS
from tests.console import devices as say
from tests.console.collector.cards import Site
from tests.console.erasure import traces, ward
from tests.console.erasure.traces import ID, erase, rows
from tests.console.stored import arrival, hear, screen, set_details, states


class Console:
    """One console's end of the orders, on a clock that a test moves."""

    def __init__(self, database):
        self.database, self.orders, self.now_s = database, Orders(database), time.time()

    def step(self, after_s=REPEAT_S + 1):
        self.now_s += after_s
        with self.database.read() as connection:
            owing = sorted(progress.owing(connection))
        return dict(self.orders.step(owing, self.now_s))

    def hear(self, device, message):
        self.orders.take(arrival(device, message, self.now_s))
        return self.step(0)

    def confirm(self, device, command, order=None, **fields):
        receipt = Receipt(order=replace(order or command.order, key=""), **fields)
        return self.hear(device, Reply(id=command.id, ok=True, receipts=[receipt]))

    def be_told(self, device, order):
        self.orders.take(arrival(device, say.health(erasures=order.erasure), self.now_s))
        ((_, asked),) = self.orders.step([], self.now_s)
        assert isinstance(asked, ListErasures)
        self.confirm(device, asked, order)

    def ask(self, question):
        with self.database.read() as connection:
            return question(connection)

    @property
    def awaited(self):
        return {each.device: each.refusal for each in self.ask(progress.unconfirmed)}


def ordered(database, *devices):
    screen(database, ID, "refer", "pass", test_id="own")
    for device in devices:
        hear(database, device, say.status())
    erase(database)
    return Console(database)


def order_in(database):
    with database.read() as connection:
        return tombstones.order_of(connection.execute(tables.erasures.select()).one())


def test_every_device_is_ordered_again_and_again_by_any_console_until_it_confirms(database):
    first, second = ordered(database, "other"), Console(database)
    sent = first.step()
    assert (sent.keys(), first.step(1), ID in str(sent)) == ({"cot", "other"}, {}, False)
    for console in (first, second):  # Each hears every reply.
        console.hear("cot", Reply(id=sent["cot"].id, ok=False, error="a test is running"))
        console.confirm("other", sent["other"])
    assert first.awaited == {"cot": "a test is running"}
    again = Console(database).step()
    assert again.keys() == {"cot"}
    second.confirm("cot", again["cot"])
    first.hear("cot", Reply(id=sent["cot"].id, ok=False, error="this one was late"))
    assert (first.awaited, first.step()) == ({}, {})


def test_a_look_at_a_large_fleet_takes_no_query_for_each_device(database):
    ordered(database, *(f"cot-{number}" for number in range(30)))
    statements = []
    with database.read() as connection:
        (erasure,) = connection.execute(tables.erasures.select())
        event.listen(connection, "before_execute", lambda *given: statements.append(given))
        found = progress.unconfirmed(connection)
    assert [(each.erasures, each.since_s) for each in found] == [(1, erasure.at_s)] * 31
    assert len(statements) < 10


def test_an_order_that_is_refused_holds_up_no_other(sqlite):
    console = ordered(sqlite)
    screen(sqlite, ward.TWIN, "pass", "pass")
    erase(sqlite, ward.TWIN)
    assert len({console.step()["cot"].order.erasure for _ in range(2)}) == 2


def test_a_revoked_device_gets_no_order_and_is_awaited_until_a_person_has_seen_to_it(sqlite):
    console = ordered(sqlite, "stolen")
    with sqlite.write() as connection:
        connection.execute(
            tables.enrolled.insert(), {"device": "stolen", "serial": "", "at_s": 1, "revoked_s": 2}
        )
    assert console.step().keys() == {"cot"}
    assert "revoked" in console.ask(progress.unconfirmed)[1].why(None)[0]
    progress.settle_by_hand(sqlite, "stolen", 1.0, "boss")  # From a page that is older than it.
    assert console.awaited.keys() == {"cot", "stolen"}
    progress.settle_by_hand(sqlite, "stolen", time.time() + 1, "boss")
    assert console.awaited.keys() == {"cot"}


def test_another_card_in_a_device_that_has_confirmed_is_ordered_too(sqlite):
    console = ordered(sqlite)
    command = console.step()["cot"]
    console.confirm("cot", command)
    assert console.hear("cot", say.health(erasures=command.order.erasure)) == {}
    asked = console.hear("cot", say.health(erasures=NO_RESULTS))["cot"]
    console.hear("cot", Reply(id=asked.id, ok=True, receipts=[]))
    assert console.awaited.keys() == {"cot"}
    assert isinstance(console.step()["cot"], Erase)


def test_a_refer_that_a_device_erased_before_it_could_send_it_is_shown_and_stays_out(sqlite):
    console = ordered(sqlite)
    results = (("own.left", "refer"), ("unsent.left", "refer"), ("unsent.right", "pass"))
    console.confirm("cot", console.step()["cot"], results=results, tests=("own", "unsent"))
    assert [(row.test_id, row.part) for row in console.ask(progress.kept_out)] == [
        ("unsent", "left")
    ]
    screen(sqlite, ID, "refer", "pass", test_id="unsent", started=time.time() + 5)
    assert traces.in_rows(sqlite) == {}


def test_once_its_device_has_confirmed_a_test_is_new_whatever_the_clock(sqlite):
    console = ordered(sqlite)
    console.confirm("cot", console.step()["cot"])
    screen(sqlite, ID, "refer", "pass", started=10.0, header={"time": 70.0, "clock_synced": False})
    assert states(sqlite) == {ID: "rescreen"}


def test_a_devices_word_erases_no_other_baby(sqlite):
    console = ordered(sqlite)
    screen(sqlite, ward.TWIN, "refer", None, test_id="twins")
    ward.monitor(sqlite, ward.TWIN, "p-twin", time.time() - 500)
    hear(sqlite, "bed", say.status())
    for device, command in console.step().items():
        console.confirm(device, command, tests=("twins",), periods=("p-twin",))
    screen(sqlite, ward.TWIN, None, "pass", test_id="twins")
    assert [len(rows(sqlite)[name]) for name in ("results", "periods")] == [2, 1]


@pytest.mark.parametrize("is_told_first", [False, True])
def test_a_device_tells_a_console_that_has_only_an_old_backup(sqlite, tmp_path, is_told_first):
    screen(sqlite, ID, "refer", "pass")
    with sqlite.write() as connection:
        tombstones.own_key(connection)
    back_up(sqlite, tmp_path / "old.db")
    erase(sqlite)
    with contextlib.closing(Database(tmp_path / "fresh")) as fresh:
        steps = [
            lambda: restore(fresh, tmp_path / "old.db", fresh.folder / "undo.db"),
            lambda: Console(fresh).be_told("cot", order_in(sqlite)),
        ]
        for step in reversed(steps) if is_told_first else steps:
            step()
        assert traces.in_rows(fresh) == {}
        assert order_in(fresh) == order_in(sqlite)


def test_an_order_that_the_console_has_not_sealed_waits_for_an_admin(sqlite):
    console = ordered(sqlite)
    screen(sqlite, ward.TWIN, "refer", "pass", test_id="twins")
    altered = replace(order_in(sqlite), erasure="f" * 16, tests=("twins",))
    console.be_told("cot", altered)
    assert states(sqlite) == {ward.TWIN: "rescreen"}
    assert [patients for _, patients in console.ask(progress.disputes)] == [{ward.TWIN}]
    assert console.step()["cot"].order.erasure != altered.erasure
    progress.dismiss(sqlite, altered.erasure)
    assert console.ask(progress.disputes) == []


def test_a_device_that_cannot_erase_is_not_asked_for_ever_and_nothing_seems_missing(
    sqlite, tmp_path
):
    site = Site(tmp_path, sqlite)
    card = site.card()
    card.screen(arrives=True, patient=ID)
    site.catch_up()
    card.screen(patient=ID)  # The console has not seen this one.
    card.screen(patient=ward.TWIN)
    erase(sqlite)
    site.catch_up()
    assert (site.lacks(), traces.in_rows(sqlite)) == ({}, {})
    assert states(sqlite) == {ward.TWIN: "cleared"}
    card.screen(arrives=True, patient="next")
    assert (site.listen(), site.lacks()) == ([], {})


def test_a_test_in_doubt_is_fetched_again_when_its_device_says_that_it_is_new(sqlite, tmp_path):
    site = Site(tmp_path, sqlite)
    card = site.card(error_s=-86_400)
    card.screen(arrives=True, patient=ID)
    erase(sqlite)
    new = card.screen(arrives=True, patient=ID, outcome="refer")
    site.catch_up()
    console = Console(sqlite)
    assert (states(sqlite), len(console.ask(progress.kept_out))) == ({}, 2)
    console.confirm("cot", console.step()["cot"], kept=(new,))
    site.catch_up()
    assert (states(sqlite), site.lacks()) == ({ID: "rescreen"}, {})
    assert console.ask(progress.kept_out) == []


@pytest.mark.parametrize("is_fetched_first", [False, True])
def test_a_test_that_outlived_one_erasure_falls_to_the_next(sqlite, tmp_path, is_fetched_first):
    site = Site(tmp_path, sqlite)
    card = site.card(error_s=-86_400)
    card.screen(arrives=True, patient=ID)
    erase(sqlite)
    new, console = card.screen(arrives=True, patient=ID), Console(sqlite)
    console.confirm("cot", console.step()["cot"], kept=(new,))
    if is_fetched_first:
        site.catch_up()
    set_details(sqlite, ID, Details())
    ears = results.screens_by_device(sqlite)
    erase(sqlite)
    site.catch_up()
    assert (states(sqlite), site.lacks(), results.screens_by_device(sqlite)) == ({}, {}, ears)
