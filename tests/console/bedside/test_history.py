"""What the console keeps of periods, seizures, alarms and outages, whatever their order."""

import contextlib
import itertools
import random
import sqlite3
import time

import pytest

from eegd.console.bedside import events, outages, periods, seizures
from eegd.console.fleet import Fleet
from eegd.console.storage import database as storage
from eegd.console.storage.thinning import DAY_S, thin
from eegd.errors import EegdError
from eegd.telemetry.bedside import Impedance, Silenced
from tests.console import devices as say
from tests.console.bedside import told
from tests.console.bedside.told import HOUR_S, fill, tell
from tests.console.stored import hear


def history(database):
    return events.history(database, Fleet(database).device("bed"), "p1", 0, time.time())


def flagged(database):
    return seizures.between(database, "bed", "p1", 0, time.time())


def test_a_seizure_is_the_same_whatever_the_order_of_its_messages(database):
    at_s, rng = round(time.time()) - 500, random.Random(1)
    for number in range(12):
        lengths = ((12, False, "C4-P4"), (42, False, "C4-P4"), (55, True, "C3-P3"))
        sent = [told.seizure(at_s, s, e, trace=t, seizure_id=str(number)) for s, e, t in lengths]
        for message in rng.sample(sent * 2, 6):
            tell(database, message)
    found = [(round(s.at_s), s.seconds, s.ended, s.trace) for s in flagged(database)]
    assert found == [(at_s, 55, True, "C3-P3")] * 12


def test_a_review_can_be_changed_with_a_trace_but_not_from_a_stale_form(database):
    tell(database, message := told.seizure(time.time() - 500))
    seizures.review(database, "bed", message.seizure_id, "rejected", "ann", seen=0)
    with pytest.raises(EegdError, match="ann has just rejected it"):
        seizures.review(database, "bed", message.seizure_id, "confirmed", "bob", seen=0)
    seizures.review(database, "bed", message.seizure_id, "confirmed", "bob", seen=1)
    tell(database, message)
    (stored,) = flagged(database)
    assert stored.state == "confirmed"
    assert [(r.state, r.actor) for r in stored.reviews] == [
        ("rejected", "ann"),
        ("confirmed", "bob"),
    ]


def test_a_seizure_that_is_going_on_cannot_be_rejected(database):
    tell(database, told.seizure(time.time() - 30, 20, ended=False, seizure_id="s"))
    with pytest.raises(EegdError, match="still going on"):
        seizures.review(database, "bed", "s", "rejected", "ann", seen=0)


def test_the_burden_counts_overlaps_once_and_leaves_out_what_was_rejected():
    spans = [(-30, 60, "confirmed"), (100, 100, "confirmed"), (150, 100, "unreviewed")]
    spans += [(1000, 500, "rejected"), (5000, 120, "unreviewed")]
    found = [seizures.StoredSeizure("", at, s, True, "", state, []) for at, s, state in spans]
    assert seizures.burden(found, 0, 6 * HOUR_S) == seizures.Burden(
        count=3, confirmed=1, seconds=30 + 150 + 120, worst_hour_s=180, rejected=1
    )


def test_the_corrected_id_stands_whatever_the_order_of_the_periods_messages(database):
    now_s = time.time()
    revisions = [{"patient": None}, {"patient": "4171"}, {"corrected_from": "4171"}]
    for number, order in enumerate(itertools.permutations(range(3))):
        for revision in order:
            own = told.period(
                str(number), started=now_s - 99, revision=revision, **revisions[revision]
            )
            tell(database, own, now_s - 9 + revision)
    assert [each.patient for each in periods.search(database, "", "4711", 9, 0)] == ["4711"] * 6
    (note,) = events.moments(database, "bed", "0", "patient")
    assert (note.detail, note.actor) == ("from 4171 to 4711", "ann")


def test_an_old_announcement_that_comes_late_does_not_make_its_period_the_present(database):
    hear(database, "bed", say.status())
    tell(database, told.period("p2", "second"), time.time() - 5)
    tell(database, told.period("p1", "first", time.time() - 900), time.time() - 900)
    assert periods.present(database, Fleet(database).device("bed")).patient == "second"


def test_the_history_says_who_silenced_an_alarm_and_that_a_discharge_ended_it(database):
    hear(database, "bed", say.status())
    since_s = time.time() - 300
    for number, by in enumerate(("ann", "button")):
        own = {"period": "p1", "alarm_id": "a1", "name": "low-voltage", "channel": None, "by": by}
        at_s = since_s + 10 + number
        tell(database, Silenced(silence_id=by, at=at_s, seconds=120, simulated=False, **own))
    tell(database, say.alarm(state="cleared", period="p1", since=since_s, ended_with_period=True))
    (alarm,) = history(database)
    assert [by for _, by in alarm.silences] == ["ann", "button"]
    assert (alarm.ended_with_period, alarm.acknowledged_s) == (True, None)


