"""What a point says, from the levels that were tried."""

from dataclasses import replace

import pytest

from eegd.hearing.brainstem.imitations import STEADY_PICKUP
from eegd.hearing.infant.points import Bracket, may_be_cross_heard
from eegd.hearing.infant.run import Tried
from eegd.hearing.trials import Earlier, PipTrack

TRACK = PipTrack("left", 2000, normal_db=30, correction_db=10, lowest_db=0, highest_db=80)
RESPONSES = {"+": "present", "-": "absent", "~": "absent", "?": "inconclusive"}


def bracket(runs, **changes):
    """`50+ 40-` is a response at 50 dB and none at 40. `~` is a silence that is not yet firm."""
    tried = [
        Tried(int(run[:-1]), RESPONSES[run[-1]], 1.0, 100, is_open=run[-1] in "~?")
        for run in runs.split()
    ]
    return Bracket.of(replace(TRACK, **changes), tried)


@pytest.mark.parametrize(
    ("runs", "state", "present_db", "absent_db"),
    [
        ("", "unsettled", None, None),
        ("30?", "unsettled", None, None),
        ("30+", "normal", 30, None),
        ("35+", "unsettled", 35, None),
        ("25- 35+", "unsettled", 35, 25),
        ("30~ 40+", "unsettled", 40, 30),
        ("30- 40+", "threshold", 40, 30),
        ("30~ 50? 70+", "unsettled", 70, 30),
        ("30~ 70+ 60+ 50-", "threshold", 60, 50),
        ("30~ 75-", "unsettled", None, 75),
        ("30~ 80-", "no-response", None, 80),
        ("30+ 50-", "unsettled", 30, None),
        ("30+ 30-", "unsettled", None, 30),
        ("30+ 30?", "normal", 30, None),
    ],
)
def test_a_point_says_no_more_than_its_runs_show(runs, state, present_db, absent_db):
    found = bracket(runs)
    assert (found.state, found.present_db, found.absent_db) == (state, present_db, absent_db)


def test_silence_at_the_level_allowed_without_an_audiologist_settles_nothing():
    assert bracket("50-", highest_db=50, is_held_back=True).state == "unsettled"


def test_a_repeat_that_shows_pickup_takes_back_the_response_at_its_level():
    runs = [Tried(30, "present", 1e-4, 900), Tried(30, "inconclusive", 1, 900, None, STEADY_PICKUP)]
    assert Bracket.of(TRACK, runs).present_db is None


def test_an_earlier_visits_level_closes_a_bracket_and_keeps_its_test():
    found = bracket("50-", earlier=(Earlier("first", 60, "present", 1e-4, 900),))
    assert (found.state, found.tried[0].from_test) == ("threshold", "first")


@pytest.mark.parametrize(
    ("own", "other", "crosses"),
    [
        ("60+ 50-", ["30+"], True),
        ("55+ 45-", ["30+"], False),
        ("55+ 45-", ["30+ 5+"], True),
        ("75+ 65-", ["50+ 40-"], False),
        ("75+ 65-", ["50+ 40-", "30?"], True),
        ("75+ 65-", [], True),
        ("80-", ["30+"], False),
    ],
)
def test_a_response_may_be_the_other_ears_unless_that_is_shown_too_deaf(own, other, crosses):
    assert may_be_cross_heard(bracket(own), list(map(bracket, other)), 50) is crosses
