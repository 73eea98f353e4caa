"""What an erasure takes out of the database, and what it leaves."""

import contextlib
import time
from datetime import date

import msgspec
import pytest
from sqlalchemy import inspect

from eegd.console.births import importing
from eegd.console.births.reading import Birth
from eegd.console.erasure import cleaning, erasing
from eegd.console.erasure.places import PLACES
from eegd.console.erasure.subject import subject_of
from eegd.console.erasure.tombstones import erased_ids
from eegd.console.programme import changes, register, sites
from eegd.console.programme.lists import GROUPS, Selection
from eegd.console.programme.rates import rates_of
from eegd.console.programme.record import Details
from eegd.console.storage import results, tables
from eegd.console.storage.database import Database
from eegd.errors import EegdError
from hil.servers import wait_for
from tests.console import infants
from tests.console.erasure import traces, ward
from tests.console.erasure.traces import ID, NAME, erase, rows
from tests.console.erasure.ward import TWIN
from tests.console.stored import enter, screen, set_details, states


def column(database, table, name):
    return [row[name] for row in rows(database, table)[table.name]]


def test_every_table_says_whether_it_can_name_a_baby(sqlite):
    with sqlite.read() as connection:
        made = set(inspect(connection).get_table_names()) - {"eegd_schema"}
    assert {table.name for table in PLACES} == made


def test_no_table_that_is_called_anonymous_has_a_column_for_an_id():
    anonymous = [table for table, place in PLACES.items() if place.is_anonymous]
    assert [t.name for t in anonymous if any("patient" in c.name for c in t.c)] == []
    unlinked = [t for t, place in PLACES.items() if not (place.own or place.unlink)]
    assert [t.name for t in unlinked if "baby_id" in t.c or "patient" in t.c] == []


def test_no_row_and_no_byte_names_the_baby(database, database_url, tmp_path):
    ward.fill(database)
    assert len(traces.in_rows(database)) >= 11
    assert traces.in_dump(database_url) if database_url else traces.in_files(tmp_path)
    erase(database)
    cleaning.clean(database)
    assert traces.in_rows(database) == {}
    assert not (traces.in_dump(database_url) if database_url else traces.in_files(tmp_path))
    assert column(database, tables.imports, "id") == []


def test_bytes_that_were_deleted_long_before_go_too(sqlite, tmp_path):
    """Not every build of SQLite writes over what it deletes."""
    with sqlite.write() as connection:
        connection.exec_driver_sql("PRAGMA secure_delete = OFF")
        connection.execute(tables.programme.insert(), {"name": "old", "value": f'"{NAME * 9999}"'})
        connection.execute(tables.programme.delete())
    set_details(sqlite, ID, Details(name=NAME))
    erase(sqlite)
    cleaning.clean(sqlite)
    assert traces.in_files(tmp_path) == {}


def test_the_files_are_not_called_clean_while_a_reader_holds_the_old_rows(database):
    set_details(database, ID, Details(name=NAME))
    with database.snapshot() as reader:
        reader.execute(tables.users.select()).all()
        number = erase(database)
        with pytest.raises(EegdError, match="another program is reading"):
            cleaning.clean(database)
        assert cleaning.uncleaned(database) == [number]
    cleaning.clean(database)
    assert cleaning.uncleaned(database) == []


def test_the_twin_keeps_everything_but_the_babys_id_and_name(sqlite):
    ward.fill(sqlite)
    before = rows(sqlite)
    erase(sqlite)
    after = rows(sqlite)
    assert states(sqlite) == {TWIN: "cleared", "TYPO-1": "screen"}
    assert [row["test_id"] for row in after["results"]] == ["twins", "twins"]
    assert results.of_test(sqlite, "cot", "twins")[0].result.patient is None
    assert "Twin of (erased) ((erased)). Ring (erased). Born at 34 weeks." in column(
        sqlite, tables.entries, "note"
    )
    assert f"from (erased) to {TWIN}" in column(sqlite, tables.bedside_events, "detail")
    for name in ("aeeg", "seizures", "periods"):
        assert after[name] == [row for row in before[name] if row["period"] == "p-twin"]
    assert column(sqlite, tables.alarms, "alarm_id") == ["a-p-twin"]
    fine = [[row for row in own["trends"] if row["step_s"] == 10] for own in (before, after)]
    assert fine[1] == [row for row in fine[0] if row["slot_s"] > time.time() - 2500] != []


