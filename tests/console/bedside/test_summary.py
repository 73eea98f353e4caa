"""How stored seconds become a chart and a summary: what was not judged never reads as normal."""

import contextlib
import time

import numpy as np
import pytest
from msgspec.structs import replace

from eegd.console.bedside import aeeg, periods, seizures, summary
from eegd.console.storage.database import Database
from eegd.errors import EegdError
from tests.console import devices as say
from tests.console.bedside import told
from tests.console.bedside.told import HOUR_S, fill, tell

START_S = 600 * (time.time() // 600) - 24 * HOUR_S


@pytest.fixture
def database(tmp_path):
    with contextlib.closing(Database(tmp_path)) as opened:
        yield opened


def chart(database, seconds, columns=100):
    span_s = (START_S, START_S + seconds)
    found = seizures.between(database, "bed", "p1", *span_s)
    return aeeg.chart(database, "bed", "p1", span_s, columns, found)


def time_in_states(database, seconds):
    return {state: s for state, s in chart(database, seconds).traces[0].seconds.items() if s}


def test_a_columns_margins_are_numpys_percentiles_of_its_seconds(database):
    uv = np.random.default_rng(0).lognormal(2, 1, 1000).round(1)
    for at, part_uv in enumerate(uv.reshape(-1, 10)):
        message = told.trend()
        message.traces["C3-P3"].amplitudes_uv = tuple(part_uv.tolist())
        fill(database, START_S + 10 * at, START_S + 10 * at + 10, message)
    trace = chart(database, 1000, columns=5).traces[0]
    expected_uv = np.percentile(uv.reshape(5, -1), (0, 10, 90, 100), axis=1, method="nearest")
    drawn_uv = [trace.lowest_uv, trace.lower_uv, trace.upper_uv, trace.highest_uv]
    np.testing.assert_array_equal(drawn_uv, expected_uv)


def test_jitter_makes_no_gap_and_a_trend_that_is_stored_twice_counts_once(database):
    for shift_s in (0.5, 0.6):
        fill(database, START_S - 20 + shift_s, START_S + 1020)
    assert time_in_states(database, 1000) == {"continuous": 1000}


def test_a_seizure_or_a_rhythm_is_never_counted_as_a_background(database):
    fill(database, START_S, START_S + 120)  # The monitor flags it 20 s after its onset.
    fill(database, START_S + 120, START_S + 220, told.trend(rhythm="seizure"))
    fill(database, START_S + 220, START_S + 500, told.trend(rhythm="machine"))
    tell(database, told.seizure(START_S + 100, 100, seizure_id="s"))
    others = {"rhythm": 280, "no-data": 100}
    assert (
        time_in_states(database, 600)
        == {"continuous": 100, "seizure": 100, "unjudged": 20} | others
    )
    seizures.review(database, "bed", "s", "rejected", "ann", seen=0)
    assert time_in_states(database, 600) == {"continuous": 120, "unjudged": 100} | others


def test_the_summary_goes_by_hours_of_life_and_says_what_was_not_judged(database):
    def at(hours):
        return START_S + hours * HOUR_S

    fill(database, at(0), at(3))
    fill(database, at(3), at(3.25), told.trend("flat", uv=(1.0, 2.0)))
    fill(database, at(4), at(5), say.aeeg())  # Release 0.2.0 searches nothing.
    tell(database, told.seizure(at(1), 90))
    period = periods.find(database, "bed", "p1")
    found = summary.summarise(database, period, at(0), at(12), origin_s=at(-2))

    assert [(block.from_s, block.to_s) for block in found.blocks] == [
        (at(0), at(4)), (at(4), at(10)), (at(10), at(12)),
    ]  # fmt: skip
    first, second, third = (block.traces[0] for block in found.blocks)
    assert first.patterns == [("continuous", (3 * HOUR_S - 90) / (4 * HOUR_S)), ("flat", 1 / 16)]
    assert (second.unjudged, second.cycling, third.patterns) == (5 / 6, None, [])
    assert [block.searched for block in found.blocks] == [3.25 / 4, 0, 0]
    assert [block.burden.seconds for block in found.blocks] == [90, 0, 0]


def test_of_many_traces_the_summary_keeps_a_flat_spell_over_hours_of_a_milder_pattern(database):
    def trend(**patterns):
        message = told.trend()
        own = message.traces["C3-P3"]
        return replace(message, traces={n: replace(own, background=p) for n, p in patterns.items()})

    mild = dict.fromkeys(("F3", "F4"), "discontinuous")
    fill(database, START_S, START_S + 3000, trend(**mild, O1="continuous"))
    fill(database, START_S + 3000, START_S + 3600, trend(**mild, O1="flat"))
    period = periods.find(database, "bed", "p1")
    assert "O1" in summary.summarise(database, period, START_S, START_S + 3600, START_S).names


def test_a_reading_is_not_signed_over_one_that_its_author_has_not_seen(database):
    tell(database, told.period())
    period = periods.find(database, "bed", "p1")
    summary.sign(database, period, (1, 2), "Burst suppression.", "ann", seen=0)
    with pytest.raises(EegdError, match="ann has signed a reading meanwhile"):
        summary.sign(database, period, (1, 2), "Normal.", "bob", seen=0)
    summary.sign(database, period, (1, 3), "Recovering.", "bob", seen=1)
    assert [each.actor for each in summary.readings(database, period)] == ["bob", "ann"]
