"""Results joining records, and what people do to those, on both databases."""

import contextlib
import json
import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import date, timedelta

import pytest
from sqlalchemy import text

from eegd.console.programme import changes, filing, lists, register
from eegd.console.programme.changes import Move, NewEntry
from eegd.console.programme.lists import Selection
from eegd.console.programme.pathway import Rules
from eegd.console.programme.rates import Rates, rates_of
from eegd.console.programme.record import Details
from eegd.console.storage import database as databases
from eegd.console.storage import results
from eegd.console.storage.database import Database
from eegd.errors import EegdError
from tests.console.stored import enter, screen, set_details, start, states
from tests.shared import RELEASES, missing


def baby(database, patient):
    return register.baby_called(database, patient, simulated=False)


def born(database, patient, days_ago, **details):
    day = date.today() - timedelta(days_ago)
    set_details(database, patient, Details(birth_date=day, **details))


def test_passes_of_one_ear_each_in_two_tests_do_not_clear(database):
    screen(database, "a", "pass", "refer")
    screen(database, "a", None, "pass")
    assert states(database) == {"a": "rescreen"}


def test_a_pass_under_a_lookalike_id_clears_only_that_id(database):
    for referred, passed in (("W1-12", "W11-2"), ("Spelt", "spelt")):
        screen(database, referred, "pass", "refer")
        screen(database, passed, "pass", "pass")
    due, cleared = ("W1-12", "Spelt"), ("W11-2", "spelt")
    assert states(database) == dict.fromkeys(due, "rescreen") | dict.fromkeys(cleared, "cleared")


def test_a_simulated_pass_clears_no_real_baby(database):
    screen(database, "a", "pass", "refer")
    screen(database, "a", "pass", "pass", simulated=True)
    assert states(database) == {"a": "rescreen", "a*": "cleared"}


def test_a_pass_in_an_adults_test_does_not_clear(database):
    screen(database, "a", "pass", "refer")
    screen(database, "a", "pass", "pass", protocol="cortical")
    assert states(database) == {"a": "rescreen"}


def test_a_third_try_on_another_device_counts_as_the_third_and_does_not_clear(database):
    for _ in range(2):
        screen(database, "a", "pass", "refer")
    third = screen(database, "a", "pass", "pass", device="other", tries_ever=1)
    assert states(database) == {"a": "audiologist"}
    own = baby(database, "a")
    assert (own.try_number("other", third), own.standing.false_pass_bound) == (3, 0.003)


def test_one_test_id_on_two_devices_is_two_tests(database):
    screen(database, "a", "pass", None, test_id="same")
    screen(database, "a", None, "pass", test_id="same", device="other")
    assert states(database) == {"a": "rescreen"}


def test_a_second_verdict_for_an_ear_does_not_replace_its_refer(database):
    screen(database, "a", "pass", "refer", test_id="twice")
    screen(database, "a", None, "pass", test_id="twice")
    assert states(database) == {"a": "rescreen"}


def test_a_refer_that_is_sent_again_counts_once(database):
    for _ in range(2):
        screen(database, "a", "pass", "refer", test_id="again")
    assert states(database) == {"a": "rescreen"}


def test_a_refer_that_a_cloned_card_sends_under_another_name_counts_once(database):
    header = {"time": time.time(), "seq": 1}
    for device in ("cot", "clone"):
        screen(database, "a", "refer", None, test_id="same", device=device, header=header)
    assert states(database) == {"a": "rescreen"}


def test_a_test_without_an_id_is_listed_and_joins_no_record(database):
    screen(database, "a", "pass", "refer")
    screen(database, None, "pass", "refer")
    assert states(database) == {"a": "rescreen"}
    assert len(lists.tests_without_id(database, 9)) == 1


@pytest.fixture
def lookalikes(database):
    """How many groups of alike ids there are, and the groups."""
    for patient in ("W1-12", "Spelt", "unlike", "W11-2", "spelt"):
        screen(database, patient, "pass", "refer" if patient in ("W1-12", "Spelt") else "pass")
    screen(database, "unlike", "pass", "pass", simulated=True)
    return lists.lookalike_groups(database, 9)


def test_ids_that_look_alike_are_listed_together(lookalikes):
    count, groups = lookalikes
    patients = [[row.patient for row in own] for own in groups]
    assert (count, patients) == (2, [["Spelt", "spelt"], ["W1-12", "W11-2"]])


def test_ids_that_were_told_apart_are_listed_again_when_another_looks_alike(database, lookalikes):
    _, groups = lookalikes
    changes.tell_apart(database, [row.id for row in groups[1]])
    assert lists.lookalike_groups(database, 9)[0] == 1
    screen(database, "WI12", "pass", "pass")
    assert lists.lookalike_groups(database, 9)[0] == 2


def arrive(database, right, hours, is_synced=True, device="cot", **more):
    """A screen arrives now, stamped `hours` from now by its device's clock."""
    header = {"time": time.time() + 3600 * hours, "clock_synced": is_synced} | more
    screen(database, "a", "pass", right, device=device, header=header)


