"""The battery and charger as Linux reports them, and a Pi's under-voltage flag."""

import contextlib
import select
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from eegd.devices import host


@dataclass(frozen=True)
class Supply:
    """What powers the computer. A value is None where nothing reports it."""

    percent: float | None = None
    minutes: float | None = None
    charger: bool | None = None
    is_discharging: bool = False
    is_gauge_silent: bool = False
    """Whether a battery has a gauge, and none gives a level."""


def read_supply() -> Supply:
    """Read /sys/class/power_supply. Several batteries count as one, at their mean level."""
    # A wireless mouse or barcode scanner has the scope `Device`.
    own = [each for each in host.SYSFS.glob("power_supply/*") if _text(each, "scope") != "Device"]
    inputs = [each for each in own if _text(each, "type") not in ("Battery", "UPS")]
    batteries = [each for each in own if each not in inputs and _text(each, "present") != "0"]
    states = {_text(each, "status") for each in batteries}
    online = [_text(each, "online") for each in own]
    charger = None
    if "Charging" in states or any(_text(each, "online") not in ("", "0") for each in inputs):
        charger = True
    elif "Discharging" in states or "0" in online:
        charger = False
    elif states & {"Full", "Not charging"}:  # The kernel's words for a battery that is not in use.
        charger = True
    percents, left_s = _numbers(batteries, "capacity"), _numbers(batteries, "time_to_empty_now")
    return Supply(
        percent=min(100.0, sum(percents) / len(percents)) if percents else None,
        minutes=round(sum(left_s) / 60) if any(left_s) and not charger else None,
        charger=charger,
        is_discharging="Discharging" in states or charger is False,
        is_gauge_silent=not percents and any((b / "capacity").exists() for b in batteries),
    )


class UnderVoltageFlag:
    """The flag of the kernel's `rpi_volt` driver, which covers only the last two seconds.

    The kernel marks an open file whenever the flag changes. So a dip is noticed even if it has come
    and gone between two reads.
    """

    def __init__(self) -> None:
        self._file: BinaryIO | None = None
        self._changes = select.poll()

    def was_set(self) -> bool | None:
        """Whether the supply has been too low since the last call. None without the driver."""
        try:
            has_changed = self._file is not None and bool(self._changes.poll(0))
            if (file := self._file or self._open()) is None:
                return None
            file.seek(0)
            return file.read().strip() not in (b"", b"0") or has_changed
        except OSError:
            self.close()
            return None

    def close(self) -> None:
        file, self._file, self._changes = self._file, None, select.poll()
        if file:
            with contextlib.suppress(OSError):
                file.close()

    def _open(self) -> BinaryIO | None:
        for sensor in host.SYSFS.glob("hwmon/hwmon*"):
            if _text(sensor, "name") == "rpi_volt":
                self._file = (sensor / "in0_lcrit_alarm").open("rb", buffering=0)
                self._changes.register(self._file, select.POLLPRI)
                break
        return self._file


def _text(folder: Path, name: str) -> str:
    return host.kernel_text(folder / name)


def _numbers(folders: list[Path], name: str) -> list[float]:
    return [float(text) for each in folders if (text := _text(each, name)).isdecimal()]
