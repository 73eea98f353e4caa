"""A device that deletes old results is told only what the console really holds."""

import pytest

from eegd.telemetry.erasing import Held, Retention
from tests.console import devices as say
from tests.console import infants
from tests.console.collector.cards import Site

ASKS = Retention(days=30, asks=True, unconfirmed=1, waiting=0, due=0)


@pytest.fixture
def site(sqlite, tmp_path):
    return Site(tmp_path, sqlite)


def words_to(site, card):
    """What the console says when the device asks."""
    card.health = lambda: card.encoder.encode(
        say.health(holds=card.archive.holdings(), retention=ASKS)
    )
    try:
        return [command for _, command in site.listen() if isinstance(command, Held)]
    finally:
        del card.health


def test_nothing_is_said_while_a_result_is_lacking(site):
    card = site.card()
    card.screen(arrives=True)
    site.catch_up()
    assert [each.digest for each in words_to(site, card)] == [card.archive.holdings().digest]
    card.screen()
    assert words_to(site, card) == []
    site.catch_up()
    assert [each.digest for each in words_to(site, card)] == [card.archive.holdings().digest]


def test_an_unreadable_result_and_an_unsigned_audiogram_must_stay_on_the_device(site):
    card = site.card()
    damaged = card.screen()
    card.store.verdict_path(damaged, "left").write_text("{")
    card.boot()
    card.screen(arrives=True)
    infants.store(site.database, "gram")
    site.catch_up()
    assert [each.keep for each in words_to(site, card)] == [(damaged, "gram")]


@pytest.mark.parametrize(("why", "lacks"), [("erased", 0), ("expired", 1)])
def test_a_result_that_only_a_lost_database_held_is_shown_as_lost(site, why, lacks):
    card = site.card()
    gone = card.screen()
    card.archive.note_deleted({gone}, why)
    for path in card.store.verdicts.iterdir():
        path.unlink()
    card.archive.find_results()
    site.catch_up()
    assert (len(site.lacks()), site.listen()) == (lacks, [])
