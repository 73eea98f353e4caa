"""Seizures and steady rhythms, through the real monitor."""

import json

import jsonschema
import mne
import numpy as np
import pytest

from eegd.daemon.bedside.seizures import SeizurePublisher
from eegd.simulation.episodes import Episode
from eegd.telemetry.commands import Acknowledge, Discharge
from eegd.telemetry.schemas import schemas
from tests.daemon.bedside.test_coverage import cot
from tests.daemon.bedside.test_monitor import Baby

LOW = ("low-voltage", "C3-P3")
SEIZURE = ("suspected-seizure", None)


def sine(hz, uv):
    return lambda times_s: uv * np.sin(2 * np.pi * hz * times_s)


def bumps(hz, uv, width_s):
    return lambda times_s: uv * np.exp(-(((times_s % (1 / hz) - 0.5 / hz) / width_s) ** 2))


RHYTHMS = {
    "a discharge at 2 Hz": bumps(2, 150, 0.04),
    "a smooth discharge at 2 Hz": sine(2, 60),
    "a ventilator": sine(10, 12),
    "a broad heartbeat": bumps(2.3, 50, 0.05),
    "patting": bumps(1.5, 120, 0.1),
    "hum at 16.7 Hz": sine(16.7, 40),
    "hum at 240 Hz": sine(240, 20),
}


def run(own, seconds, rhythm=None):
    for _ in range(seconds):
        own.second(spoil=rhythm and (lambda uv, times_s, _: uv + rhythm(times_s)))


def heard(own, topic, **fields):
    return [
        message
        for message in own.heard
        if message.topic == topic and all(getattr(message, k) == v for k, v in fields.items())
    ]


@pytest.mark.parametrize("rhythm", RHYTHMS.values(), ids=RHYTHMS)
def test_no_rhythm_on_a_flat_brain_reads_normal_or_ends_its_alarm(rhythm):
    with cot("flat") as own:
        run(own, 100)
        assert LOW in own.alarms.values()
        run(own, 150, rhythm)
        assert {SEIZURE, ("regular-rhythm", "C3-P3")} & set(own.alarms.values())
        run(own, 70)
        assert heard(own, "alarm", name="low-voltage", state="cleared") == []
        assert heard(own, "alarm", name="bad-signal") == []
        assert "normal" not in own.classes


def test_a_rhythm_too_short_to_be_named_is_no_recovery_either():
    with cot("flat") as own:
        run(own, 100)
        run(own, 6, sine(5, 40))
        run(own, 60)
        assert heard(own, "alarm", state="cleared") == []


def test_only_a_recovery_that_lasts_ends_the_alarm():
    with cot("flat") as own:
        for pattern, seconds in (("flat", 100), ("continuous", 35), ("flat", 60)):
            own.baby.brain.pattern = pattern
            run(own, seconds)
        assert heard(own, "alarm", name="low-voltage", state="cleared") == []
        own.baby.brain.pattern = "continuous"
        run(own, 330)
        assert own.alarms == {}


def test_a_change_from_burst_suppression_to_flat_is_no_recovery():
    with cot("burst-suppression") as own:
        run(own, 150)
        own.baby.brain.pattern = "flat"
        run(own, 420)
        assert {LOW, ("burst-suppression", "C3-P3")} <= set(own.alarms.values())


def seize(own, start_s, seconds=60):
    own.baby.episodes.append(Episode("seizure", start_s, seconds, size_uv=150, hz=2, at="C3"))


def test_a_seizure_s_alarm_waits_to_be_seen_and_raises_no_background_alarm():
    with cot("continuous") as own:
        seize(own, 50)
        run(own, 220)
        assert list(own.alarms.values()) == [SEIZURE]
        own.monitor.obey(Acknowledge(id="1", time=0), None)
        run(own, 15)
        assert own.alarms == {}
        assert {alarm.name for alarm in heard(own, "alarm")} == {"suspected-seizure"}


