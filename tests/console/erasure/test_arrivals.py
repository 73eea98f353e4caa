"""What devices send of an erased baby stays out, and a test that is really new gets in."""

import time

import pytest
from sqlalchemy import select

from eegd.console.collector import handlers
from eegd.console.erasure import progress
from eegd.console.programme.record import Details
from eegd.console.storage import tables
from tests.console import devices as say
from tests.console.bedside import told
from tests.console.erasure import traces, ward
from tests.console.erasure.traces import ID, erase, rows
from tests.console.stored import arrival, screen, set_details, start, states


@pytest.fixture
def erased(sqlite):
    """The erasure was made an hour ago."""
    set_details(sqlite, ID, Details())
    erase(sqlite)
    with sqlite.write() as connection:
        connection.execute(tables.erasures.update().values(at_s=time.time() - 3600))
    return sqlite


def to_look_at(database):
    with database.read() as connection:
        return [(row.part, row.outcome, row.standing) for row in progress.kept_out(connection)]


def test_all_that_was_stored_can_come_again_and_brings_nothing_back(database, monkeypatch):
    sent, store = [], handlers.store
    monkeypatch.setattr(
        handlers, "store", lambda own, items: (sent.extend(items), store(own, items))
    )
    ward.fill(database)
    erase(database)
    kept = (tables.results, tables.babies, tables.periods, tables.aeeg, tables.bedside_events)
    before = rows(database, *kept, tables.seizures, tables.erased_results)
    store(database, sent)
    told.fill(database, time.time() - 50, time.time(), told.trend(period="p-own"))
    assert rows(database, *kept, tables.seizures, tables.erased_results) == before
    assert traces.in_rows(database) == {}
    assert to_look_at(database) == []


@pytest.mark.parametrize(
    ("made_ago_s", "is_synced", "standing"),
    [
        (7200, True, "earlier"),
        (60, False, "doubtful"),
        (-9000, False, "doubtful"),
        (-9000, True, "doubtful"),
    ],
)
def test_a_refer_that_is_not_known_to_be_new_is_kept_out_and_shown(
    erased, made_ago_s, is_synced, standing
):
    made_s = time.time() - made_ago_s
    screen(
        erased,
        ID,
        "refer",
        None,
        started=made_s - 50,
        header={"time": made_s, "clock_synced": is_synced},
    )
    assert (states(erased), traces.in_rows(erased)) == ({}, {})
    assert to_look_at(erased) == [("left", "refer", standing)]


def test_a_pass_needs_a_look_only_if_it_may_be_a_new_test(erased):
    old_s = time.time() - 7200
    for ears, is_synced in ((("pass", None), True), ((None, "pass"), False)):
        screen(erased, ID, *ears, started=old_s, header={"time": old_s, "clock_synced": is_synced})
    assert to_look_at(erased) == [("right", "pass", "doubtful")]


def test_a_test_that_was_running_at_the_erasure_is_kept_out(erased):
    screen(erased, ID, "refer", None, started=time.time() - 3700)
    assert (states(erased), to_look_at(erased)) == ({}, [("left", "refer", "earlier")])


@pytest.mark.parametrize("is_synced", [True, False])
def test_a_clock_that_is_seen_to_be_right_opens_a_fresh_record(erased, is_synced):
    screen(
        erased, ID, "refer", "pass", started=time.time() - 60, header={"clock_synced": is_synced}
    )
    assert states(erased) == {ID: "rescreen"}


@pytest.mark.parametrize("is_answered", [True, False])
def test_a_start_from_the_console_opens_a_fresh_record_whatever_the_clock(erased, is_answered):
    start(erased, ID, "new" if is_answered else None, command_s=1000.0)
    header = {"time": 1060.0, "clock_synced": False}
    screen(erased, ID, "refer", "pass", test_id="new", started=1001.0, header=header)
    screen(erased, ID, "pass", "pass", test_id="old", started=500.0, header=header)
    assert states(erased) == {ID: "rescreen"}
    assert {row["test_id"] for row in rows(erased)["results"]} == {"new"}


def test_a_late_ear_of_a_test_that_is_another_babys_joins_it_without_the_id(sqlite):
    screen(sqlite, ID, "pass", None, test_id="t")
    ward.move(sqlite, "t", ward.TWIN)
    erase(sqlite)
    screen(sqlite, ID, None, "refer", test_id="t")
    assert (states(sqlite), traces.in_rows(sqlite)) == ({ward.TWIN: "rescreen"}, {})


def test_an_old_period_that_the_console_never_saw_loses_its_trend_too(erased):
    old_s = time.time() - 7200
    told.fill(erased, old_s, old_s + 60)
    told.tell(erased, told.period("p1", ID, old_s), old_s)
    assert not any(rows(erased, tables.periods, tables.aeeg).values())


def test_a_period_in_doubt_keeps_its_trend_without_the_id_until_staff_give_it(erased):
    old_s = time.time() - 7200
    told.fill(erased, old_s, old_s + 60)
    told.tell(erased, told.period("p1", ID, old_s))
    assert rows(erased)["aeeg"]
    assert traces.in_rows(erased) == {}
    admission = {"at_s": time.time(), "actor": "ann", "address": "", "action": "admit"}
    with erased.write() as connection:
        connection.execute(
            tables.audit.insert(),
            admission | {"device": "bed", "detail": f"patient {ID}", "outcome": "sent"},
        )
    told.tell(erased, told.period("p1", ID, old_s, revision=1))
    assert [row["patient"] for row in rows(erased)["periods"]] == [ID]


def test_an_alarm_sounds_even_in_an_erased_period(sqlite):
    told.tell(sqlite, told.period("p1", ID))
    erase(sqlite)
    handlers.store(sqlite, [arrival("bed", say.alarm(period="p1"), time.time())])
    with sqlite.read() as connection:
        assert connection.scalars(select(tables.alarms.c.alarm_id)).all() == ["a1"]
    assert rows(sqlite)["bedside_events"] == []