def test_the_audit_log_keeps_who_did_what_and_when(sqlite):
    ward.fill(sqlite)
    before = rows(sqlite)["audit"]
    erase(sqlite)
    after = rows(sqlite)["audit"]
    blank = {"detail": "", "baby_id": None}
    assert [row | blank for row in after] == [row | blank for row in before]
    assert [(row["detail"], row["baby_id"]) for row in after] == [
        ("patient (erased)", None),
        ("for (erased), on /babies", None),
        (f"told apart (erased), {TWIN}", None),
        ("for marlowe, on /babies", None),
    ]


def all_rates(database):
    chosen = [
        Selection(own, simulated=False, days=days)
        for own in (None, frozenset(["North"]), frozenset(["South"]))
        for days in (0, 30, 365)
    ]
    by_baby = [rates_of(database, each, by) for each in chosen for by in GROUPS]
    return by_baby, [results.screens_by_device(database, e.days, False, e.sites) for e in chosen]


def test_the_rates_keep_their_counts_and_an_overdue_baby_stays_lost(database):
    ward.fill(database)
    before = all_rates(database)
    erase(database)
    assert all_rates(database) == before
    assert rates_of(database, Selection(frozenset(["North"])), "site")[0].lost == 1
    sites.rename(database, "North", "Nord")
    assert [(e.name, e.babies) for e in rates_of(database, Selection(), "site")] == [
        ("Nord", 2),
        ("", 1),
    ]


def test_a_short_id_takes_no_number_out_of_another_babys_text(sqlite):
    for patient in ("12", "012", "12-B"):
        screen(sqlite, patient, "pass", "pass")
    text = "12 hours old, from 12 to 14 dB. Baby 12-B, baby 012 and patient 12 were mixed up."
    ward.note(sqlite, "012", text)
    ward.audited(sqlite, "import", "12 births, 0 lines left out")
    ward.audited(sqlite, "move", "12 from 12 to 012")
    ward.audited(sqlite, "search", "for 012, on /babies")
    erase(sqlite, "12")
    assert states(sqlite) == {"012": "cleared", "12-B": "cleared"}
    assert column(sqlite, tables.entries, "note") == [
        text.replace("patient 12", "patient (erased)")
    ]
    assert column(sqlite, tables.audit, "detail") == [
        "12 births, 0 lines left out",
        "12 from (erased) to 012",
        "for 012, on /babies",
    ]


def test_an_id_or_a_name_that_another_baby_shares_stays_with_that_baby(sqlite):
    set_details(sqlite, ID, Details(name=NAME, contact=traces.PHONE))
    others = {ID.lower(): "Ada Quixote", f"{ID} B": "Baby Quixote", f"{ID}-2": ""}
    for patient, name in others.items():
        set_details(sqlite, patient, Details(name=name, contact=traces.PHONE))
    text = f"{', '.join(others)}; Mrs Quixote, {traces.PHONE}; "
    ward.note(sqlite, f"{ID}-2", text + f"{NAME}, {ID}")
    erase(sqlite)
    assert column(sqlite, tables.entries, "note") == [text + "(erased), (erased)"]
    assert [register.baby_called(sqlite, e, False).record.details.name for e in others] == [
        *others.values()
    ]


def test_the_ids_that_were_retired_into_a_record_go_with_it(sqlite):
    for patient in (ID, "OLD-1001", "OLD-1002", TWIN):
        set_details(sqlite, patient, Details(name=NAME if patient != TWIN else ""))
    for gone, kept in (("OLD-1002", "OLD-1001"), ("OLD-1001", ID)):
        changes.retire_duplicate(sqlite, register.baby_called(sqlite, gone, False).id, kept, "ann")
    erase(sqlite, "OLD-1001")
    assert states(sqlite) == {TWIN: "screen"}
    with sqlite.read() as connection:
        assert erased_ids(connection, [ID, "OLD-1002", TWIN, ID.lower()], False) == {ID, "OLD-1002"}


def test_a_monitored_patient_needs_no_record(sqlite):
    ward.monitor(sqlite, ID, "p-own", time.time() - 500)
    erase(sqlite)
    left = rows(sqlite, tables.periods, tables.aeeg, tables.bedside_events, tables.seizures)
    assert not any(left.values())