def test_an_older_pass_that_arrives_after_the_refer_does_not_clear(database):
    arrive(database, "refer", -1)
    arrive(database, "pass", -5)
    assert states(database) == {"a": "rescreen"}


def test_an_older_refer_that_arrives_after_the_pass_leaves_the_baby_cleared(database):
    arrive(database, "pass", -1)
    arrive(database, "refer", -5, device="other")
    assert states(database) == {"a": "cleared"}


def test_a_late_refer_from_an_unsynchronised_clock_is_not_taken_for_an_older_one(database):
    arrive(database, "pass", -1)
    arrive(database, "refer", -5, is_synced=False, device="other")
    assert states(database) == {"a": "rescreen"}


def test_a_pass_stamped_in_the_future_does_not_outlast_a_refer(database):
    arrive(database, "pass", 500)
    arrive(database, "refer", 0, device="other")
    assert states(database) == {"a": "rescreen"}


def test_a_pass_from_a_clock_that_went_back_does_not_clear(database):
    arrive(database, "refer", 0, is_synced=False)
    arrive(database, "pass", -99, is_synced=False, boot_id="next")
    assert states(database) == {"a": "rescreen"}


def test_a_pass_that_the_console_started_after_the_refer_clears_whatever_the_clock(database):
    arrive(database, "refer", 0, is_synced=False)
    start(database, "a", "mine")
    header = {"time": 5.0, "clock_synced": False}
    screen(database, "a", "pass", "pass", test_id="mine", header=header)
    assert states(database) == {"a": "cleared"}


@pytest.fixture
def referral(database):
    """The id of the test that sent baby "a", from intensive care, to the audiologist."""
    born(database, "a", 5, intensive_care=True)
    return screen(database, "a", "refer", "pass")


def test_new_details_new_rules_and_a_pass_do_not_end_a_referral(database, referral):
    set_details(database, "a", Details())
    register.set_rules(database, Rules(refers=3, intensive_care_refers=3))
    screen(database, "a", "pass", "pass")
    assert states(database) == {"a": "audiologist"}


def test_an_entry_is_refused_if_a_result_came_since_the_page_was_shown(database, referral):
    seen, entry = baby(database, "a"), NewEntry("declined", date.today(), "", "ann")
    screen(database, "a", "pass", "pass")
    with pytest.raises(EegdError, match="results have just changed"):
        changes.add_entry(database, seen.id, entry, changes.results_mark(seen))


@pytest.mark.parametrize(
    ("kind", "cause"), [("intervention", "hearing loss before"), ("no-baby", "somebody's")]
)
def test_an_entry_that_the_record_contradicts_is_refused(database, referral, kind, cause):
    with pytest.raises(EegdError, match=cause):
        enter(database, "a", kind)


def test_a_diagnosis_ends_a_referral_though_its_refer_is_sent_again(database, referral):
    enter(database, "a", "normal-hearing")
    screen(database, "a", "refer", None, test_id=referral)
    assert states(database) == {"a": "normal-hearing"}


def test_a_refer_that_the_diagnosis_did_not_know_of_reopens_the_referral(database, referral):
    enter(database, "a", "normal-hearing")
    screen(database, "a", "refer", "pass", days_ago=3)
    assert states(database) == {"a": "audiologist"}


def test_withdrawing_an_outcome_reopens_the_referral(database, referral):
    enter(database, "a", "died")
    own = baby(database, "a")
    changes.withdraw_entry(database, own.id, max(entry.id for entry in own.record.entries), "bo")
    assert states(database) == {"a": "audiologist"}


def test_new_rules_reach_those_who_are_owed_a_step_and_no_others(database):
    for patient in ("open", "finished"):
        screen(database, patient, "pass", "refer")
    screen(database, "finished", "pass", "pass")
    register.set_rules(database, Rules(refers=1))
    screen(database, "new", "refer", "pass")
    assert states(database) == {"open": "audiologist", "finished": "cleared", "new": "audiologist"}


@pytest.fixture
def mix_up(database):
    """The move that gives the second test of "wrong", with one ear so far, to "right"."""
    screen(database, "wrong", "pass", "refer")
    screen(database, "wrong", "refer", None, test_id="mixed-up")
    return Move([("cot", "mixed-up")], "right", "the twin's band", "ann")


def test_a_trial_move_shows_what_would_follow_and_changes_nothing(database, mix_up):
    trial = changes.move(database, mix_up, is_trial=True)
    assert [after.standing.state for _, after in trial] == ["rescreen", "rescreen"]
    assert states(database) == {"wrong": "audiologist"}


def test_an_ear_that_arrives_after_a_move_follows_its_test(database, mix_up):
    changes.move(database, mix_up)
    screen(database, "wrong", None, "pass", test_id="mixed-up")
    assert states(database) == {"wrong": "rescreen", "right": "rescreen"}
    assert baby(database, "right").standing.ears == {"left": "refer", "right": "pass"}
    assert results.count(database, results.Search("right")) == 2


