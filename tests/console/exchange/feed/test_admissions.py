"""What admissions, updates, discharges and deaths do to a record, in whatever order they come."""

import contextlib
import itertools
import re
import time
from datetime import date, timedelta

import pytest
from msgspec.structs import replace
from sqlalchemy import select

from eegd.console.backup import back_up, restore
from eegd.console.births import importing
from eegd.console.births.reading import Birth
from eegd.console.exchange.feed import inbox
from eegd.console.programme import changes
from eegd.console.programme.record import Details
from eegd.console.storage import tables
from tests.console.erasure.traces import erase
from tests.console.exchange.feeding import answers, baby, details, due, notes, take
from tests.console.exchange.hospital import adt, born, merge
from tests.console.stored import enter, place, screen, set_details, start, states


def test_a_repeat_is_taken_once_and_a_reused_control_id_is_no_repeat(database):
    cancel = adt("A11", "B", msh_10="1", msh_7="20260101")
    take(database, adt("A01", "B", msh_10="1"), cancel, cancel)
    take(database, cancel.replace("|20260101|", "|20260102|"), adt("A01", "C", msh_10="1"))
    assert len(notes(database, "B")) == 1
    assert states(database) == {"B": "screen", "C": "screen"}
    assert inbox.status(database).outcomes["repeat"].messages == 2


def test_messages_in_any_order_leave_the_same_record(sqlite):
    story = [
        ("A01", {"pid_5": "Okafor^Girl", "pid_13": "555-0100", "pid_30": "N"}),
        ("A03", {"pid_5": "Okafor^Girl", "pid_30": "Y"}),
        ("A08", {"pid_5": "Okafor^Ada", "pid_30": "N"}),
        ("A31", {"pid_5": "", "pid_13": "555-0199"}),
    ]
    for number, order in enumerate(itertools.permutations(range(len(story)))):
        for at in order:
            take(sqlite, adt(story[at][0], f"B{number}", minutes_ago=9 - at, **story[at][1]))
        own = baby(sqlite, f"B{number}")
        assert (own.record.details.name, own.record.details.contact) == ("Ada Okafor", "555-0199")
        assert (own.standing.state, bool(own.standing.left_unscreened)) == ("screen", True), order


def test_times_are_compared_across_zones_and_one_in_the_future_shuts_nothing_out(sqlite):
    take(sqlite, adt("A08", "B", evn_2=born(3) + "1000+0000", pid_5="New"))
    take(sqlite, adt("A08", "B", evn_2=born(3) + "1100+0200", pid_5="Old"))
    assert details(sqlite, "B").name == "New"
    take(sqlite, adt("A08", "C", evn_2="209901010000", minutes_ago=5, pid_5="Wrong clock"))
    take(sqlite, adt("A08", "C"))
    assert details(sqlite, "C").name == "Ada Okafor"


def test_a_time_to_the_minute_is_neither_before_nor_after_a_second_in_it(sqlite):
    for patient, times in {"B": ("120030", "1200"), "C": ("1200", "120030")}.items():
        for event, time_of_day in zip(("A01", "A03"), times, strict=True):
            take(sqlite, adt(event, patient, evn_2="", msh_7=born(1) + time_of_day))
        assert baby(sqlite, patient).standing.left_unscreened


def test_a_senders_constant_time_makes_no_adult_a_baby_and_dates_no_event(sqlite):
    stale = {"evn_2": "", "msh_7": "19700101000000"}
    take(sqlite, adt("A01", "A", pid_7="19950304", **stale), adt("A03", "B", pid_30="Y", **stale))
    record = baby(sqlite, "B").record
    assert states(sqlite) == {"B": "died"}
    assert record.discharged == record.entries[0].day == date.today()


def test_a_second_twin_under_the_same_id_is_an_error(sqlite):
    take(sqlite, adt("A01", "B", pid_25="1"))
    assert "|PID-25: a twin" in answers(sqlite, adt("A01", "B", pid_25="2", pid_5="Twin"))[0]
    assert details(sqlite, "B").name == "Ada Okafor"
    take(sqlite, adt("A08", "B", pid_25="2"), adt("A03", "B", pid_25="02"))


