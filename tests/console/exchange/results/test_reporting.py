"""What the hospital is told of a test, and when."""

import time

import pytest

from eegd.console.exchange.results import queue
from eegd.console.exchange.results.reporting import OTHER_EAR_S
from eegd.console.operation.revocation import revoke
from eegd.console.programme import changes, merging, register
from eegd.console.programme.record import Details
from tests.console import devices as say
from tests.console import infants
from tests.console.exchange.wards import Hospital, move
from tests.console.stored import DAY_S, hear, place, screen, set_details, start

BOTH = ("left", "right")
UNCOUNTED = "incomplete incomplete incomplete"


@pytest.fixture
def hospital(sqlite):
    return Hospital(sqlite)


def test_each_test_goes_out_once_with_both_ears_in_one_message(database):
    hospital = Hospital(database)
    screen(database, "A", "pass", "pass", test_id="t1")
    screen(database, "B", "pass", "refer")
    screen(database, "C", "incomplete", "incomplete", presented=0, cause="electrodes")
    first = ["A F pass pass pass", "B F refer pass refer", "C F incomplete incomplete incomplete"]
    assert hospital.work() == first
    screen(database, "A", "pass", "pass", test_id="t1")
    set_details(database, "B", Details(name="Bo"))
    assert hospital.work(after_s=9999) == first
    assert len(hospital.tried) == 3


def test_simulated_tests_adults_and_audiograms_never_go_out(sqlite, hospital):
    screen(sqlite, "A", "refer", "refer")
    hospital.work()
    move(sqlite, screen(sqlite, "B", "pass", "pass", simulated=True), "A")
    screen(sqlite, "A", "pass", "pass", protocol="cortical")
    hear(sqlite, "cot", say.audiogram(patient="A"))
    infants.store(sqlite, "g1", "A")
    assert hospital.work(after_s=9999) == ["A F refer refer refer"]


def test_an_ear_waits_a_while_for_the_other(sqlite, hospital):
    screen(sqlite, "A", "pass", None, test_id="t1")
    assert hospital.work(after_s=OTHER_EAR_S - 5) == []
    screen(sqlite, "A", None, "pass", test_id="t1")
    assert hospital.work() == ["A F pass pass pass"]


def test_half_a_test_goes_out_as_no_pass_and_its_late_ear_as_a_correction(sqlite, hospital):
    screen(sqlite, "A", "pass", None, test_id="t1", tested_ears=BOTH)
    assert hospital.work() == []
    assert hospital.work(after_s=OTHER_EAR_S + 1) == ["A F incomplete pass -"]
    screen(sqlite, "A", None, "refer", test_id="t1", tested_ears=BOTH)
    assert hospital.work()[1:] == ["A C refer pass refer"]
    assert len({each.order for each in hospital.chart.filed}) == 1


def test_a_test_of_one_ear_does_not_wait(sqlite, hospital):
    screen(sqlite, "A", None, "pass", tested_ears=("right",))
    assert hospital.work() == ["A F incomplete - pass"]


def test_a_verdict_on_both_ears_at_once_can_refer_and_cannot_pass(sqlite, hospital):
    hear(sqlite, "cot", say.verdict("t1", "both", "pass", "A"))
    hear(sqlite, "cot", say.verdict("t2", "both", "refer", "B"))
    expected = ["A F incomplete incomplete incomplete", "B F refer refer refer"]
    assert hospital.work() == expected


def test_of_conflicting_verdicts_the_worst_stands(sqlite, hospital):
    screen(sqlite, "A", "pass", "pass", test_id="t1")
    hospital.work()
    screen(sqlite, "A", "refer", None, test_id="t1")
    screen(sqlite, "A", "pass", None, test_id="t1")
    assert hospital.work()[1:] == ["A C refer refer pass"]
    assert "No response of 0.1 µV" in hospital.chart.filed[1].notes


def test_a_pass_after_two_refers_is_no_pass_of_the_panel_or_of_an_ear(sqlite, hospital):
    for days_ago, left in ((3, "refer"), (2, "refer"), (1, "pass")):
        screen(sqlite, "A", left, "pass", days_ago)
    assert hospital.work()[2] == "A F refer incomplete incomplete"
    assert hospital.chart.filed[2].notes.count("A response was found, but it clears no baby") == 2
    assert "after this test: Refer to an audiologist" in hospital.chart.filed[2].notes