def test_a_try_that_went_with_the_baby_is_not_missing_from_another_record(sqlite):
    screen(sqlite, TWIN, "refer", "pass", test_id="first")
    counted = {"tries_ever": 2, "earlier_tests": ("first",), "tested_ears": ("left", "right")}
    screen(sqlite, TWIN, "pass", "pass", **counted)
    ward.move(sqlite, "first", ID)
    erase(sqlite)
    assert states(sqlite) == {TWIN: "cleared"}


def test_no_number_is_given_again_so_the_next_refer_is_filed_and_can_be_answered(sqlite):
    set_details(sqlite, TWIN, Details(intensive_care=True))
    set_details(sqlite, ID, Details(name=NAME))
    enter(sqlite, ID, "comment")
    screen(sqlite, TWIN, "refer", "refer")
    screen(sqlite, ID, "pass", "pass")
    old = register.baby_called(sqlite, ID, False).id
    erase(sqlite)
    screen(sqlite, "next", "refer", "pass")
    enter(sqlite, TWIN, "declined")
    assert states(sqlite) == {TWIN: "declined", "next": "rescreen"}
    assert register.baby(sqlite, old) is None


def test_nothing_is_erased_if_a_result_has_come_since_the_page_was_drawn(sqlite):
    screen(sqlite, ID, "pass", None, test_id="t")
    with sqlite.read() as connection:
        mark = subject_of(connection, [ID]).mark
    screen(sqlite, ID, None, "refer", test_id="t")
    with pytest.raises(changes.StaleError):
        erasing.erase(sqlite, ID, mark, "boss")
    assert list(states(sqlite)) == [ID]


def test_an_import_that_is_running_loses_the_baby_and_stores_the_rest(sqlite):
    set_details(sqlite, ID, Details())
    births = [Birth(2, ID, Details(name=NAME)), Birth(3, TWIN, Details())]
    job = msgspec.json.encode({"births": births, "replaces": False}).decode()
    importing.keep_upload(sqlite, "ann", "may.csv", b"", False)
    with sqlite.write() as connection:
        connection.execute(tables.imports.update().values(state="running", total=2, content=job))
    erase(sqlite)
    assert traces.in_rows(sqlite) == {}
    with contextlib.closing(importing.Importer(sqlite)):
        wait_for(lambda: importing.summaries(sqlite)[0].state == "done")
    assert states(sqlite) == {TWIN: "screen"}


def test_erasing_a_simulated_baby_keeps_no_real_one_out(sqlite):
    screen(sqlite, ID, "pass", "pass", simulated=True)
    erase(sqlite)
    with sqlite.read() as connection:
        assert [erased_ids(connection, [ID], own) for own in (True, False)] == [{ID}, set()]


def test_a_withdrawn_copy_of_the_babys_diagnosis_leaves_the_wrong_record(sqlite):
    device, test = infants.store(sqlite, "gram", TWIN)
    rests_on = {"left": {"degree": "severe"}, "right": {}, "test": [device, test]}
    entry = {"baby_id": register.baby_called(sqlite, TWIN, False).id, "kind": "hearing-loss"}
    entry |= {"day": str(date.today()), "note": "", "actor": "bo", "at_s": 1}
    with sqlite.write() as connection:
        connection.execute(
            tables.entries.insert(), entry | {"diagnosis": msgspec.json.encode(rests_on).decode()}
        )
    ward.move(sqlite, test, ID)
    erase(sqlite)
    assert register.baby_called(sqlite, TWIN, False).record.entries == ()


@pytest.mark.parametrize("database_url", ["postgresql"], indirect=True)
def test_a_login_that_may_not_vacuum_does_not_call_the_files_clean(
    database, database_url, tmp_path
):
    set_details(database, ID, Details(name=NAME))
    erase(database)
    with database.write() as connection:
        connection.exec_driver_sql("CREATE ROLE guest LOGIN; GRANT ALL ON SCHEMA public TO guest")
        connection.exec_driver_sql("GRANT ALL ON ALL TABLES IN SCHEMA public TO guest")
    with (
        contextlib.closing(Database(tmp_path, database_url.replace("eegd@", "guest@"))) as guest,
        pytest.raises(EegdError, match="does not own the table"),
    ):
        cleaning.clean(guest)
