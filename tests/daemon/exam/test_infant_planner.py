"""The infant audiogram's levels, from the calibrations and from who starts it."""

import math
from dataclasses import replace

import msgspec
import pytest

from eegd.daemon.exam.planners import PLANNERS
from eegd.errors import EegdError
from eegd.hearing.infant.points import Bracket
from eegd.hearing.sound.calibration import Calibration
from eegd.telemetry.commands import Start
from tests.console import infants
from tests.daemon.exam.test_planners import IN_FORCE, request

PIPS = {"pip-500": -95.0, "pip-1000": -98.0, "pip-2000": -90.0, "pip-4000": -72.0}
WITH_PIPS = Calibration("", "", {"left": PIPS, "right": PIPS})


def plan(valid=WITH_PIPS, earlier=(), quietest=-math.inf, **command):
    start = Start(id="a", time=0, protocol="infant-audiogram", ear="left", **command)
    equipment = request("audiogram", None, valid, earlier, quietest)
    return PLANNERS[start.protocol](replace(equipment, command=start))


def resume(point=None, **fields):
    """The bracket with which the left ear starts at 2 kHz, on the day after this visit."""
    usual = {"test_id": "000002-19700401T000000Z-abcdef", "started": 90 * 86_400.0}
    usual |= {"calibration": WITH_PIPS.label, "simulated": False, "outcome": "incomplete"}
    earlier = infants.audiogram(**usual | fields)
    earlier.points[2] = point or earlier.points[2]
    start = Start(id="a", time=0, protocol="infant-audiogram", patient="A", audiologist="ann")
    own = replace(request("audiogram", None, WITH_PIPS), command=start, now_s=91 * 86_400.0)
    track = PLANNERS[start.protocol](replace(own, resumed=earlier)).setup.infant.tracks[2]
    return Bracket.of(track, [])


def highest_db(planned):
    return [track.highest_db for track in planned.setup.infant.tracks]


def test_each_pip_reaches_the_cap_or_the_cards_full_scale():
    assert highest_db(plan(audiologist="ann")) == [80, 80, 80, 70]


def test_without_an_audiologist_the_card_itself_is_capped_at_50_db():
    planned = plan()
    assert (highest_db(planned), planned.caps_dbfs) == ([50] * 4, {"left": -72 + 50})


def test_a_more_sensitive_earlier_calibration_lowers_the_cap():
    louder = Calibration("", "", {"left": {name: dbfs - 12 for name, dbfs in PIPS.items()}})
    assert highest_db(plan(earlier=[louder], audiologist="ann")) == [65] * 4


def test_an_earlier_calibration_of_the_screen_and_tones_does_not():
    assert highest_db(plan(earlier=[IN_FORCE], audiologist="ann")) == [80, 80, 80, 70]


@pytest.mark.parametrize(
    ("options", "why"),
    [
        ({"valid": IN_FORCE}, "run eegd calibrate --pips"),
        ({"quietest": -60}, "pip-1000 on the left true only from 40"),
        ({"level_db_hl": 40}, "its own levels"),
    ],
)
def test_a_test_that_could_not_tell_normal_from_a_loss_is_refused(options, why):
    with pytest.raises(EegdError, match=why):
        plan(**options)


@pytest.mark.parametrize("state", ["unsettled", "threshold"])
def test_resuming_alone_neither_settles_a_point_nor_reopens_one(state):
    point = msgspec.structs.replace(infants.point("left", 2, 40), state=state)
    assert resume(point).state == state


def test_a_point_whose_levels_contradict_each_other_starts_afresh():
    point = msgspec.structs.replace(infants.point("left", 2, 30), state="unsettled")
    point.levels.insert(0, infants.level(50, is_present=False))
    assert resume(point).tried == ()


@pytest.mark.parametrize(
    ("fields", "why"),
    [
        ({"patient": "B"}, "patient id"),
        ({"calibration": "USB, 1969-12-01"}, "another calibration"),
        ({"simulated": True}, "replay or a simulation"),
        ({"cause": "replay"}, "replay or a simulation"),
        ({"test_id": "000002-19700101T000000Z-abcdef", "started": 0.0}, "last 60 days"),
    ],
)
def test_findings_that_may_not_hold_now_are_not_carried_on(fields, why):
    with pytest.raises(EegdError, match=why):
        resume(**fields)


def test_a_chain_of_visits_does_not_keep_a_finding_beyond_its_60_days():
    point = infants.point("left", 2, 30)
    point.levels[0].from_test = "000001-19700125T000000Z-abcdef"
    with pytest.raises(EegdError, match=r"test 000001-\S+ is not of the last 60 days"):
        resume(point)
