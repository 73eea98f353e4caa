"""`eegd erase` on the running daemon."""

import io
import json
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from eegd.cli.main import main
from eegd.daemon.erasing import contents
from hil.servers import wait_for
from tests.daemon.erasing.ward import traces_of


@pytest.fixture
def erase(ward, monkeypatch, capsys):
    def run(*flags, typed=""):
        monkeypatch.setattr("sys.stdin", io.StringIO(typed))
        with ThreadPoolExecutor() as pool:
            status = pool.submit(main, ["erase", "--data", str(ward.folder), *flags])
            wait_for(lambda: ward.harness.daemon.step() or status.done())
        return status.result(), *capsys.readouterr()

    ward.start({"mqtt.allow_remote_commands": False})
    return run


def test_it_shows_what_would_go_and_erases_nothing_without_the_word(ward, erase):
    test = ward.screen("A-1001")
    for typed in ("", "y\n"):
        status, _, said = erase("A-1001", typed=typed)
        assert (status, f"{test}.left: incomplete" in said) == (2, True)
    assert erase("A-1001", "--dry-run", "--yes")[1].startswith("Would erase 1 test, 0 monitoring")
    assert "no test or period" in erase("a-1001", "--yes")[1]
    assert "--spare: typo is no test" in erase("A-1001", "--yes", "--spare", "typo")[2]
    assert (ward.tests, len(list(ward.folder.glob("tries/*")))) == ({test}, 1)


def test_it_erases_and_tells_no_console_to_do_the_same(ward, erase):
    test = ward.screen("A-1001")
    status, printed, _ = erase("-", "--json", typed="A-1001\nerase\n")
    fields = json.loads(printed)
    assert (status, fields["erased"], fields["tests"]) == (0, True, [test])
    assert traces_of(ward.folder, "A-1001") == set()
    assert (ward.harness.status()["erasures"], ward.do("erasures")["receipts"]) == ("0" * 16, [])


def test_it_waits_for_a_search_that_takes_longer_than_other_commands_may(erase, monkeypatch):
    survey = contents.survey
    monkeypatch.setattr("eegd.cli.client._TIMEOUT_S", 1.5)
    monkeypatch.setattr(contents, "survey", lambda *own: time.sleep(2) or survey(*own))
    assert erase("A-1001", "--dry-run")[0] == 0
