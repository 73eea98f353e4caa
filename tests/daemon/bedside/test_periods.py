"""Mistakes at the bedside, and a clock that is set, on the real daemon and Mosquitto."""

import contextlib
import json
import time

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eegd.daemon.bedside.periods import Periods
from eegd.daemon.config.remote import overlaid
from eegd.devices import host
from eegd.errors import EegdError
from eegd.telemetry.commands import Admit, Correct, Discharge, Resume
from tests.daemon.bedside.test_coverage import cot
from tests.daemon.bedside.test_monitor import Baby

QUICK = {"alarms.low_voltage_s": 5}


def alarms(harness):
    return {(alarm["name"], alarm["channel"]): alarm for alarm in harness.status()["alarms"]}


def admitted(harness, pattern="continuous", seconds=2):
    """Returns the period of the baby A-1."""
    assert harness.start(QUICK, Baby(pattern)).command(action="admit", patient="A-1")["ok"]
    harness.run(seconds)
    return harness.status()["period"]


def set_clock(harness, jump_s):
    wall_s = harness.clock.wall_s
    harness.clock.wall_s = lambda: wall_s() + jump_s
    harness.run(3)


@pytest.mark.parametrize("jump_s", [2400, -2400])
def test_a_step_of_the_clock_after_a_restart_ends_no_period_and_no_alarm(harness, jump_s):
    period = admitted(harness, "flat", 40)
    before = alarms(harness)
    harness.start(QUICK, Baby("flat")).run(2)
    set_clock(harness, jump_s)
    assert harness.status()["period"] == period
    assert before
    assert before.items() <= alarms(harness).items()


def test_a_late_clock_that_hid_a_long_time_off_asks_whether_it_is_the_same_baby(harness):
    admitted(harness)
    harness.start(head=Baby())
    set_clock(harness, 3 * 3600)
    assert alarms(harness).keys() == {("check-patient", None)}
    harness.command(action="acknowledge")
    harness.run(11)
    assert not alarms(harness)


def test_a_clock_that_starts_behind_ends_no_period_and_asks_only_until_it_is_set(harness):
    period = admitted(harness)
    harness.close()
    stored = json.loads((path := harness.folder / "period.json").read_text())
    stored["content"]["last_eeg"] += 3000
    path.write_text(json.dumps(stored))
    assert harness.start(head=Baby()).status()["period"] == period
    assert alarms(harness).keys() == {("check-patient", None)}
    set_clock(harness, 3060)
    harness.run(10)
    assert not alarms(harness)


def test_only_a_person_answers_whether_it_is_the_same_baby_and_no_restart_does(harness):
    admitted(harness)
    harness.start(head=Baby())
    set_clock(harness, 3 * 3600)
    wall_s = harness.clock.wall_s() - time.time()
    harness.close()
    stored = json.loads((path := harness.folder / "period.json").read_text())
    stored["content"]["last_eeg"] -= wall_s  # The next run's clock begins at the true time.
    path.write_text(json.dumps(stored))
    harness.start(head=Baby()).run(12)
    assert alarms(harness).keys() == {("check-patient", None)}
    harness.command(action="acknowledge")
    harness.run(11)
    assert not alarms(harness)


@pytest.mark.parametrize(
    ("boot", "is_synced", "asks"),
    [("next", False, True), ("next", True, False), ("1", False, False)],
)
def test_a_device_that_was_switched_off_and_never_learns_the_time_asks(
    monkeypatch, boot, is_synced, asks
):
    """Without a battery, its clock goes on from where it stopped, however long ago that was."""
    monkeypatch.setattr(host, "boot_id", lambda: "1")
    with cot("continuous") as own:
        own.monitor.obey(Admit(id="1", time=0, patient="A"), None)
        monkeypatch.setattr(host, "boot_id", lambda: boot)
        for _ in range(2):
            own.second("restart")
        own.clock.is_synced = lambda: is_synced
        for _ in range(125):
            own.second("unplugged")
        assert (("check-patient", None) in own.alarms.values()) == asks


def test_a_restart_with_a_shorter_longest_pause_does_not_end_the_period():
    with cot("continuous") as own:
        own.monitor.obey(Admit(id="1", time=0, patient="A"), None)
        for _ in range(70):
            own.second()
        own.config = overlaid(own.config, {"bedside.new_period_after_s": 60})
        own.second("restart")
        assert own.monitor.periods.present.patient == "A"


def test_nor_does_a_crash_under_a_short_one():
    periods = Periods(None, 60, 0, is_synced=True)
    for wall_s in range(200):
        periods.each_second(True, wall_s, is_synced=True)
    assert not Periods(periods.present, 60, 210, is_synced=True).has_lapsed


def test_a_mark_can_be_backdated_after_the_clock_was_set_back(harness):
    admitted(harness, seconds=10)
    set_clock(harness, -2400)
    assert harness.command(action="mark", mark="drug", ago_s=8)["ok"]


