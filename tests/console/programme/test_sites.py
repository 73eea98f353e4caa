"""Which site a baby belongs to, and what a pass from another site does."""

import random

import pytest

from eegd.console.backup import back_up, restore
from eegd.console.operation import remote_settings
from eegd.console.operation.remote_settings import Scope
from eegd.console.programme import changes, lists, register, sites
from eegd.console.programme.rates import rates_of
from eegd.console.programme.record import Details
from eegd.errors import EegdError
from tests.console.stored import place, screen, set_details, start, states


@pytest.fixture
def clinics(sqlite):
    place(sqlite, north="North", south="South")
    return sqlite


def baby(database, patient="A"):
    return register.baby_called(database, patient, simulated=False)


def at(database, site):
    return {row.patient for row in lists.find(database, lists.Selection(frozenset([site])), 99)}


def import_site(database, patient, site):
    """As an import stores it: nobody has looked at the record."""
    own = changes.open_record(database, patient, simulated=False)
    with database.write_in_turn() as connection:
        register.set_details(connection, {own.id: Details(site=site)})
        register.refresh(connection, [own.id])


def test_a_baby_belongs_to_the_site_in_the_details_or_else_where_first_seen(database):
    place(database, north="North", south="South")
    set_details(database, "named", Details(site=" south"))
    set_details(database, "born elsewhere", Details(site="St Mary's"))
    set_details(database, "unseen", Details(site="St Mary's"))
    for patient in ("named", "born elsewhere", "tested"):
        screen(database, patient, "refer", "pass", device="north")
    start(database, "started", "t-started", device="south")
    changes.open_record(database, "opened", False, "South")
    assert at(database, "North") == {"born elsewhere", "tested"}
    assert at(database, "South") == {"named", "started", "opened"}
    assert at(database, "St Mary's") == {"unseen"}


def test_a_pass_from_another_site_clears_nobody_until_it_is_confirmed(clinics):
    set_details(clinics, "A", Details(site="North"))
    test = ("south", screen(clinics, "A", "pass", "pass", device="south"))
    assert states(clinics) == {"A": "screen"}
    assert "another site, South" in baby(clinics).standing.why
    assert rates_of(clinics, lists.Selection(), "site")[0].screened == 0
    with pytest.raises(changes.StaleError):
        changes.confirm_pass(clinics, baby(clinics).id, test, "ann", 0)
    changes.confirm_pass(
        clinics, baby(clinics).id, test, "ann", changes.results_mark(baby(clinics))
    )
    assert states(clinics) == {"A": "cleared"}
    assert baby(clinics).record.entries[-1].actor == "ann"


def test_a_refer_from_another_site_counts_at_once(clinics):
    set_details(clinics, "A", Details(site="North"))
    screen(clinics, "A", "pass", "pass", days_ago=2, device="north")
    screen(clinics, "A", "refer", "pass", device="south")
    assert states(clinics) == {"A": "rescreen"}


def test_a_birth_that_comes_after_the_pass_and_names_another_site_puts_the_pass_in_doubt(clinics):
    screen(clinics, "A", "pass", "pass", device="south")
    assert states(clinics) == {"A": "cleared"}
    import_site(clinics, "A", "North")
    assert states(clinics) == {"A": "screen"}


def test_a_cleared_baby_who_moves_stays_cleared(clinics):
    import_site(clinics, "by import", "North")
    for patient in ("by hand", "by import"):
        screen(clinics, patient, "pass", "pass", device="north")
    set_details(clinics, "by hand", Details(site="South"))
    import_site(clinics, "by import", "South")
    assert states(clinics) == {"by hand": "cleared", "by import": "cleared"}
    assert at(clinics, "South") == {"by hand", "by import"}


def test_a_pass_that_is_moved_to_another_sites_baby_is_confirmed_afresh(sqlite):
    test = ("south", screen(sqlite, "B", "pass", "pass", device="south"))
    place(sqlite, north="North", south="South")
    set_details(sqlite, "A", Details(site="North"))
    changes.move(sqlite, changes.Move([test], "A", "a slip", "ann"))
    assert states(sqlite)["A"] == "screen"