def test_a_lost_signal_does_not_end_an_acknowledged_seizure_alarm():
    with cot("continuous") as own:
        seize(own, 40, 70)
        run(own, 90)
        own.monitor.obey(Acknowledge(id="1", time=0), None)
        for _ in range(90):
            own.second("lost")
        assert SEIZURE in own.alarms.values()


@pytest.mark.parametrize(("row", "stays"), [(0, True), (4, False)], ids=["C3", "O1"])
def test_nor_does_the_loss_of_the_electrode_that_showed_the_seizure(row, stays):
    with cot("continuous") as own:
        seize(own, 40, 70)
        run(own, 90)
        own.monitor.obey(Acknowledge(id="1", time=0), None)
        for _ in range(90):
            own.second("flat", row)
        assert (SEIZURE in own.alarms.values()) == stays


def test_a_second_seizure_sounds_though_the_first_is_silenced():
    with cot("continuous") as own:
        seize(own, 40, 40)
        seize(own, 150, 40)
        run(own, 130)
        own.monitor.alarms.silence(None, 600)
        run(own, 60)
        assert [alarm.name for alarm in own.monitor.alarms.sounding()] == ["suspected-seizure"]
        assert len({event.seizure_id for event in heard(own, "seizure")}) == 2


def test_a_discharge_ends_a_seizure_in_its_own_period():
    with cot("continuous") as own:
        seize(own, 40, 70)
        run(own, 90)
        period = own.monitor.period
        own.monitor.obey(Discharge(id="1", time=0), None)
        assert [event.period for event in heard(own, "seizure", ended=True)] == [period]


def test_the_burden_outlasts_a_headset_that_is_away():
    with cot("continuous") as own:
        seize(own, 40)
        run(own, 140)
        before = heard(own, "aeeg")[-1].seizure_minutes_per_hour
        for _ in range(60):
            own.second("unplugged")
        run(own, 45)
        assert heard(own, "aeeg")[-1].seizure_minutes_per_hour == before > 0.5


def test_a_seizure_is_published_and_lies_in_the_recording_where_it_happened(harness, monkeypatch):
    found, take = [], SeizurePublisher.take

    def note(publisher, trend, period):
        found.extend(trend.seizures)
        return take(publisher, trend, period)

    monkeypatch.setattr(SeizurePublisher, "take", note)
    (baby := Baby()).episodes.append(Episode("seizure", 45, 60, size_uv=150, hz=2, at="C3"))
    harness.start(head=baby).run(150)
    first, last = harness.wait("seizure"), harness.wait("seizure", ended=True)
    assert (first["seizure_id"], first["ended"]) == (last["seizure_id"], False)
    onset_s = last["at"] - (harness.clock.wall_s() - harness.clock.now_s)
    span_s = (onset_s, onset_s + last["seconds"])
    assert span_s == pytest.approx((found[-1].start_s, found[-1].end_s), abs=1.5)
    assert 43 < onset_s < 63  # The seizure grows out of the background over its first 18 s.
    assert span_s[1] == pytest.approx(105, abs=12)
    jsonschema.validate(last, schemas()["seizure"])
    during = harness.wait("aeeg", rhythm="seizure")
    assert (during["voltage_class"], during["background"]) == (None, None)
    burden = harness.status()["aeeg"]["seizure_minutes_per_hour"]
    assert burden == pytest.approx(last["seconds"] / 60, abs=0.05)
    harness.close()
    (path,) = (harness.folder / "continuous").iterdir()
    notes = mne.io.read_raw_bdf(path, verbose="error").annotations
    (note,) = [each for each in notes if '"ended":true' in each["description"]]
    assert json.loads(note["description"].removeprefix("eegd:seizure "))["id"] == last["seizure_id"]
    assert (note["onset"], note["duration"]) == pytest.approx((onset_s, last["seconds"]), abs=0.1)
