"""No restore, and no loss of the database, brings an erased baby back."""

import contextlib
import shutil
import subprocess
import sys
import time

import pytest

from eegd.console.backup import back_up, restore
from eegd.console.erasure import cleaning, erasing, tombstones
from eegd.console.programme.lists import Selection
from eegd.console.programme.rates import rates_of
from eegd.console.programme.record import Details
from eegd.console.storage.database import Database
from eegd.errors import EegdError
from tests.console.erasure import traces, ward
from tests.console.erasure.traces import ID, NAME, erase, rows
from tests.console.erasure.ward import TWIN
from tests.console.stored import screen, set_details, start, states


@pytest.fixture
def backup(tmp_path_factory):
    return tmp_path_factory.mktemp("backups") / "monday.db"


def put_back(database, backup):
    restore(database, backup, database.folder / f"before-restore-{time.time_ns()}.db")


def save_file(database):
    with database.read() as connection:
        tombstones.write_file(database.folder, tombstones.read(connection))


def test_an_older_backup_comes_back_without_the_baby(database, backup, tmp_path):
    ward.fill(database)
    back_up(database, backup)
    erase(database)
    cleaning.clean(database)
    before = states(database), rates_of(database, Selection(), "site")
    put_back(database, backup)
    assert (states(database), rates_of(database, Selection(), "site")) == before
    assert (traces.in_rows(database), traces.in_files(tmp_path)) == ({}, {})
    assert cleaning.uncleaned(database) == []


def test_a_backup_from_before_the_moves_keeps_the_other_babys_refer(sqlite, backup):
    screen(sqlite, ID, "refer", "pass", test_id="twins")
    screen(sqlite, "TYPO-1", "pass", "pass", test_id="own")
    back_up(sqlite, backup)
    ward.move(sqlite, "twins", TWIN)
    ward.move(sqlite, "own", ID)
    erase(sqlite)
    put_back(sqlite, backup)
    assert states(sqlite) == {TWIN: "rescreen", "TYPO-1": "screen"}
    assert traces.in_rows(sqlite) == {}


def test_a_note_that_is_older_than_the_babys_record_does_not_come_back(sqlite, backup):
    set_details(sqlite, TWIN, Details())
    ward.note(sqlite, TWIN, f"Twin of {NAME}")
    back_up(sqlite, backup)
    set_details(sqlite, ID, Details(name=NAME))
    erase(sqlite)
    put_back(sqlite, backup)
    assert traces.in_rows(sqlite) == {}


def test_a_fresh_record_of_the_same_id_outlasts_a_restore_without_the_old_one(sqlite, backup):
    set_details(sqlite, ID, Details(name=NAME))
    screen(sqlite, ID, "pass", "pass")
    back_up(sqlite, backup)
    erase(sqlite)
    start(sqlite, ID, "new")
    screen(sqlite, ID, "refer", "pass", test_id="new")
    put_back(sqlite, backup)
    assert states(sqlite) == {ID: "rescreen"}
    assert {row["test_id"] for row in rows(sqlite)["results"]} == {"new"}
    assert NAME not in str(rows(sqlite))


def test_the_folders_file_outlasts_the_database(sqlite, backup, tmp_path):
    ward.fill(sqlite)
    back_up(sqlite, backup)
    erase(sqlite)
    save_file(sqlite)
    sqlite.close()
    for path in tmp_path.glob("console.db*"):
        path.unlink()
    with contextlib.closing(Database(tmp_path)) as fresh:
        put_back(fresh, backup)
        assert (states(fresh)[TWIN], traces.in_files(tmp_path)) == ("cleared", {})
    shutil.copy(backup, tmp_path / "console.db")
    with contextlib.closing(Database(tmp_path)) as copied:
        erasing.recall(copied)
        cleaning.clean(copied)
        assert traces.in_files(tmp_path) == {}


@pytest.mark.parametrize("is_screened_again", [False, True])
def test_a_newer_backup_erases_what_devices_have_sent_to_a_fresh_console(
    sqlite, backup, tmp_path, is_screened_again
):
    screen(sqlite, ID, "pass", "pass", test_id="old")
    erase(sqlite)
    back_up(sqlite, backup)
    with contextlib.closing(Database(tmp_path / "fresh")) as fresh:
        screen(fresh, ID, "pass", "pass", test_id="old")
        if is_screened_again:
            screen(fresh, ID, "refer", "pass", test_id="new", started=time.time())
        put_back(fresh, backup)
        assert states(fresh) == ({ID: "rescreen"} if is_screened_again else {})
        assert "old" not in {row["test_id"] for row in rows(fresh)["results"]}


def test_the_copies_that_restores_have_left_lose_the_baby_too(sqlite, backup, tmp_path):
    ward.fill(sqlite)
    back_up(sqlite, backup)
    put_back(sqlite, backup)
    (tmp_path / ".eegd-killed").mkdir()
    shutil.copy(backup, tmp_path / ".eegd-killed")
    erase(sqlite)
    cleaning.clean(sqlite)
    assert len(traces.in_files(tmp_path)) == 2
    with sqlite.read() as connection, cleaning.scratch(tmp_path) as in_use:
        cleaning.clean_copies(sqlite, tombstones.read(connection))
        assert in_use.exists()
    assert traces.in_files(tmp_path) == {}
    assert len(list(tmp_path.glob("before-restore-*.db"))) == 1


def test_a_damaged_file_is_not_taken_for_no_erasures(sqlite, tmp_path):
    (tmp_path / "erasures.json").write_text('{"format": 1, "tab')
    with pytest.raises(EegdError, match=r"erasures\.json is damaged"):
        erasing.recall(sqlite)


@pytest.mark.slow
def test_a_backup_goes_through_pipes(sqlite, tmp_path):
    def console(data, *flags, **more):
        command = [sys.executable, "-m", "eegd", "console", "--data", data, *flags]
        return subprocess.run(command, check=True, capture_output=True, **more)

    screen(sqlite, TWIN, "refer", "pass")
    made = console(tmp_path, "--backup", "-")
    assert made.stderr == b"The backup holds 2 results\n"
    assert b"Restored 2" in console(tmp_path / "new", "--restore", "-", input=made.stdout).stdout
    assert list(tmp_path.rglob(".eegd-*")) == []