def test_a_mistyped_id_is_corrected_and_the_period_goes_on(harness):
    period = admitted(harness)
    fields = {"action": "correct", "period": period, "by": "ana"}
    for _ in range(2):
        assert harness.command(patient="A-7", was="A-1", **fields)["ok"]
    assert "meanwhile" in harness.command(patient="A-9", was="A-1", **fields)["error"]
    corrected = harness.wait("period", 2, patient="A-7")
    assert [corrected[key] for key in ("period", "revision", "corrected_from")] == [
        period,
        1,
        "A-1",
    ]
    assert harness.start(head=Baby()).wait("period", 3, patient="A-7")["period"] == period


def test_an_id_is_corrected_after_the_discharge_and_the_cot_stays_empty(harness):
    period = admitted(harness)
    harness.command(action="discharge")
    assert harness.command(action="correct", period=period, patient="A-7")["ok"]
    harness.wait("period", 2, cause="discharge")
    *_, corrected, present = harness.messages.on("period")
    assert (corrected["period"], corrected["patient"], present["patient"]) == (period, "A-7", None)


def test_a_discharge_is_undone_with_its_alarms_after_two_taps_and_a_restart(harness):
    period = admitted(harness, "flat", 40)
    before = alarms(harness)
    for _ in range(2):
        harness.command(action="discharge")
    assert harness.wait("alarm", state="cleared")["ended_with_period"]
    status = harness.start(head=Baby("flat")).status()
    assert (status["alarms"], status["vacant"], status["resumable"]) == ([], True, period)
    for _ in range(2):
        assert harness.command(action="resume", period=period, by="ana")["ok"]
    resumed = harness.wait("period", period=period, revision=1)
    assert (resumed["patient"], resumed["resumed"]) == ("A-1", resumed["time"])
    assert alarms(harness).keys() == before.keys() != set()


@pytest.mark.parametrize(("later_s", "is_undone"), [(60, True), (700, False)])
def test_another_baby_s_admission_can_be_undone_only_at_once(harness, later_s, is_undone):
    period = admitted(harness)
    harness.command(action="admit", patient="B-2")
    now_s = time.time() + later_s
    harness.start(head=Baby()).clock.wall_s = lambda: now_s
    assert harness.command(action="resume")["ok"] == is_undone
    assert (harness.status()["period"] == period) == is_undone


def test_admitting_the_same_id_begins_a_new_trend_only_if_asked_to(harness):
    period = admitted(harness, "flat", 40)
    before = alarms(harness)
    assert harness.command(action="admit", patient=" A-1 ")["ok"]
    assert (harness.status()["period"], alarms(harness)) == (period, before)
    assert harness.command(action="admit", patient="A-1", afresh=True)["ok"]
    assert harness.wait("period", previous=period)["patient"] == "A-1"


def test_a_mark_that_is_sent_again_is_stored_once_even_after_a_restart(harness):
    mark = {"action": "mark", "mark": "drug", "mark_id": "m1", "period": admitted(harness)}
    for _ in range(2):
        assert harness.command(**mark)["ok"]
    harness.start(head=Baby()).command(action="discharge")
    assert harness.command(**mark)["ok"]
    assert "different mark" in harness.command(text="another", **mark)["error"]
    harness.close()
    assert [each["mark_id"] for each in harness.messages.on("mark")] == ["m1"]
    files = (harness.folder / "continuous").iterdir()
    assert sum(path.read_bytes().count(b"eegd:mark") for path in files) == 1


def test_cooling_is_a_mark_that_a_released_console_knows_and_may_precede_the_eeg(harness):
    admitted(harness)
    assert harness.command(action="mark", mark="cooling", ago_s=7200)["ok"]
    mark = harness.wait("mark")
    assert (mark["mark"], mark["therapy"], mark["time"] - mark["at"]) == ("care", "cooling", 7200)


ORDERS = [
    *(kind(id="1", time=0, patient=name) for kind in (Admit, Correct) for name in "AB"),
    Discharge(id="1", time=0),
    Resume(id="1", time=0),
]


@settings(max_examples=20)
@given(st.lists(st.sampled_from([*ORDERS, "restart", 2400, -2400]), max_size=12))
def test_only_a_person_changes_the_period_and_only_a_correction_changes_its_patient(steps):
    with cot("flat") as own:
        patients = {}
        for step in steps:
            before, told = own.monitor.period, len(own.heard)
            if step in ORDERS:
                with contextlib.suppress(EegdError):
                    own.monitor.obey(step, None)
            elif step != "restart":
                wall_s = own.clock.wall_s
                own.clock.wall_s = lambda wall_s=wall_s, step=step: wall_s() + step
                own.monitor.clock_jumped(step)
            own.second("restart" if step == "restart" else "none")
            assert step in ORDERS or own.monitor.period == before
            for each in (each for each in own.heard[told:] if each.topic == "period"):
                revision, patient = patients.get(each.period, (0, each.patient))
                is_corrected = isinstance(step, Correct) and each.revision > revision
                assert each.revision >= revision
                assert each.patient == patient or is_corrected
                patients[each.period] = (each.revision, each.patient)
            last = [each for each in own.heard if each.topic == "period"][-1]
            assert last.period == own.monitor.period
            assert own.alarms.keys() == {a.alarm_id for a in own.monitor.alarms.active.values()}