def test_impedances_name_the_electrodes_that_need_attention_first(database):
    own = {"impedance_id": "i", "period": "p1", "at": time.time(), "by": "ann", "simulated": False}
    tell(database, Impedance(kohm={"C3": 4.2, "P3": 14.0, "C4": None}, limit_kohm=10, **own))
    (found,) = events.moments(database, "bed", "p1", "impedance")
    assert found.detail == "Too high: P3 14.0 kΩ, C4 off. Within 10 kΩ: C3 4.2 kΩ"


@pytest.mark.parametrize("is_acknowledged", [False, True])
def test_an_outage_is_in_the_history_from_its_start_to_its_end(database, is_acknowledged):
    fleet = Fleet(database)
    hear(database, "bed", say.status(), say.health(period="p1"), ago_s=600)
    hear(database, "screener", say.status(), say.health(period="p1", watching=False), ago_s=600)
    outages.note_outages(database, fleet)
    # A backlog moves the last sign of life, and is no new outage.
    hear(database, "bed", say.health(period="p1"), ago_s=300)
    outages.note_outages(database, fleet)
    if is_acknowledged:
        outages.acknowledge(database, fleet.device("bed"), "ann")
    assert [(each.name, each.is_active) for each in history(database)] == [("not-answering", True)]

    hear(database, "bed", say.health(period="p1"))
    outages.note_outages(database, fleet)
    (outage,) = history(database)
    assert outage.cleared_s - outage.at_s == pytest.approx(600, abs=30)
    assert (outage.is_active, outage.actor) == (False, "ann" if is_acknowledged else None)
    assert events.history(database, fleet.device("screener"), "p1", 0, time.time()) == []


def test_an_outage_that_release_0_2_0_left_open_ends_with_the_next_trend(tmp_path, monkeypatch):
    released = storage.migrations()[:3]
    with monkeypatch.context() as old:
        old.setattr(storage, "migrations", lambda: released)
        storage.Database(tmp_path).close()
    with contextlib.closing(sqlite3.connect(tmp_path / "console.db")) as stored, stored:
        for step, at_s in (("raised", 100), ("acknowledged", 200)):
            row = ("bed", "away-100", step, "p1", at_s, "technical", "not-answering", "", None)
            stored.execute("INSERT INTO bedside_events VALUES (?,?,?,?,?,?,?,?,?)", row)
        for at_s in (95, 700, 710):
            stored.execute("INSERT INTO aeeg VALUES ('bed', 'p1', ?, NULL, NULL, '{}')", [at_s])
    with contextlib.closing(storage.Database(tmp_path)) as database:
        hear(database, "bed", say.status())
        assert [(each.at_s, each.cleared_s) for each in history(database)] == [(100, 700)]


def test_all_of_96_hours_can_still_be_reviewed_a_week_after_they_ended(database):
    first_s = time.time() - 96 * HOUR_S - 7 * DAY_S
    fill(database, first_s, first_s + 60)
    tell(database, told.seizure(first_s))
    tell(database, say.alarm(period="p1", since=first_s), first_s)
    while thin(database, time.time()):
        pass
    assert periods.find(database, "bed", "p1").first_s == pytest.approx(first_s + 12, abs=1)
    assert (len(flagged(database)), len(history(database))) == (1, 1)


def test_a_rejection_does_not_cover_what_arrives_of_the_seizure_after_an_outage(database):
    start_s = time.time() - 3600

    def counted_s():
        span_s = (start_s, start_s + 3600)
        return seizures.burden(seizures.between(database, "bed", "p1", *span_s), *span_s).seconds

    tell(database, told.seizure(start_s, 20, ended=False, seizure_id="s"))
    seizures.review(database, "bed", "s", "rejected", "ann", seen=0)
    tell(database, told.seizure(start_s, 20, seizure_id="s"))
    assert counted_s() == 0
    tell(database, told.seizure(start_s, 1200, seizure_id="s"))
    assert counted_s() == 1200


def test_an_id_that_the_console_alone_corrected_outlasts_a_resumption(database):
    def patient():
        return periods.find(database, "bed", "p1").patient

    tell(database, told.period(patient="4711"))
    periods.correct(database, periods.find(database, "bed", "p1"), "4712", "ann")
    tell(database, told.period(patient="4711", revision=1, resumed=time.time()))
    assert patient() == "4712"
    tell(database, told.period(patient="4713", revision=3, resumed=time.time()))
    assert patient() == "4713"  # The device's own correction, revision 2, is still on its way.