def test_a_pass_counts_after_one_refer_and_with_a_risk_factor(sqlite, hospital):
    set_details(sqlite, "A", Details(risks=("cmv",)))
    screen(sqlite, "A", "refer", "pass", days_ago=2)
    screen(sqlite, "A", "pass", "pass")
    assert hospital.work()[1] == "A F pass pass pass"
    assert "Screen both ears again" in hospital.chart.filed[0].notes
    assert "Book a hearing review" in hospital.chart.filed[1].notes


def test_a_pass_does_not_count_until_an_earlier_try_has_arrived(sqlite, hospital):
    start(sqlite, "A", "t0", days_ago=1)
    screen(sqlite, "A", "pass", "pass", test_id="t1")
    assert hospital.work() == [f"A F {UNCOUNTED}"]
    screen(sqlite, "A", "refer", "pass", test_id="t0", header={"time": time.time() - 86_000})
    hospital.work()
    assert hospital.chart.standing[("A", "t1")] == "pass pass pass"


def test_later_tests_do_not_rewrite_an_earlier_one(sqlite, hospital):
    screen(sqlite, "A", "pass", "pass", days_ago=3)
    hospital.work()
    screen(sqlite, "A", "refer", "pass", days_ago=2)
    start(sqlite, "A", "t9")
    screen(sqlite, "A", "refer", "pass", days_ago=1)
    assert hospital.work() == ["A F pass pass pass", *["A F refer refer pass"] * 2]


@pytest.mark.parametrize("way", ["late", "moved", "merged"])
def test_a_pass_that_is_filed_after_a_later_refer_is_no_pass(sqlite, hospital, way):
    if way != "late":
        test_id = screen(sqlite, "old", "pass", "pass", days_ago=2)
    screen(sqlite, "A", "refer", "pass", days_ago=1)
    hospital.work()
    if way == "late":
        screen(sqlite, "A", "pass", "pass", device="off", header={"time": time.time() - 2 * DAY_S})
    elif way == "moved":
        move(sqlite, test_id, "A")
    else:
        with sqlite.write_in_turn() as connection:
            ids = register.ids_of(connection, ["old", "A"], simulated=False)
            merging.merge(connection, ids["old"], ids["A"], ())
    assert hospital.work()[-1] == f"A {'F' if way == 'late' else 'C'} {UNCOUNTED}"
    assert "Next step after this test: Screen both ears again" in hospital.chart.filed[-1].text


@pytest.mark.parametrize("way", ["refused", "refused in flight", "confirmed", "asked for"])
def test_a_pass_that_was_kept_back_until_after_a_later_refer_is_no_pass(sqlite, way):
    def refer():
        screen(sqlite, "A", "refer", "pass", days_ago=1)

    def refer_meanwhile(_oru):
        refer()
        hospital.sender.compare()
        hospital.mood = "accept"
        return "refuse"

    place(sqlite, cot="North", far="South")
    set_details(sqlite, "A", Details(site="North"))
    hospital = None if way == "asked for" else Hospital(sqlite)
    device = "far" if way == "confirmed" else "cot"
    test_id = screen(sqlite, "A", "pass", "pass", days_ago=2, device=device)
    hospital = hospital or Hospital(sqlite)
    hospital.mood = refer_meanwhile if way == "refused in flight" else "refuse"
    hospital.work()
    hospital.mood = "accept"
    if way != "refused in flight":
        refer()
    hospital.work()
    if way == "confirmed":
        baby = register.baby_called(sqlite, "A", False)
        changes.confirm_pass(sqlite, baby.id, ("far", test_id), "ann", changes.results_mark(baby))
    elif way == "asked for":
        queue.owe_since(sqlite, "hl7", 0)
    hospital.work(after_s=60)
    set_details(sqlite, "A", Details(name="Ada", site="North"))
    hospital.work(after_s=60)
    assert sorted(e.finding for e in hospital.chart.filed) == [UNCOUNTED, "refer refer pass"]


