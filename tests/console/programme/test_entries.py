"""Diagnoses, risk factors and details count by their dates, and no stale form undoes them."""

from datetime import date, timedelta

import pytest
from sqlalchemy import update

from eegd.console.programme import changes, lists, register
from eegd.console.programme.pathway import months_after
from eegd.console.programme.rates import rates_of
from eegd.console.programme.record import Details
from eegd.console.storage import tables
from eegd.errors import EegdError
from tests.console.stored import enter, screen, set_details, states


@pytest.fixture
def database(sqlite):
    screen(sqlite, "a", "pass", "pass", days_ago=200)
    return sqlite


def baby(database, patient="a"):
    return register.baby_called(database, patient, simulated=False)


@pytest.mark.parametrize(
    ("typed", "state"),
    [
        ([("hearing-loss", 5), ("normal-hearing", 90)], "intervention"),
        ([("normal-hearing", 5), ("hearing-loss", 90)], "cleared"),
        ([("hearing-loss", 90), ("intervention", 80), ("hearing-loss", 5)], "intervention"),
        ([("hearing-loss", 5), ("hearing-loss", 90), ("intervention", 80)], "intervention"),
        ([("hearing-loss", 90), ("intervention", 90)], "supported"),
        ([("referred", 5), ("normal-hearing", 90)], "audiologist"),
        ([("hearing-loss", 5), ("declined", 90)], "intervention"),
    ],
)
def test_entries_count_in_the_order_of_their_dates(database, typed, state):
    for kind, days_ago in typed:
        enter(database, "a", kind, days_ago)
    assert states(database) == {"a": state}


@pytest.mark.parametrize("kind", ["normal-hearing", "moved"])
def test_an_entry_that_is_dated_before_a_refer_does_not_settle_it(database, kind):
    screen(database, "a", "refer", "pass", days_ago=3)
    enter(database, "a", kind, days_ago=30)
    assert baby(database).standing.step


def test_a_risk_that_is_added_after_a_review_needs_its_own(database):
    set_details(database, "a", Details(risks=("syndrome",)))
    enter(database, "a", "normal-hearing")
    assert states(database) == {"a": "cleared"}
    set_details(database, "a", Details(risks=("syndrome", "meningitis")))
    assert states(database) == {"a": "review"}
    enter(database, "a", "normal-hearing")
    assert states(database) == {"a": "cleared"}


def test_a_review_that_is_dated_before_a_new_risk_does_not_settle_it(database):
    with database.write() as connection:
        connection.execute(update(tables.babies).values(opened="2020-01-01"))
    set_details(database, "a", Details(risks=("meningitis",)))
    enter(database, "a", "normal-hearing", days_ago=30)
    assert states(database) == {"a": "review"}


@pytest.mark.parametrize(("years", "is_owed"), [(1, True), (4, True), (6, False)])
def test_after_cmv_reviews_go_on_yearly_until_school_age(database, years, is_owed):
    born = date.today() - timedelta(365 * years)
    set_details(database, "a", Details(birth_date=born, risks=("cmv",)))
    enter(database, "a", "normal-hearing")
    assert baby(database).standing.due == (months_after(date.today(), 12) if is_owed else None)


def test_an_older_form_does_not_undo_ticks(database):
    seen, ticked = baby(database), Details(intensive_care=True, risks=("cmv",))
    set_details(database, "a", ticked)
    mark = changes.details_mark(seen.record.details)
    with pytest.raises(changes.StaleError):
        changes.set_details(database, seen.id, Details(contact="555 0100"), mark, "bo")
    assert baby(database).record.details == ticked


def test_a_change_of_ticks_is_noted_in_the_record(database):
    set_details(database, "a", Details(intensive_care=True))
    set_details(database, "a", Details(risks=("cmv",)))
    assert [(each.actor, each.note) for each in baby(database).record.entries] == [
        ("ann", "Ticked: Intensive care."),
        ("ann", "Ticked: Congenital CMV. Unticked: Intensive care."),
    ]


def test_a_retired_duplicate_leaves_the_rates_and_hands_on_its_risks(database):
    set_details(database, "0a", Details(name="Zoë", risks=("cmv",)))
    changes.retire_duplicate(database, baby(database, "0a").id, "a", "ann")
    assert states(database) == {"0a": "no-baby", "a": "review"}
    assert baby(database).record.details.name == "Zoë"
    assert [each.babies for each in rates_of(database, lists.Selection(), "site")] == [1]


def test_a_duplicate_of_a_duplicate_leads_to_the_record_that_is_kept(database):
    for patient in ("b", "c"):
        set_details(database, patient, Details())
    a, b, c = (baby(database, patient).id for patient in "abc")
    changes.retire_duplicate(database, c, "b", "ann")
    changes.retire_duplicate(database, b, "a", "ann")
    with database.read() as connection:
        assert changes.kept_records(connection, [a, c]) == {c: a}


@pytest.mark.parametrize(
    ("kept", "cause"), [("b", "tests or outcomes"), ("nobody", "other record")]
)
def test_only_a_record_without_tests_is_retired_and_only_for_another(database, kept, cause):
    set_details(database, "b", Details())
    with pytest.raises(EegdError, match=cause):
        changes.retire_duplicate(database, baby(database).id, kept, "ann")
