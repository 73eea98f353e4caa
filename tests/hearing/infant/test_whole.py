"""The infant audiogram's search and defences, on simulated babies and with no daemon."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

from eegd.errors import EegdError
from eegd.hearing.infant.run import ALL_SIZES_UV
from eegd.hearing.infant.scorer import _has_gone
from eegd.hearing.trials import Earlier, Interruption, RunKey
from eegd.simulation.earphones import Earphone
from tests.infant_heads import quick_baby
from tests.infant_rigless import RiglessAudiogram

NEAR_THE_CAP = (Earlier("before", 70, "absent", 1.0, 4000),)
AT_THE_CAP = (Earlier("before", 80, "absent", 1.0, 4000),)
NORMAL_AT_4_KHZ = {("left", 4000): (Earlier("before", 25, "present", 1e-4, 900),)}


def point_of(result, ear, hz):
    return next(each for each in result.points if (each.ear, each.frequency_hz) == (ear, hz))


def responses(result):
    return [level for p in result.points for level in p.levels if level.response == "present"]


def rewired(head, wiring):
    hear = head.hear
    head.hear = lambda audio, first_s: hear(audio @ np.array(wiring), first_s)
    return head


def test_a_normal_baby_hears_nothing_loud_and_large_responses_are_followed_down():
    audiogram = RiglessAudiogram(quick_baby(), seed=0)
    result = audiogram.run()
    assert (result.outcome, {point.state for point in result.points}) == ("complete", {"normal"})
    assert audiogram.peaks_db.max() < 45
    assert [point.threshold_db_nhl for point in result.points] == [20, 15, 15, 10] * 2
    latencies_ms = [point.levels[0].wave_v_ms for point in result.points[:4]]
    assert latencies_ms == sorted(latencies_ms, reverse=True)
    assert "sides" not in result.ears[0].unverified


@pytest.mark.slow
def test_a_loss_is_bracketed_in_steps_under_the_cap_and_flagged_if_the_other_ear_may_hear_it():
    audiogram = RiglessAudiogram(quick_baby(0, (0, 45, 60, 70)), seed=1)
    result = audiogram.run()
    right = result.points[4:]
    assert [point.state for point in right] == ["normal"] + ["threshold"] * 3
    for point, loss_db in zip(right[1:], (45, 60, 70), strict=True):
        assert loss_db < point.threshold_db_nhl <= loss_db + 15
        assert point.threshold_db_ehl == point.threshold_db_nhl - point.correction_db
    assert [point.cross_hearing for point in right] == [False, False, True, True]
    assert "kind of loss is not determined" in result.reason
    assert 70 < audiogram.peaks_db[1] <= 80
    for hz in (1000, 2000, 4000):
        levels_db = [
            k.level_db for k in audiogram.played if (k.ear, k.frequency_hz) == ("right", hz)
        ]
        assert np.diff(np.maximum.accumulate(levels_db)).max() <= 20


def test_trains_at_the_cap_take_turns_so_that_their_sum_stays_under_it():
    audiogram = RiglessAudiogram(quick_baby(None, None), 12, earlier=NEAR_THE_CAP)
    audiogram.run(12)
    assert 79 < audiogram.peaks_db.max() <= 80


def test_all_the_runs_of_an_ear_that_has_not_responded_share_one_alpha():
    audiogram = RiglessAudiogram(quick_baby(None, None), 12)
    scorer = audiogram.analysis.ears["left"]
    runs = [scorer._run(RunKey("left", 4000, 25, repeat=n)) for n in range(40)]
    assert sum(math.exp(-scorer._claims(run).log_e) for run in runs) <= audiogram.setup.alpha


def test_whether_2_and_4_khz_are_normal_is_known_before_they_are_played_louder():
    audiogram = RiglessAudiogram(quick_baby(50, 0), seed=2)

    def has_risen():
        return any(key.frequency_hz >= 2000 and key.level_db > 30 for key in audiogram.played)

    result = audiogram.run(until=has_risen)
    risen = point_of(result, "left", audiogram.played[-1].frequency_hz)
    assert risen.frequency_hz < 2000 or risen.absent_db_nhl == risen.normal_db_nhl
    assert any(point.absent_db_nhl for point in result.points[2:4])
    assert [point.within_normal for point in result.points[6:]] == [True, True]


@pytest.mark.parametrize("rectified", [False, True])
def test_loud_pickup_with_unequal_polarities_is_no_response(rectified):
    pickup = Earphone(pickup_uv=60, weaker_polarity=0.5, rectified=rectified)
    head = quick_baby(None, None, left_earphone=pickup)
    result = RiglessAudiogram(head, 3, (1000,), earlier=NEAR_THE_CAP).run(90)
    point = point_of(result, "left", 1000)
    assert responses(result) == []
    assert point.state == ("unsettled" if rectified else "no-response")
    assert ("pickup" in point.reason) == rectified


def test_a_response_is_found_through_pickup():
    head = quick_baby(70, 70, left_earphone=Earphone(pickup_uv=30, weaker_polarity=0.6))
    result = RiglessAudiogram(head, 4, (1000,), earlier=NEAR_THE_CAP).run(60)
    assert point_of(result, "left", 1000).threshold_db_nhl in (75, 80)


def test_pickup_that_a_wrong_delay_moves_into_the_window_voids_both_ears():
    head = quick_baby(None, None, left_earphone=Earphone(3, weaker_polarity=0.5, rectified=True))
    audiogram = RiglessAudiogram(head, 5, (1000, 2000), early_ms=8, earlier=NEAR_THE_CAP)
    assert responses(audiogram.run(until=lambda: audiogram.analysis.ears["left"].heard_at))
    result = audiogram.run(200)
    assert responses(result) == []
    assert all("eegd delay" in ear.problem for ear in result.ears)


@pytest.mark.parametrize("wiring", [[[0, 1], [1, 0]], [[1, 1], [1, 1]]], ids=["swapped", "mono"])
def test_a_deaf_ear_is_not_normal_by_the_other_ears_hearing(wiring):
    audiogram = RiglessAudiogram(rewired(quick_baby(0, None), wiring), 6, (2000,))
    result = audiogram.run(60)
    assert responses(result) == []
    assert all("swapped" in ear.problem for ear in result.ears)
    assert max(key.level_db for key in audiogram.played) == 30


def test_the_other_ear_cannot_make_a_point_normal_whatever_the_settings():
    settings = {"crossing_db": 30, "normal_db_nhl": (40,) * 4}
    hears = {("left", 2000): (Earlier("before", 30, "present", 1e-4, 900),)}
    head = rewired(quick_baby(0, None, size=8), [[1, 1], [1, 1]])
    audiogram = RiglessAudiogram(head, 6, (), earlier=hears, **settings)
    audiogram.test.agenda.ask("right", 2000, 40, again=False)
    assert point_of(audiogram.run(30), "right", 2000).threshold_db_nhl is None


def test_crossed_earphones_void_an_ear_that_had_already_ended():
    audiogram = RiglessAudiogram(quick_baby(), 6, (2000,))
    audiogram.run(until=lambda: audiogram.analysis.ears["left"].heard_at)
    audiogram.test.given_up["left"] = Interruption("movement", "the baby moved")
    audiogram.test.given_up["right"] = Interruption("crossed", "the plugs are swapped")
    assert responses(audiogram.result()) == []


def test_no_level_rises_on_bridged_electrodes():
    audiogram = RiglessAudiogram(quick_baby(None, None, noise_uv=0.57), 7, (2000,))
    result = audiogram.run(60)
    assert all("bridges" in ear.problem for ear in result.ears)
    assert max(key.level_db for key in audiogram.played) == 30
    assert {point.absent_db_nhl for point in result.points} == {None}


@pytest.mark.slow
def test_an_earphone_that_falls_out_is_noticed_before_a_level_rises():
    head = quick_baby()
    audiogram = RiglessAudiogram(head, 8, (2000,))
    audiogram.test.agenda.ask("right", 500, 5, again=False)  # It keeps the test going.
    audiogram.run(until=lambda: audiogram.analysis.ears["left"].heard_at)
    head.earphones["left"].is_silent = True
    audiogram.test.agenda._points["left", 500].is_skipped = False
    result = audiogram.run()
    assert "earphone" in result.ears[0].problem
    assert max(key.level_db for key in audiogram.played) == 35
    assert point_of(result, "left", 2000).state == "normal"
    assert point_of(result, "left", 500).absent_db_nhl is None


@pytest.mark.slow
def test_a_resumed_test_notices_a_dead_earphone_by_the_earlier_visits_response():
    head = quick_baby(left_earphone=Earphone(is_silent=True))
    audiogram = RiglessAudiogram(head, 11, (2000,), earlier=NORMAL_AT_4_KHZ)
    result = audiogram.run(300)
    assert max(key.level_db for key in audiogram.played) <= 35
    assert "earphone" in result.ears[0].problem
    assert point_of(result, "left", 2000).absent_db_nhl is None


def test_silence_at_the_cap_counts_only_once_the_ear_has_responded_after_it():
    head = quick_baby()
    earlier = NORMAL_AT_4_KHZ | {("left", 2000): NEAR_THE_CAP}
    audiogram = RiglessAudiogram(head, 13, (), earlier=earlier)
    scorer = audiogram.analysis.ears["left"]
    audiogram.test.agenda.ask("left", 2000, 80, again=False)
    audiogram.run(until=lambda: scorer.heard_at)
    head.earphones["left"].is_silent = True
    result = audiogram.run(100, until=lambda: scorer.known(2000).bracket.state == "no-response")
    assert scorer.known(2000).bracket.state == "no-response"
    assert point_of(result, "left", 2000).state == "unsettled"


def test_a_resumed_test_rises_once_the_earlier_visits_response_has_come_again():
    head = quick_baby((0, 0, 40, 0), 0)
    result = RiglessAudiogram(head, 11, (2000,), earlier=NORMAL_AT_4_KHZ).run(120)
    assert (point_of(result, "left", 2000).state, result.ears[0].problem) == ("threshold", None)


def test_a_response_that_comes_again_at_half_its_size_has_not_gone():
    check = SimpleNamespace(response="inconclusive")
    for size_uv, has_gone in ((0.05, False), (0.0, True)):
        check.by_size = (size_uv**2 - (ALL_SIZES_UV - size_uv) ** 2) / (2 * 0.01**2)
        assert _has_gone(check) is has_gone


@pytest.mark.parametrize(
    ("earphone", "microphonic"),
    [(Earphone(0.1, microphonic_uv=0.8), "present"), (Earphone(pickup_uv=2), "pickup")],
)
def test_neuropathy_is_named_only_after_a_run_with_the_tube_clamped(earphone, microphonic):
    audiogram = RiglessAudiogram(
        quick_baby(None, None, left_earphone=earphone), 9, earlier=AT_THE_CAP
    )
    asked = audiogram.run(until=lambda: audiogram.test.clamp_ears)
    assert [ear.microphonic for ear in asked.ears] == ["clamp-needed", "absent"]
    assert (asked.cause, "neuropathy" in asked.reason) == ("clamp-needed", False)
    earphone.is_silent = True
    audiogram.test.agenda.clamped("left")
    with pytest.raises(EegdError, match="clamped"):
        audiogram.test.agenda.ask("left", 2000, 80, again=True)
    result = audiogram.run()
    assert (result.outcome, result.ears[0].microphonic) == ("complete", microphonic)
    assert ("neuropathy" in result.reason) == (microphonic == "present")


def waiting_for_the_clamp(before=lambda test: None):
    head = quick_baby(None, None, left_earphone=Earphone(0.1, microphonic_uv=0.8))
    audiogram = RiglessAudiogram(head, 9, earlier=AT_THE_CAP)
    before(audiogram.test)
    audiogram.run(until=lambda: audiogram.test.clamp_ears)
    return audiogram


def test_a_stray_proceed_does_not_call_off_a_clamp_that_is_asked_for_later():
    assert waiting_for_the_clamp(lambda test: test.proceed()).test.clamp_ears == ["left"]


@pytest.mark.parametrize("cause", ["uncalibrated", "earphone"])
def test_a_microphonic_does_not_outlast_a_fault_of_the_rig(cause):
    audiogram = waiting_for_the_clamp()
    audiogram.test.given_up["left"] = Interruption(cause, "it failed")
    assert audiogram.result().ears[0].microphonic == "not-sought"


def test_a_silent_ear_is_not_complete_until_its_microphonic_has_been_sought():
    result = RiglessAudiogram(quick_baby(None, None), 9, earlier=AT_THE_CAP).run(8)
    assert {point.state for point in result.points} == {"no-response"}
    assert (result.outcome, result.cause) == ("incomplete", "microphonic-needed")


def test_soft_pips_do_not_rule_out_a_microphonic():
    head = quick_baby(None, None, left_earphone=Earphone(0.1, microphonic_uv=0.8))
    result = RiglessAudiogram(head, 9, (), earlier={("left", 2000): AT_THE_CAP}).run()
    assert result.ears[0].microphonic == "not-sought"


def test_a_person_can_add_and_repeat_levels_but_not_leap():
    audiogram = RiglessAudiogram(quick_baby(), 10, (2000,))
    agenda = audiogram.test.agenda
    with pytest.raises(EegdError, match="rise in steps"):
        agenda.ask("left", 2000, 50, again=False)
    with pytest.raises(EegdError, match="has not been played"):
        agenda.ask("left", 2000, 20, again=True)
    audiogram.run(until=lambda: audiogram.analysis.ears["left"].heard_at)
    with pytest.raises(EegdError, match="repeat it"):
        agenda.ask("left", 2000, 30, again=False)
    agenda.ask("left", 2000, 30, again=True)
    agenda.ask("left", 2000, 20, again=False)
    point = point_of(audiogram.run(), "left", 2000)
    found = [(level.level_db_nhl, level.response) for level in point.levels]
    assert found == [(30, "present"), (30, "present"), (20, "present")]
    assert point.threshold_db_nhl == 20
