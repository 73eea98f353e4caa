"""`eegd console --backup` and `--restore`, beside a console that keeps running."""

import contextlib
from datetime import date

import pytest

from eegd.console.accounts import Accounts
from eegd.console.programme import changes, register
from eegd.console.programme.record import Details
from eegd.console.storage.database import Database
from hil.servers import wait_for
from tests.console import devices as say
from tests.console.stored import screen, set_details, states


@pytest.fixture
def job(eegd, tmp_path):
    def run(url, *flags, folder="console", **options):
        database = ["--database", url] if url else []
        return eegd("console", "--data", tmp_path / folder, *database, *flags, **options)

    return run


def test_a_running_console_is_restored_and_loses_no_later_refer(
    start_console, speaker, job, database_url, tmp_path
):
    admin, path = start_console(database_url=database_url), tmp_path / "monday.db"
    with contextlib.closing(Database(tmp_path / "console", database_url)) as database:
        screen(database, "A", "pass", "pass")
        screen(database, "B", "pass", "refer")
        assert job(database_url, "--backup", path)[0] == [{"file": str(path), "results": 4}]
        assert path.stat().st_mode & 0o077 == 0

        baby = register.baby_called(database, "B", False)
        mistake = changes.NewEntry("moved", date.today(), "", "admin")
        changes.add_entry(database, baby.id, mistake, changes.results_mark(baby))
        screen(database, "C", "refer", "refer")
        before = admin.verdicts()
        (done,), _ = job(database_url, "--restore", path)
        assert (done["results"], done["kept"], admin.verdicts()) == (4, 2, before)
        assert states(database) == {"A": "cleared", "B": "rescreen", "C": "rescreen"}

        assert admin.get("/due").status_code == 303
        assert admin.log_in("admin", admin.password).status_code == 303
        speaker.say("cot", say.verdict("later", patient="D", outcome="refer"))
        wait_for(lambda: admin.verdicts(after=before[-1]["id"]))
        job(database_url, "--restore", done["before"])
        assert (states(database)["B"], states(database)["D"]) == ("moved", "rescreen")


def test_a_restore_gives_nobody_back_their_access(start_console, job, database_url, tmp_path):
    admin, path = start_console(database_url=database_url), tmp_path / "monday.db"
    for name in ("ann", "bo", "cy"):
        admin.post("/people", data={"name": name, "role": "admin"})
    job(database_url, "--backup", path)
    admin.post("/people", data={"name": "ann", "action": "remove"})
    admin.post("/people", data={"name": "bo", "action": "role", "role": "viewer"})
    admin.post("/people", data={"name": "di", "role": "screener"})
    job(database_url, "--restore", path)
    with contextlib.closing(Database(tmp_path / "console", database_url)) as database:
        roles = {user.name: user.role for user in Accounts(database).everyone()}
    assert roles == {"admin": "admin", "bo": "viewer", "cy": "admin", "di": "screener"}


def test_a_backup_moves_between_the_two_kinds_of_database(job, postgres, tmp_path):
    url = postgres.new_database()
    with contextlib.closing(Database(tmp_path / "console")) as first:
        screen(first, "A", "pass", "refer")
        set_details(first, "A", details := Details(name="Zoë", intensive_care=True))
    with contextlib.closing(Database(tmp_path, url)) as second:
        screen(second, "B", "pass", "pass", device="other")
    job(None, "--backup", tmp_path / "1.db")
    job(url, "--restore", tmp_path / "1.db", folder="second")
    job(url, "--backup", tmp_path / "2.db", folder="second")
    job(None, "--restore", tmp_path / "2.db", folder="third")
    with contextlib.closing(Database(tmp_path / "third")) as third:
        assert states(third) == {"A": "audiologist", "B": "cleared"}
        assert register.baby(third, 1).record.details == details


@pytest.mark.parametrize("spoil", [lambda data: data[:20_000], lambda _: b"", lambda _: b"a,b\n"])
def test_a_damaged_backup_changes_nothing_and_none_is_overwritten(job, tmp_path, spoil):
    path = tmp_path / "backup.db"
    with contextlib.closing(Database(tmp_path / "console")) as database:
        screen(database, "A", "pass", "refer")
        job(None, "--backup", path)
        assert "never overwrites" in job(None, "--backup", path, status=2)[1][0]
        path.write_bytes(spoil(path.read_bytes()))
        assert "nothing was changed" in job(None, "--restore", path, status=2)[1][0]
        assert states(database) == {"A": "rescreen"}