@pytest.mark.parametrize("mood", ["accept", "down"], ids=["sent", "waiting"])
def test_a_pass_behind_a_settled_refer_stops_counting_if_that_refer_stands_again(sqlite, mood):
    first = screen(sqlite, "A", "pass", "pass", days_ago=3)
    hospital = Hospital(sqlite)
    screen(sqlite, "A", "refer", "pass", days_ago=2)
    settling = screen(sqlite, "A", "pass", "pass", days_ago=1)
    hospital.work()
    queue.owe_since(sqlite, "hl7", 0)
    hospital.mood = mood
    hospital.work(after_s=60)
    move(sqlite, settling, "B")
    hospital.mood = "accept"
    hospital.work(after_s=60)
    assert hospital.chart.standing["A", first] == UNCOUNTED


def test_a_pass_that_was_refused_and_then_taken_is_not_rewritten_by_a_later_refer(sqlite, hospital):
    screen(sqlite, "A", "pass", "pass", days_ago=2)
    hospital.mood = "busy"
    hospital.work()
    hospital.mood = "accept"
    hospital.work(after_s=60)
    screen(sqlite, "A", "refer", "pass", days_ago=1)
    assert hospital.work() == ["A F pass pass pass", "A F refer refer pass"]


def test_a_late_pass_counts_if_the_later_refer_is_settled(sqlite, hospital):
    screen(sqlite, "A", "refer", "pass", days_ago=2)
    screen(sqlite, "A", "pass", "pass", days_ago=1)
    screen(sqlite, "A", "pass", "pass", device="off", header={"time": time.time() - 3 * DAY_S})
    assert hospital.work()[-1] == "A F pass pass pass"


def test_a_test_with_no_id_goes_out_once_it_is_given_one(sqlite, hospital):
    test_id = screen(sqlite, None, "refer", "pass")
    assert hospital.work(after_s=9999) == []
    move(sqlite, test_id, "A")
    assert hospital.work() == ["A F refer refer pass"]


def test_a_moved_test_is_withdrawn_and_filed_anew_and_may_come_back(database):
    hospital = Hospital(database)
    test_id = screen(database, "old-id", "pass", "pass")
    for patient in ("new-id", "old-id"):
        hospital.work()
        move(database, test_id, patient)
    there = ["old-id C - - -", "new-id C pass pass pass"]
    assert hospital.work()[1:] == [*there, "new-id C - - -", "old-id C pass pass pass"]
    assert [each.text.count("-id") for each in hospital.chart.filed] == [1] * 5


def test_a_revocation_withdraws_passes_and_keeps_refers(sqlite, hospital):
    screen(sqlite, "A", "pass", "pass")
    screen(sqlite, "B", "pass", "refer")
    hospital.work()
    revoke(sqlite, "cot", time.time() - 60, "ann")
    screen(sqlite, "C", "pass", "pass")
    assert hospital.work()[2:] == ["A C - - -", "B C refer incomplete refer"]


def test_a_pass_at_another_site_is_held_until_it_is_confirmed(sqlite, hospital):
    place(sqlite, cot="North", far="South")
    set_details(sqlite, "A", Details(site="North"))
    test_id = screen(sqlite, "A", "pass", "pass", device="far")
    assert hospital.work(after_s=9999) == []
    baby = register.baby_called(sqlite, "A", False)
    changes.confirm_pass(sqlite, baby.id, ("far", test_id), "ann", changes.results_mark(baby))
    assert hospital.work() == ["A F pass pass pass"]


def test_results_from_before_the_destination_go_out_only_when_asked_for(database):
    screen(database, "old", "pass", "pass", days_ago=9)
    screen(database, "A", "refer", "pass", days_ago=2)
    hospital = Hospital(database)
    screen(database, "A", "pass", "pass")
    assert hospital.work() == ["A F pass pass pass"]
    queue.owe_since(database, "hl7", time.time() - 5 * 86_400)
    assert hospital.work()[1:] == ["A F refer refer pass"]


def test_what_happens_while_the_destination_is_unset_goes_out_once_it_is_set_again(sqlite):
    Hospital(sqlite)
    screen(sqlite, "A", "refer", "pass")
    assert Hospital(sqlite).work() == ["A F refer refer pass"]
