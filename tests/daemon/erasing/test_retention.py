"""A device deletes only what the console has held for long enough, whatever its clock does."""

import random

import pytest

from eegd.daemon.config.remote import parse_setting
from eegd.daemon.config.schema import RetentionConfig
from eegd.daemon.erasing.retention import DAY_S, MOST_OFF_S, RetentionClock, Stock, Stocks
from eegd.errors import EegdError
from eegd.telemetry.erasing import Held
from tests.daemon.erasing.ward import places_of, traces_of

ONE_DAY = {"retention.days": 1}
NOTHING = Stock((), ())


def hold(ward, digest=None, **fields):
    digest = digest or ward.inventory()["holds"]["digest"]
    ward.do("held", **{"digest": digest, "has_journal": True} | fields)
    ward.harness.run(1)


def let_days_pass(monkeypatch):
    """A day is five seconds."""
    monkeypatch.setattr("eegd.daemon.erasing.retention.DAY_S", 5)


def counts(ward):
    status = ward.harness.status()["retention"]
    return status["unconfirmed"], status["waiting"], status["due"]


def test_a_device_keeps_everything_unless_it_is_set_to_delete(ward):
    ward.start()
    assert ward.harness.status()["retention"] is None
    assert "keeps everything" in ward.ask(action="held", digest="0" * 16)["error"]


def test_a_test_goes_when_the_console_has_held_it_for_the_set_time(ward, monkeypatch):
    let_days_pass(monkeypatch)
    test = ward.start(ONE_DAY | {"mqtt.allow_remote_commands": False}).screen("A-1001")
    ward.harness.wait("verdict", 2)
    ward.harness.run(6)
    assert (counts(ward), ward.harness.status()["retention"]["asks"]) == ((1, 0, 0), True)
    before = ward.inventory()["holds"]
    assert ward.harness.command(action="held", digest=before["digest"])["ok"]
    hold(ward)
    assert (counts(ward), ward.harness.status()["retention"]["asks"]) == ((0, 1, 0), False)
    ward.restart()
    ward.harness.run(4)
    assert (counts(ward), ward.tests) == ((0, 1, 1), {test})
    hold(ward)
    ward.harness.run_until(lambda: counts(ward) == (0, 0, 0))
    assert ward.files_of(test) == {}
    after = ward.inventory()
    assert (after["holds"]["digest"], len(after["expired"])) == (before["digest"], 2)
    assert len(list(ward.folder.glob("continuous/*"))) == 2


def test_what_the_console_lacks_or_cannot_read_stays(ward, monkeypatch):
    let_days_pass(monkeypatch)
    ward.start(ONE_DAY)
    _, kept, damaged = (ward.screen(patient) for patient in ("held", "kept", "damaged"))
    (ward.folder / f"verdicts/{damaged}.left.json").write_text("{")
    (ward.folder / "verdicts/000000-s.study.json").write_text("{}")
    (ward.folder / "recordings/000000-s.bdf").write_text("")
    ward.restart()
    digest = ward.inventory()["holds"]["digest"]
    unsent = ward.screen("unsent")
    for _ in range(2):
        hold(ward, digest, keep=[kept])
        ward.harness.run(5)
    assert "no digest" in ward.ask(action="held", digest="1" * 16)["error"]
    assert (ward.tests, len(ward.files_of("000000-s"))) == ({kept, damaged, unsent}, 2)


@pytest.mark.parametrize("continuous", [False, True])
def test_an_ended_period_goes_once_the_console_has_its_trend(ward, monkeypatch, continuous):
    let_days_pass(monkeypatch)
    ward.start(ONE_DAY | {"retention.continuous": continuous})
    ended, present = ward.monitor("COT 7"), ward.monitor("COT 8")
    for has_journal in (False, False, True, True):
        assert traces_of(ward.folder, "COT 7")
        hold(ward, has_journal=has_journal)
        ward.harness.run(5)
    assert traces_of(ward.folder, "COT 7") == set()
    assert bool(places_of(ward.folder / "continuous", ended)) != continuous
    assert places_of(ward.folder / "continuous", present)
    assert places_of(ward.folder / "journal", "COT 8")


