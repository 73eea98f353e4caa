"""The infant audiogram in the whole daemon, over a real broker."""

import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from threading import Event

import msgspec
import numpy as np
import pytest

import eegd
from eegd.cli.main import main
from eegd.hearing.trials import Interruption
from eegd.simulation.earphones import Earphone
from hil.servers import wait_for
from tests.benchmarks.infants import Subject
from tests.infant_heads import quick_baby
from tests.probes import Probe, WithProbes

PROTOCOL = "infant-audiogram"


def peak_db(harness):
    return 20 * np.log10(harness.head.peaks.max()) + 85


def start(harness, **fields):
    reply = harness.command(protocol=PROTOCOL, **fields)
    assert reply["ok"], reply
    return reply["test_id"]


def result_of(harness, test_id):
    while harness.examiner.run:
        harness.run(1)
    return harness.wait("infant_audiogram", test_id=test_id)


def only_2_khz(harness, ear):
    for hz in (500, 1000, 4000):
        assert harness.command(action="skip", ear=ear, frequency_hz=hz)["ok"]


def test_simulate_gives_eight_points_and_the_time():
    result = eegd.simulate(Subject(quick_baby(size=5)), protocol=PROTOCOL, seed=0)
    found = [(p.ear, p.frequency_hz, p.threshold_db_nhl, p.within_normal) for p in result.points]
    levels_db = {500: 20, 1000: 15, 2000: 15, 4000: 10}
    assert found == [(e, hz, db, True) for e in ("left", "right") for hz, db in levels_db.items()]
    assert 8 < result.seconds < 120


@pytest.mark.slow
def test_a_test_is_paused_stopped_and_resumed_and_each_recording_gives_its_result(harness):
    harness.start(head=quick_baby(0, (0, 0, 35, 0)))
    first_id = start(harness, patient="B-1", audiologist="ann")
    harness.run(24)
    assert "has ended" in harness.command(action="pause", test_id="another")["error"]
    assert harness.command(action="pause", test_id=first_id)["ok"]
    harness.run(3)
    harness.head.peaks[:] = 0
    harness.run(5)
    assert not harness.head.peaks.any()
    live = harness.wait("infant_progress", state="paused")
    assert live["points"][2]["state"] == "normal"
    assert len(live["points"][2]["levels"][0]["halves"]["uv"]) == 2
    assert live["ears"][0]["noise_uv"] == pytest.approx(0.8, rel=0.15)
    assert live["seconds_left"] > 0
    assert harness.command(action="proceed")["ok"]
    harness.run(3)
    assert harness.head.peaks.any()
    harness.command(action="stop")
    first = result_of(harness, first_id)
    assert (first["outcome"], first["cause"]) == ("incomplete", "stopped")

    harness.start(head=quick_baby(0, (0, 0, 35, 0), seed=1))
    for patient, resumes, why in (("B-2", "latest", "holds no"), ("B-2", first_id, "patient id")):
        assert why in harness.command(protocol=PROTOCOL, patient=patient, resumes=resumes)["error"]
    second = result_of(harness, start(harness, patient="B-1", resumes="latest", audiologist="ann"))
    assert (second["outcome"], second["resumes"]) == ("complete", first_id)
    assert [level["from_test"] for level in second["points"][2]["levels"]] == [first_id]
    assert second["points"][6]["state"] == "threshold"
    for resumes, why in (("latest", "is complete"), (first_id, "has carried that one on")):
        assert why in harness.command(protocol=PROTOCOL, patient="B-1", resumes=resumes)["error"]

    for result in (first, second):
        again = eegd.analyze(harness.folder / "recordings" / result["recording"]).audiogram
        again = json.loads(msgspec.json.encode(again))
        assert (again["reason"], again["seconds"]) == (result["reason"], result["seconds"])
        for ours, theirs in zip(again["points"], result["points"], strict=True):
            assert ours | {"levels": 0} == theirs | {"levels": 0}
            p_values = [[level["p_value"] for level in p["levels"]] for p in (ours, theirs)]
            assert p_values[0] == pytest.approx(p_values[1], rel=0.05)


@pytest.mark.slow
def test_a_remote_start_without_an_audiologist_plays_nothing_loud(harness):
    harness.start(head=quick_baby(None, None))
    test_id = start(harness, ear="left")
    only_2_khz(harness, "left")
    loud = harness.command(action="add-level", ear="left", frequency_hz=2000, level_db_nhl=55)
    assert "no audiologist" in loud["error"]
    point = result_of(harness, test_id)["points"][2]
    assert (point["state"], point["absent_db_nhl"]) == ("unsettled", 50)
    assert "need an audiologist" in point["reason"]
    assert peak_db(harness) == pytest.approx(50, abs=0.01)


