"""When the daemon takes settings from afar, and when it does not."""

import pytest

from eegd.daemon.config.remote import DEFAULT_CONFIG, acceptable
from tests.console.devices import Cot

SETTING = {"action": "configure", "revision": "r1", "values": {"signal.mains_hz": 50}}


@pytest.mark.parametrize("has_id", [True, False])
def test_monitoring_is_not_interrupted_while_a_patient_has_an_alarm(harness, has_id):
    harness.start({"alarms.low_voltage_s": 1}, Cot("flat"))
    assert not has_id or harness.command(action="admit", patient="7")["ok"]
    harness.run_until(lambda: harness.messages.on("alarm", kind="physiological"))
    assert harness.command(**SETTING)["ok"]
    harness.run(3)
    assert harness.status()["settings_waiting"] == "the patient has an alarm"
    assert not harness.daemon.wants_restart
    assert harness.command(action="discharge")["ok"]
    harness.run(2)
    assert harness.daemon.wants_restart


@pytest.mark.parametrize(
    "values",
    [{"alarms.seizures": False}, {"alarms.burst_suppression": False}, {"alarms.low_voltage_uv": 0}],
)
def test_no_alarm_is_switched_off_from_afar_until_the_patient_is_discharged(harness, values):
    harness.start({"alarms.low_voltage_uv": 10, "alarms.seizures": True})
    assert harness.command(action="admit", patient="7")["ok"]
    assert harness.command(**SETTING | {"values": values})["ok"]
    harness.run(3)
    assert "switch off an alarm" in harness.status()["settings_waiting"]
    assert not harness.daemon.wants_restart
    assert harness.command(action="discharge")["ok"]
    harness.run(2)
    assert harness.daemon.wants_restart


def test_an_alarm_is_switched_on_from_afar_while_a_patient_is_admitted(harness):
    harness.start({"alarms.seizures": False})
    assert harness.command(action="admit", patient="7")["ok"]
    assert harness.command(**SETTING | {"values": {"alarms.seizures": True}})["ok"]
    harness.run(2)
    assert harness.daemon.wants_restart


def test_a_device_with_remote_commands_off_takes_no_setting_and_gives_no_log(harness):
    harness.start({"mqtt.allow_remote_commands": False})
    for command in (SETTING, {"action": "log"}, {"action": "doctor"}, {"action": "restart"}):
        assert "remote commands are off" in harness.command(**command)["error"]


def test_a_slip_in_the_budget_deletes_no_recording_of_the_last_four_days():
    deleting, slip = {"recording.when_full": "delete-oldest"}, {"recording.budget_gb": 0.016}
    for present in (deleting, slip):
        accepted, (problem,) = acceptable(DEFAULT_CONFIG, deleting | slip, present)
        assert (accepted, "3 or more" in problem) == (present, True)
    assert not acceptable(DEFAULT_CONFIG, deleting | {"recording.budget_gb": 3}, {})[1]