def test_tries_outlast_their_tests_and_then_go_too(ward, monkeypatch):
    let_days_pass(monkeypatch)
    monkeypatch.setattr("eegd.daemon.erasing.retention.TRIES_DAYS", 3)
    ward.start(ONE_DAY).screen("A-1001")
    for _ in range(2):
        hold(ward)
        ward.harness.run(5)
    assert ward.tests == set()
    again = ward.screen("A-1001")
    assert ward.harness.wait("verdict", test_id=again)["tries_ever"] == 2
    for _ in range(3):
        hold(ward)
        assert traces_of(ward.folder / "tries", "A-1001")
        ward.harness.run(4)
    hold(ward)
    assert traces_of(ward.folder, "A-1001") == set()


def test_tries_that_outlasted_their_test_are_erased_with_the_patient(ward, monkeypatch):
    let_days_pass(monkeypatch)
    ward.start(ONE_DAY)
    known, _ = ward.screen("A-1001"), ward.screen("B-2002")
    for _ in range(2):
        hold(ward)
        ward.harness.run(5)
    assert (ward.tests, len(list(ward.folder.glob("tries/*")))) == (set(), 2)
    ward.erase("A-1001", tests=[known])
    ward.do(patient="B-2002", **ward.order())
    assert list(ward.folder.glob("tries/*")) == []


def tell(clock, host_s, console_s, synced_s):
    held = Held(id="h", time=console_s, digest="0" * 16)
    clock.compare_clocks(held, synced_s, host_s)
    return clock.take(held, Stocks(Stock({"t"}, {"t"}), NOTHING, NOTHING, []), host_s).tests


@pytest.mark.parametrize("seed", range(200))
def test_no_history_of_restarts_and_wrong_clocks_deletes_early(seed):
    """Any clock may be wrong, but a synchronised device never shares the console's error."""
    draw, config = random.Random(seed), RetentionConfig(days=10)
    true_s, host_s, first_s = 2e9, 0.0, 2e9
    clock = RetentionClock(config, None, host_s)
    while True:
        wrong_s = true_s + draw.choice([-1, 1]) * draw.uniform(1000, 1e9)
        pairs = [(true_s, true_s), (wrong_s, true_s), (true_s, wrong_s), (wrong_s, None)]
        pairs.append((wrong_s, wrong_s + 1000))
        if tell(clock, host_s, *draw.choice(pairs)):
            break
        ran_s = draw.uniform(0, DAY_S)
        true_s, host_s = true_s + ran_s, host_s + ran_s
        if draw.random() < 0.5:
            saved = clock.saved(host_s, is_last=draw.random() < 0.5)
            true_s, host_s = true_s + draw.uniform(0, DAY_S), draw.uniform(0, 100)
            clock = RetentionClock(config, saved, host_s)
    assert true_s - first_s >= 10 * DAY_S


@pytest.mark.parametrize(("days", "is_deleted"), [(3, True), (MOST_OFF_S // DAY_S + 1, False)])
def test_time_switched_off_counts_for_a_week_at_most(days, is_deleted):
    config, later_s = RetentionConfig(days=days), 2e9 + 400 * DAY_S
    tell(clock := RetentionClock(config, None, 0), 0, 2e9, 2e9)
    clock = RetentionClock(config, clock.saved(0), 0)
    assert bool(tell(clock, 0, later_s, later_s)) == is_deleted


def test_a_jump_of_both_clocks_while_the_daemon_runs_counts_for_nothing():
    tell(clock := RetentionClock(RetentionConfig(days=1), None, 0), 0, 2e9, 2e9)
    assert not tell(clock, 60, 3e9, 3e9)


def test_from_afar_the_time_is_a_week_at_least_and_raw_eeg_is_never_included():
    assert [parse_setting("retention.days", text) for text in ("0", "7")] == [0, 7]
    for key, text in (("retention.days", "6"), ("retention.continuous", "true")):
        with pytest.raises(EegdError, match="from afar"):
            parse_setting(key, text)