def test_a_move_keeps_the_original_id_and_says_who_made_it_and_why(database, mix_up):
    changes.move(database, mix_up)
    screen(database, "wrong", None, "pass", test_id="mixed-up")
    stored = results.of_test(database, "cot", "mixed-up")
    assert {each.result.patient for each in stored} == {"wrong"}
    (moved,) = lists.moves_of(database, baby(database, "wrong").id)
    assert (moved.target, moved.actor, moved.reason) == ("right", "ann", "the twin's band")


def test_a_move_from_a_mistyped_id_closes_it_and_counts_for_the_right_baby(database, mix_up):
    changes.move(database, mix_up)
    slip = screen(database, "rihgt", "refer", "pass")
    changes.move(database, Move([("cot", slip)], "right", "typed", "ann", source_is_no_baby=True))
    assert states(database) == {"rihgt": "no-baby", "right": "audiologist", "wrong": "rescreen"}


def test_a_move_gives_a_test_without_an_id_to_a_baby(database):
    nameless = screen(database, None, "refer", None)
    changes.move(database, Move([("cot", nameless)], "found", "from the cot card", "ann"))
    assert (states(database), lists.tests_without_id(database, 9)) == ({"found": "rescreen"}, [])


def test_ears_that_two_collectors_store_at_once_meet_in_one_record(database):
    def store(number):
        ears = ("pass", None) if number % 2 else (None, "pass")
        screen(database, f"b{number // 2}", *ears, test_id=f"t{number // 2}")

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(store, range(16)))
    assert list(states(database).values()) == ["cleared"] * 8


@pytest.fixture
def cohort(database):
    """Five real babies at one site, one who died at another, and a simulated one."""
    for patient, days_ago in {"missed": 40, "new": 2, "lost": 100, "late": 50, "ok": 3}.items():
        born(database, patient, days_ago, site="North")
    born(database, "died", 60, site="South")
    enter(database, "died", "died")
    start(database, "lost", "first", days_ago=99)
    screen(database, "lost", "refer", "refer", days_ago=99, test_id="first")
    screen(database, "lost", "refer", "pass", days_ago=90, device="other")
    screen(database, "late", "pass", "pass", days_ago=1)
    screen(database, "ok", "pass", "refer", days_ago=2)
    screen(database, "ok", "pass", "pass", days_ago=1)
    screen(database, "made-up", "refer", "refer", simulated=True)


def test_the_overdue_list_has_the_unscreened_and_those_lost_after_a_referral(database, cohort):
    overdue = lists.find(database, Selection(overdue=True), 9)
    assert sorted(row.patient for row in overdue) == ["lost", "missed"]
    assert lists.owed_by_state(database, False) == {"screen": (2, 1), "audiologist": (1, 1)}


def test_rates_count_each_baby_once_by_site_screener_and_device(database, cohort):
    real = Selection(simulated=False)
    assert rates_of(database, real, "site") == [Rates("North", 5, 3, 2, 2, 2, 1, 0)]
    assert rates_of(database, real, "screener")[0] == Rates("ann", 1, 1, 1, 1, 1, 1, 0)
    by_device = [(each.name, each.babies) for each in rates_of(database, real, "device")]
    assert by_device == [("cot", 3), ("", 2)]


def test_the_first_release_migrates_with_every_verdict(tmp_path, database_url, monkeypatch):
    source = RELEASES / "0.1.0/console/console.db"
    if not source.exists():
        missing(f"no {source}")
    with contextlib.closing(sqlite3.connect(f"file:{source}?immutable=1", uri=True)) as old:
        old.row_factory = sqlite3.Row
        rows = [dict(r) | {"simulated": True} for r in old.execute("SELECT * FROM results")]
    with monkeypatch.context() as earlier:
        first = databases.migrations()[:1]
        earlier.setattr(databases, "migrations", lambda: first)
        with contextlib.closing(Database(tmp_path, database_url)) as own, own.write() as connection:
            values = ", ".join(f":{name}" for name in rows[0])
            connection.execute(text(f"INSERT INTO results VALUES ({values})"), rows)
            connection.execute(
                text("INSERT INTO closures VALUES ('å77b', true, 2), ('w112', true, 4)")
            )
            deed = "1, 1798007600, 'ann', '', 'close', NULL, 'patient Å 77/b: seen', 'done'"
            connection.execute(text(f"INSERT INTO audit VALUES ({deed})"))
    for _ in range(2):
        with contextlib.closing(Database(tmp_path, database_url)) as database:
            filing.catch_up(database)
            assert states(database) == {
                "W1-12*": "rescreen",
                "W11-2*": "cleared",
                "Å 77/b*": "closed",
            }
            (entry,) = register.baby_called(database, "Å 77/b", simulated=True).record.entries
            assert (entry.actor, entry.note) == ("ann", "seen")
            (kept,) = results.verdict_batches(database, 0, 99)
    published = json.loads((RELEASES / "0.1.0/console-verdicts.json").read_text())
    assert [json.loads(r.payload) | {"id": r.id, "device": r.device} for r in kept] == published