def test_what_a_person_typed_yields_only_to_news_and_then_leaves_a_trace(sqlite):
    take(sqlite, adt("A01", "B", pid_13="555-0100"))
    set_details(sqlite, "B", replace(details(sqlite, "B"), contact="typed", risks=("cmv",)))
    take(sqlite, adt("A08", "B", pid_13="555-0100"), adt("A08", "B", pid_13='""'))
    assert details(sqlite, "B").contact == "typed"
    take(sqlite, adt("A08", "B", pid_13="555-0199"))
    assert (details(sqlite, "B").contact, details(sqlite, "B").risks) == ("555-0199", ("cmv",))
    assert "The contact is now 555-0199. It was typed." in notes(sqlite, "B")
    take(sqlite, adt("A08", "B", pid_13='""'))
    assert details(sqlite, "B").contact == ""


def test_a_stay_in_intensive_care_makes_one_refer_enough(sqlite):
    screen(sqlite, "B", "refer", "pass")
    for ward in ("scbu^2", "POSTNATAL"):
        take(sqlite, adt("A02", "B", pv1_3=ward), intensive_care_wards=("SCBU",))
        assert states(sqlite) == {"B": "audiologist"}


def test_a_baby_discharged_unscreened_is_first_until_a_screen_has_an_outcome(database):
    take(database, adt("A01", "overdue", pid_7=born(90)), adt("A01", "B"), adt("A03", "B"))
    assert due(database) == ["B", "overdue"]
    start(database, "B", "t")
    assert due(database) == ["B", "overdue"]
    screen(database, "B", "pass", "incomplete", test_id="t")
    assert due(database) == ["B", "overdue"]
    screen(database, "B", "pass", "refer")
    assert due(database) == ["overdue", "B"]


@pytest.mark.parametrize(
    ("event", "fields", "is_home"),
    [
        ("A13", {"pv1_45": born(1)}, False),
        ("A01", {}, False),
        ("A01", {"minutes_ago": 20}, True),
        ("A01", {"pv1_44": born(2)}, True),
        ("A08", {}, True),
    ],
)
def test_only_a_cancellation_or_a_new_admission_ends_a_discharge(sqlite, event, fields, is_home):
    take(sqlite, adt("A03", "B", pv1_45=born(1), minutes_ago=10), adt(event, "B", **fields))
    left = baby(sqlite, "B").standing.left_unscreened
    assert left == (date.today() - timedelta(1) if is_home else None)


@pytest.mark.parametrize(
    ("death", "later", "state"),
    [
        ({"pid_30": "Y"}, ("A08", {}), "died"),
        ({"pid_30": "Y", "pid_7": "unreadable"}, ("A13", {}), "died"),
        ({"pid_29": born(0)}, ("A08", {"pid_30": "N", "pid_29": born(0)}), "screen"),
        ({"pid_29": born(0)}, ("A08", {"pid_29": '""'}), "screen"),
        ({"pv1_36": "20"}, ("A13", {"pv1_36": "20"}), "screen"),
        ({"pv1_36": "20"}, ("A08", {"pv1_36": "01"}), "died"),
        ({"pv1_36": "20", "pid_30": "N"}, ("A08", {"pid_30": "N"}), "died"),
        ({"pv1_36": "20", "pid_30": "N"}, ("A08", {"pv1_36": "01"}), "screen"),
    ],
)
def test_a_death_ends_the_record_until_it_is_taken_back(sqlite, death, later, state):
    take(sqlite, adt("A01", "B"), adt("A03", "B", **death))
    assert (states(sqlite), due(sqlite)) == ({"B": "died"}, [])
    take(sqlite, adt(later[0], "B", **later[1]))
    assert states(sqlite) == {"B": state}


def test_the_hospital_overrules_no_persons_word_on_a_death(sqlite):
    take(sqlite, adt("A08", "B", pid_30="Y"), adt("A08", "C", pid_30="Y"))
    enter(sqlite, "B", "died")
    own = baby(sqlite, "C")
    changes.withdraw_entry(sqlite, own.id, own.record.entries[0].id, "ann")
    take(sqlite, adt("A08", "B", pid_30="N"), adt("A08", "C", pid_30="Y"))
    assert states(sqlite) == {"B": "died", "C": "screen"}


