"""The battery, the charger and under-voltage, with the kernel's files as a folder."""

import json
import select
import signal
from functools import partial
from types import SimpleNamespace

import pytest

from eegd.daemon import loop
from eegd.devices import host, power
from eegd.devices.clock import SystemClock
from eegd.devices.power import Supply, UnderVoltageFlag, read_supply
from eegd.library import simulation
from tests.daemon.bedside.test_monitor import Baby


@pytest.fixture
def sysfs(tmp_path, monkeypatch):
    """A function that writes the files of one device."""
    monkeypatch.setattr(host, "SYSFS", tmp_path / "sys")
    monkeypatch.setattr(
        simulation, "Hardware", partial(simulation.Hardware, read_supply=read_supply)
    )

    def write(device, **files):
        (folder := tmp_path / "sys" / device).mkdir(parents=True, exist_ok=True)
        for name, text in files.items():
            (folder / name).write_text(f"{text}\n")

    return write


@pytest.fixture
def battery(sysfs):
    def write(percent, status="Discharging"):
        sysfs("power_supply/battery", type="Battery", capacity=percent, status=status)
        sysfs("power_supply/ac", type="Mains", online=int(status != "Discharging"))

    write(80)
    return write


def alarms(harness, after_s=0):
    harness.run(after_s)
    return {alarm["name"] for alarm in harness.status()["alarms"]}


@pytest.mark.parametrize(
    ("files", "supply"),
    [
        (
            {"capacity": 40, "status": "Discharging", "time_to_empty_now": 600},
            Supply(40, 10, False, True),
        ),
        ({"capacity": 100, "status": "Full"}, Supply(100, None, True)),
        ({"capacity": 2, "status": "Unknown"}, Supply(2)),
        ({"capacity": "", "status": ""}, Supply(is_gauge_silent=True)),
        ({"capacity": 0, "status": "Discharging", "present": 0}, Supply()),
        ({"capacity": 1, "status": "Discharging", "scope": "Device"}, Supply()),
    ],
    ids=["in use", "full", "unknown", "no answer", "no cells", "a scanner's"],
)
def test_a_battery_is_read_as_far_as_its_driver_says(sysfs, files, supply):
    sysfs("power_supply/one", type="Battery", **files)
    assert read_supply() == supply


def test_a_battery_alarms_early_and_near_the_end_and_the_daemon_stops(harness, battery):
    assert not alarms(harness.start(head=Baby()), 1)
    assert harness.wait("health", battery_percent=80)["battery_source"] == "gauge"
    battery(25)
    assert alarms(harness, 6) == {"battery-low"}
    harness.command(action="acknowledge")
    battery(10)
    assert alarms(harness, 6) == {"battery-low", "battery-critical"}
    assert len(harness.status()["silenced"]) == 1
    for percent, seconds, is_finished in ((3, 15, False), (5, 20, False), (3, 36, True)):
        battery(percent)
        harness.run(seconds)
        assert harness.daemon.finished == is_finished


def test_an_empty_battery_that_is_charging_stops_nothing(harness, battery):
    battery(1, "Charging")
    assert not alarms(harness.start(head=Baby()), 40)
    assert not harness.daemon.finished


def test_a_gauge_that_stops_answering_is_no_good_news(harness, battery):
    harness.start(head=Baby())
    battery("")
    assert alarms(harness, 25) == {"battery-low"}


def test_nor_is_it_after_a_restart(harness, battery):
    battery(8)
    both = {"battery-low", "battery-critical"}
    assert alarms(harness.start(head=Baby()), 2) == both
    battery("")
    assert alarms(harness.start(head=Baby()), 12) == both


def test_a_restarted_daemon_opens_nothing_until_there_is_charge(
    battery, eegd, tmp_path, monkeypatch
):
    levels, started_at = [4, 5, 6], []

    def daemon(_config, hardware):
        started_at.append(hardware.read_supply().percent)
        return SimpleNamespace(finished=True, wants_restart=False, close=lambda: None)

    battery(3)
    monkeypatch.setattr(SystemClock, "wait", lambda *_: battery(levels.pop(0)))
    monkeypatch.setattr(loop, "Daemon", daemon)
    monkeypatch.setattr("gc.freeze", lambda: None)
    eegd("run", "--data", tmp_path / "data")
    assert started_at == [6]
    battery(3)
    monkeypatch.setattr(SystemClock, "wait", lambda *_: signal.raise_signal(signal.SIGTERM))
    eegd("run", "--data", tmp_path / "data")
    assert started_at == [6]


def test_a_charger_alarms_only_with_a_patient(harness, battery):
    battery(80, "Charging")
    assert not alarms(harness.start(head=Baby()), 6)
    harness.command(action="admit", patient="A-1")
    assert alarms(harness, 2) == {"charger"}
    battery(80)
    assert not alarms(harness, 16)


def test_a_power_bank_is_counted_down_across_a_restart_until_it_is_changed(harness):
    flags = {"power.run_minutes": 1}
    assert not alarms(harness.start(flags, Baby()), 40)
    assert alarms(harness.start(flags, Baby()), 6) == {"battery-low"}
    assert alarms(harness, 50) == {"battery-low", "battery-critical"}
    assert not harness.daemon.finished
    assert harness.command(action="battery-changed")["ok"]
    assert not alarms(harness, 12)
    assert harness.status()["battery_source"] == "countdown"


def test_a_new_boot_is_no_proof_of_a_full_power_bank(harness):
    harness.folder.mkdir()
    saved = {"used_s": 3000, "host_s": 3000, "boot_id": "an earlier one"}
    (harness.folder / "power-bank.json").write_text(json.dumps({"version": 1, "content": saved}))
    assert harness.start({"power.run_minutes": 60}, Baby()).status()["battery_minutes"] == 8


def test_no_dip_of_two_seconds_is_missed(harness, sysfs):
    sysfs("hwmon/hwmon1", name="rpi_volt", in0_lcrit_alarm=0)
    assert harness.start(head=Baby()).status()["under_voltage"] is False
    for _ in range(4):
        for flag, seconds in ((1, 2), (0, 5)):
            sysfs("hwmon/hwmon1", in0_lcrit_alarm=flag)
            harness.run(seconds)
    assert (alarms(harness), harness.status()["under_voltages"]) == ({"under-voltage"}, 4)
    assert harness.status()["under_voltage"]
    assert not alarms(harness, 70)


def test_a_dip_between_two_reads_is_known_by_the_kernel_s_mark(sysfs, monkeypatch):
    marks = []
    changes = SimpleNamespace(register=lambda *_: None, poll=lambda _: marks)
    monkeypatch.setattr(power, "select", SimpleNamespace(poll=lambda: changes, POLLPRI=2))
    sysfs("hwmon/hwmon1", name="rpi_volt", in0_lcrit_alarm=0)
    flag = UnderVoltageFlag()
    assert flag.was_set() is False
    marks.append((3, select.POLLPRI))
    assert flag.was_set()
    flag.close()
