"""The demo's console, and the simulated devices in it. Each is the real daemon."""

import contextlib
import math
import queue
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from eegd.cli.commands.console import require_console
from eegd.cli.demo_broker import subscription
from eegd.daemon.config.schema import Config, HeadsetConfig, MqttConfig, RecordingConfig
from eegd.daemon.loop import Daemon
from eegd.library.simulation import simulated_daemon, simulated_head
from eegd.simulation.world import SimulatedClock
from eegd.telemetry.broker import parse_broker

_AUDIOLOGY, _AUDIOGRAM = "audiology", "infant-audiogram"

_DEVICES = {
    "cot-1": ("newborn", "normal", "normal"),
    "cot-2": ("newborn", "normal", "lead-off"),
    "clinic": ("cortical", "normal", "sloping"),
    _AUDIOLOGY: (_AUDIOGRAM, "normal", "sloping"),
}

_AUDIOGRAM_SPEED = 8
"""The demo's own infant audiogram runs this much faster than life, so nobody waits for it."""

_RECORDING = RecordingConfig(budget_gb=0.5, when_full="delete-oldest")
"""Raw EEG for the console's Review. A demo may be left running for days."""


def demo_config(device: str, data: str, url: str, takes_commands: bool) -> Config:
    """The config of one simulated device."""
    return Config(
        device=device,
        data=data,
        simulated=True,
        headset=HeadsetConfig(board="simulated"),
        recording=_RECORDING if takes_commands else RecordingConfig(continuous=False),
        mqtt=MqttConfig(broker=url, version="3.1.1", allow_remote_commands=takes_commands),
    )


@dataclass
class _Device:
    daemon: Daemon
    clock: SimulatedClock
    commands: queue.SimpleQueue[tuple[str, dict[str, Any]]]
    origin_s: float = math.inf
    """When its simulated time was 0, by the monotonic clock. Infinite while the caller steps it."""
    speed: int = 1
    """Its pace against real time, until the test that is running ends."""

    def keep_pace(self, speed: int) -> None:
        self.speed, self.origin_s = speed, time.monotonic() - self.clock.now_s / speed

    def catch_up(self) -> None:
        for _ in range(self.speed):
            if self.clock.now_s < self.speed * (time.monotonic() - self.origin_s):
                self.clock.wait()
                self.daemon.step()
        if self.speed > 1 and not self.daemon.is_busy:
            self.keep_pace(1)


class DemoDevices:
    """The simulated devices that the demo's console shows and commands."""

    def __init__(self, url: str, stack: contextlib.ExitStack) -> None:
        self.login_text = ""
        self._url = url
        self._stack = stack
        self._devices: list[_Device] = []

    def add(self, device: str, daemon: Daemon, clock: SimulatedClock, speed: int = 1) -> None:
        """Add a daemon, and subscribe to the commands for it."""
        commands = self._stack.enter_context(subscription(self._url, f"eegd/{device}/command"))
        self._devices.append(_Device(daemon, clock, commands, speed=speed))

    def run_in_real_time(self) -> None:
        """From now on, let `step` advance the devices added so far at the pace of real time."""
        for device in self._devices:
            device.keep_pace(device.speed)

    def step(self) -> None:
        """Pass on the commands that have come, and advance each device that is behind.

        The daemon takes commands that act only over MQTT 5, which the demo's broker lacks.
        """
        for device in self._devices:
            while not device.commands.empty():
                payload = msgspec.json.encode(device.commands.get()[1])
                device.daemon.answer(payload, None)
            device.catch_up()


@contextlib.contextmanager
def demo_console(url: str, rng: np.random.Generator) -> Iterator[DemoDevices]:
    """Start the console and a few simulated devices, all on the broker at `url`."""
    require_console()
    from eegd.cli.demo_history import add_history, start_audiogram
    from eegd.cli.demo_night import DEVICE, monitored_baby
    from eegd.console.running import running
    from eegd.console.settings import Settings
    from eegd.console.storage.database import Database

    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="eegd-")))
        settings = Settings(data=folder / "console", broker=parse_broker(url), version_5=False)
        with contextlib.closing(Database(settings.data)) as database:
            add_history(database, rng.spawn(1)[0])
        console, devices = stack.enter_context(running(settings)), DemoDevices(url, stack)
        devices.login_text = (
            f"The console is at {console.url}\n"
            f"Log in as admin with the password {console.first_password}\n"
            "cot-2 has an electrode off, so expect a lead-off alarm.\n"
            f"{DEVICE} monitors a simulated baby. Its night appears over a minute or two.\n"
            f"{_AUDIOLOGY} makes a referred baby's audiogram, at {_AUDIOGRAM_SPEED} × real time."
        )
        for device, (protocol, left, right) in _DEVICES.items():
            (person_rng, onset_rng), clock = rng.spawn(2), SimulatedClock()
            config = demo_config(device, str(folder / device), url, takes_commands=True)
            head = simulated_head(protocol, left, right, person_rng)
            daemon = simulated_daemon(config, head, clock, onset_rng)
            speed = _AUDIOGRAM_SPEED if device == _AUDIOLOGY else 1
            devices.add(device, stack.enter_context(contextlib.closing(daemon)), clock, speed)
            if device == _AUDIOLOGY:
                with contextlib.closing(Database(settings.data)) as database:
                    start_audiogram(database, device, daemon, clock.wall_s())
        clock = SimulatedClock()
        bed = monitored_baby(folder / DEVICE, settings.data, url, clock, rng.spawn(1)[0])
        devices.add(DEVICE, stack.enter_context(bed), clock)
        devices.run_in_real_time()
        yield devices