def test_placing_an_old_fleets_devices_recalls_nobody(sqlite):
    set_details(sqlite, "A", Details(site="north"))
    for patient in "AB":
        screen(sqlite, patient, "pass", "pass", device="south")
    place(sqlite, south="South", north="North")
    assert states(sqlite) == {"A": "cleared", "B": "cleared"}
    assert (at(sqlite, "North"), at(sqlite, "South")) == ({"A"}, {"B"})


def test_a_device_without_a_site_clears_any_baby_as_it_did(clinics):
    set_details(clinics, "A", Details(site="North"))
    screen(clinics, "A", "pass", "pass", device="by-hand")
    assert states(clinics) == {"A": "cleared"}


def test_a_device_that_moves_leaves_its_babies_behind(clinics):
    screen(clinics, "A", "pass", "pass", device="north")
    place(clinics, north="South")
    screen(clinics, "B", "pass", "pass", device="north")
    assert (at(clinics, "North"), at(clinics, "South")) == ({"A"}, {"B"})
    assert set(states(clinics).values()) == {"cleared"}


def test_a_renamed_site_keeps_its_babies_and_its_settings(database):
    place(database, north="Nroth")
    remote_settings.change(database, Scope("site", "Nroth"), {"mqtt.home_assistant": "true"}, None)
    set_details(database, "A", Details(site="Nroth"))
    for patient in "AB":
        screen(database, patient, "pass", "pass", device="north")
    sites.rename(database, "Nroth", "North")
    assert (at(database, "North"), set(states(database).values())) == ({"A", "B"}, {"cleared"})
    assert remote_settings.plan_of(database).wanted("north").values == {"mqtt.home_assistant": True}


def test_a_hospitals_own_name_can_stand_for_a_site(clinics):
    set_details(clinics, "A", Details(site="St Mary's"))
    with pytest.raises(EegdError, match="no site 'West'; the sites are North, South"):
        sites.rename(clinics, "St Mary's", "West")
    sites.rename(clinics, "St Mary's", "north")
    assert at(clinics, "North") == {"A"}


def test_joining_two_sites_lets_their_passes_count(clinics):
    set_details(clinics, "A", Details(site="North"))
    screen(clinics, "A", "pass", "pass", device="south")
    sites.rename(clinics, "South", "North")
    assert states(clinics) == {"A": "cleared"}


def test_a_restore_keeps_the_sites_and_a_pass_in_doubt(sqlite, tmp_path):
    screen(sqlite, "old", "pass", "pass", device="south")
    changes.open_record(sqlite, "A", simulated=False)
    back_up(sqlite, tmp_path / "backup.db")
    place(sqlite, north="North", south="South")
    import_site(sqlite, "A", "North")
    screen(sqlite, "A", "pass", "pass", device="south")
    restore(sqlite, tmp_path / "backup.db", tmp_path / "undo.db")
    assert states(sqlite) == {"old": "cleared", "A": "screen"}
    assert (at(sqlite, "North"), at(sqlite, "South")) == ({"A"}, {"old"})


def test_in_any_order_of_births_tests_and_moves_only_a_pass_at_the_babys_site_clears(clinics):
    rng, places, expected = random.Random(1), {"north": "North", "south": "South"}, {}
    for patient in map(str, range(40)):
        home, passed_at = rng.choice(["North", "South"]), set()
        for step in rng.sample(["birth", "pass", "pass", "move"], 4):
            device = rng.choice(list(places))
            if step == "birth":
                import_site(clinics, patient, home)
            elif step == "move":
                places[device] = rng.choice(["North", "South"])
                place(clinics, **places)
            else:
                screen(clinics, patient, "pass", "pass", device=device)
                passed_at.add(places[device])
        expected[patient] = "cleared" if home in passed_at else "screen"
    assert states(clinics) == expected
    assert set(expected.values()) == {"cleared", "screen"}