def test_eegd_test_may_play_loud_pips_and_steers_them(harness, capsys, monkeypatch):
    harness.start(head=quick_baby(None, None))
    monkeypatch.setattr("eegd.daemon.control.admission.FRESH_S", 300)
    monkeypatch.setattr("eegd.cli.commands.test.stop_requests", lambda: nullcontext(Event()))

    def begin(*flags):
        return pool.submit(main, ["test", "--data", str(harness.folder), *flags])

    def status_of(*flags):
        running = begin(*flags)
        wait_for(lambda: harness.daemon.step() or running.done())
        return running.result()

    with ThreadPoolExecutor(2) as pool:
        following = begin("--protocol", PROTOCOL)
        wait_for(lambda: harness.daemon.step() or harness.examiner.run)
        tracks = harness.examiner.run.session.setup.infant.tracks
        statuses = [status_of("--skip", "left:500"), status_of("--add-level", "left:2000:80")]
        statuses.append(status_of("--stop"))
        wait_for(lambda: harness.daemon.step() or following.done())
    printed = capsys.readouterr()
    assert ({each.highest_db for each in tracks}, statuses) == ({80}, [0, 2, 0])
    assert "levels rise in steps" in printed.err
    assert "left ear at 500 Hz: a person skipped it" in printed.out


def test_an_ear_whose_lead_is_off_gets_no_sound(harness):
    head = quick_baby(size=5)
    eeg = head.eeg
    head.eeg = lambda times_s: eeg(times_s) + np.array([[0], [1e6]])
    harness.start(head=head)
    result = result_of(harness, start(harness, audiologist="ann"))
    assert [point["state"] for point in result["points"]] == ["normal"] * 4 + ["unsettled"] * 4
    assert (result["cause"], harness.head.peaks[1]) == ("electrodes", 0)


@pytest.mark.slow
def test_with_microphones_an_earphone_that_fails_raises_no_level(harness):
    head = WithProbes(quick_baby(None, None), Probe(), Probe())
    harness.start(head=head)
    test_id = start(harness, ear="left", audiologist="ann")
    harness.run(17)
    head.probes["left"].gain_db = -40
    result = result_of(harness, test_id)
    assert result["cause"] == "earphone"
    assert max(lv["level_db_nhl"] for p in result["points"] for lv in p["levels"]) == 35
    assert {point["absent_db_nhl"] for point in result["points"]} == {None}


@pytest.mark.slow
def test_stopping_the_test_does_not_hide_that_an_earphone_had_failed(harness):
    head = WithProbes(quick_baby(None, None), Probe(), Probe())
    harness.start(head=head)
    test_id = start(harness, audiologist="ann")
    harness.run(17)
    head.probes["left"].gain_db = -40
    while not harness.examiner.run.schedule.given_up:
        harness.run(1)
    harness.command(action="stop")
    result = result_of(harness, test_id)
    assert {point["absent_db_nhl"] for point in result["points"][:4]} == {None}
    assert ["earphone" in ear["problem"] for ear in result["ears"]] == [True, False]


@pytest.mark.slow
def test_microphones_take_neither_loud_pips_nor_a_clamped_tube_for_a_fault(harness):
    baby = quick_baby(None, None, left_earphone=Earphone(0.1, microphonic_uv=0.8))
    head = WithProbes(baby, Probe(), Probe())
    harness.start(head=head)
    test_id = start(harness, ear="left", audiologist="ann")
    for hz in (500, 2000, 4000):
        harness.command(action="skip", ear="left", frequency_hz=hz)
    harness.run(20)
    test = harness.examiner.run.schedule
    while not test.clamp_ears:
        assert harness.examiner.run, test.given_up
        assert test._probes.latest["left"][1] is None
        harness.run(1)
    head.probes["left"].gain_db = -40
    assert harness.command(action="clamped", ear="left")["ok"]
    harness.run(1)
    test._probes._seconds_since = 30  # A probe falls due early in the run.
    result = result_of(harness, test_id)
    assert (result["ears"][0]["problem"], result["points"][1]["state"]) == (None, "no-response")
    assert result["ears"][0]["microphonic"] == "present"


def test_a_change_of_volume_voids_even_an_ear_that_had_already_ended(harness):
    harness.start(head=quick_baby(size=5))
    test_id, run = start(harness, ear="left"), harness.examiner.run
    harness.run_until(lambda: run.session.analysis.ears["left"].heard_at)
    run.schedule.given_up["left"] = Interruption("movement", "the baby moved")
    (result,) = run.stop(Interruption("uncalibrated", "the volume changed"))
    harness.examiner.run = None
    assert (result.test_id, {p.threshold_db_nhl for p in result.points}) == (test_id, {None})


def test_a_test_that_a_power_cut_ends_still_gives_a_result(harness):
    harness.start(head=quick_baby())
    test_id = start(harness, patient="B-1")
    harness.run(2)
    harness.restart_as_if_killed()
    result = harness.wait("infant_audiogram", test_id=test_id)
    assert (result["cause"], result["patient"], len(result["points"])) == ("cut-short", "B-1", 8)