def test_a_baby_screened_under_the_mothers_id_gets_nothing_of_hers(sqlite):
    screen(sqlite, "M", "refer", "refer")
    take(sqlite, *(adt(event, "M", pid_7="19950101", pid_30="Y") for event in ("A08", "A03")))
    assert (states(sqlite), details(sqlite, "M")) == ({"M": "rescreen"}, Details())
    assert ["far older" in each for each in notes(sqlite, "M")] == [True]


def test_the_site_is_the_facility_of_the_bed_or_at_first_of_the_sender(sqlite):
    place(sqlite, one="North", two="South")
    for fields, site in [
        ({"msh_4": "ngh"}, "North"),
        ({"pv1_3": "W^1^2^south", "msh_4": "NGH"}, "South"),
        ({"msh_4": "NGH"}, "South"),
        ({"pv1_3": "W^1^2^Elsewhere"}, "South"),
    ]:
        take(sqlite, adt("A08", "B", **fields), sites={"NGH": "North"})
        assert baby(sqlite, "B").site == site


def test_a_message_for_a_retired_duplicate_goes_to_the_record_that_was_kept(sqlite):
    take(sqlite, adt("A01", "B"), adt("A01", "twice"))
    changes.retire_duplicate(sqlite, baby(sqlite, "twice").id, "B", "ann")
    take(sqlite, adt("A03", "twice"))
    assert states(sqlite) == {"B": "screen", "twice": "no-baby"}
    assert baby(sqlite, "B").standing.left_unscreened


def test_a_restore_keeps_what_the_hospital_has_said_since(database, tmp_path):
    take(database, adt("A01", "B", minutes_ago=9), adt("A01", "D", pid_30="Y", minutes_ago=9))
    back_up(database, tmp_path / "backup.db")
    take(database, adt("A03", "B", pid_5="New"), adt("A08", "D", pid_30="N"), adt("A01", "C"))
    answers(database, adt("A01", ""))
    restore(database, tmp_path / "backup.db", tmp_path / "undo.db")
    take(database, adt("A01", "B", minutes_ago=5))
    assert (due(database), details(database, "B").name) == (["B", "D", "C"], "New")
    assert baby(database, "B").standing.left_unscreened
    assert inbox.status(database).waiting == 1


def test_a_waiting_message_keeps_no_diagnosis_and_its_text_expires(sqlite):
    answers(sqlite, adt("A01", "A", "DG1|1||secret", "IN1|1|secret", pid_7=""))
    (row,) = inbox.waiting(sqlite, 10)
    inbox.expire(sqlite, time.time() + 13 * 86_400)
    content = inbox.one_waiting(sqlite, row.digest).content
    assert [line[:3] for line in content.split("\r")] == ["MSH", "EVN", "PID", "PV1", ""]
    inbox.expire(sqlite, time.time() + 15 * 86_400)
    assert inbox.one_waiting(sqlite, row.digest).content is None


def test_neither_the_feed_nor_an_import_brings_back_an_erased_baby(sqlite):
    take(sqlite, adt("A01", "old-id"), merge("old-id", "new-id"), adt("A01", "C", pid_5="Li"))
    answers(sqlite, adt("A08", "new-id", pid_30="maybe", msh_10="for-new-id"))
    erase(sqlite, "new-id")
    take(sqlite, adt("A08", "new-id"), adt("A03", "old-id", pid_7="unreadable"))
    take(sqlite, merge("old-id", "C", pid_5="Li"))
    with contextlib.closing(importing.Importer(sqlite)) as importer:
        upload = importing.keep_upload(sqlite, "ann", "births.csv", b"", simulated=False)
        importer.store(upload, [Birth(2, "new-id", Details(name="Ada Okafor"))], replaces=True)
    assert states(sqlite) == {"C": "screen"}
    with sqlite.read() as connection:
        rows = [connection.execute(select(each)).all() for each in tables.METADATA.sorted_tables]
    assert not re.search("old-id|new-id|Okafor", str([list(map(tuple, own)) for own in rows]))
