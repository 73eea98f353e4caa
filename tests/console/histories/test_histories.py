"""A few random histories. `make console-evidence` plays 10,000."""

import pytest

from tests.console.histories import history
from tests.console.histories.erasures import ErasingHistory


@pytest.mark.parametrize("first", range(0, 60, 20))
def test_no_baby_is_cleared_on_missing_news_and_no_result_is_lost(sqlite, first):
    logs = [history.run(seed, sqlite) for seed in range(first, first + 20)]
    assert any("refer" in event for log in logs for event in log)


@pytest.mark.slow
@pytest.mark.parametrize("database_url", ["postgresql"], indirect=True)
def test_the_same_holds_on_postgresql(database):
    logs = [history.run(seed, database) for seed in range(60, 80)]
    assert any("refer" in event for log in logs for event in log)


@pytest.mark.slow
def test_an_erased_baby_never_comes_back_and_no_result_vanishes(sqlite):
    logs = [history.run(seed, sqlite, ErasingHistory) for seed in range(8)]
    assert any("Erase" in event for log in logs for event in log)
