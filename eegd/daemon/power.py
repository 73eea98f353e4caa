"""Watches the battery, the charger and the supply voltage, and stops before the battery does."""

import logging
import math
from collections.abc import Container, Iterator
from dataclasses import dataclass

from eegd.daemon.bedside.alarms import Condition, technical
from eegd.daemon.config.schema import PowerConfig
from eegd.daemon.control.local_socket import Client
from eegd.daemon.part import Context, Part
from eegd.daemon.storage.saved_state import SavedState
from eegd.devices import host
from eegd.devices.power import Supply, UnderVoltageFlag
from eegd.errors import EegdError
from eegd.telemetry.commands import BatteryChanged
from eegd.telemetry.topics import Command

_READ_EVERY_S = 5
_EMPTY_FOR_S = 30
"""A gauge's level sags under a load, so one low reading stops nothing."""

_SLACK_PERCENT = 2
"""A level must rise by more than this to end an alarm, or to start again after a stop."""

_UNDER_VOLTAGE_S = 60
_SAVED_STEP_S = 120

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class SavedCountdown:
    """How long the power bank had been in use at one moment of one boot."""

    used_s: float
    host_s: float
    boot_id: str


def is_too_empty_to_start(config: PowerConfig, supply: Supply) -> bool:
    """Whether a daemon that started now would soon stop for its battery."""
    return _is_empty(config, supply, _SLACK_PERCENT)


def _is_empty(config: PowerConfig, supply: Supply, slack_percent: float = 0) -> bool:
    if supply.percent is None or not config.stop_percent:
        return False
    return supply.is_discharging and supply.percent <= config.stop_percent + slack_percent


class PowerWatch(Part):
    """Knows how much charge is left, by a gauge or by counting down a power bank's run time."""

    commands = (BatteryChanged,)

    def __init__(self, context: Context) -> None:
        self.supply = context.hardware.read_supply()
        self.under_voltage: bool | None = None
        """Whether the supply was too low in the last minute."""
        self.under_voltages = 0
        self.has_news = False
        """Whether `health` is out of date. Whoever publishes that resets this."""
        self._context, self._config = context, context.config.power
        self._flag, self._was_set = UnderVoltageFlag(), False
        relies_on_gauge = bool(self._config.low_percent) and not self._config.run_minutes
        self._had_gauge = relies_on_gauge and self.supply.is_gauge_silent
        self._read_s = self._charged_s = context.now_s
        self._dipped_s = -math.inf
        self._boot_id = host.boot_id()
        self._saved = SavedState(context.store, context.disk, "power-bank", SavedCountdown)
        self._countdown = self._carried_over(self._saved.stored)

    @property
    def battery(self) -> tuple[float | None, float | None, str | None]:
        """The percent and the minutes that are left, and how that is known."""
        if run_minutes := self._config.run_minutes:
            minutes = max(0, run_minutes - self._now().used_s / 60)
            return round(100 * minutes / run_minutes, 1), float(round(minutes)), "countdown"
        percent = self.supply.percent
        return percent, self.supply.minutes, None if percent is None else "gauge"

    def obey(self, command: Command, client: Client | None) -> None:
        assert isinstance(command, BatteryChanged)
        if not self._config.run_minutes:
            raise EegdError("no power bank is being counted down; see power.run_minutes")
        self._countdown = SavedCountdown(0, self._context.now_s, self._boot_id)
        self._saved.keep(self._countdown)
        self._context.recorder.note("battery", changed=True, by=command.by)
        self.has_news = True

    def each_second(self) -> None:
        now_s, is_set = self._context.now_s, self._flag.was_set()
        self.under_voltages += bool(is_set) and not self._was_set
        self._was_set, self._dipped_s = bool(is_set), now_s if is_set else self._dipped_s
        self.under_voltage = now_s - self._dipped_s < _UNDER_VOLTAGE_S or is_set
        if now_s - self._read_s >= _READ_EVERY_S:
            self._had_gauge |= self.supply.percent is not None
            self.supply, self._read_s = self._context.hardware.read_supply(), now_s
        if not _is_empty(self._config, self.supply):
            self._charged_s = now_s
        elif now_s - self._charged_s >= _EMPTY_FOR_S and not self.has_finished:
            self.has_finished = True
            _log.error("the battery is empty, so eegd stops", extra={"event": "power"})
            self._context.recorder.note("battery", percent=self.supply.percent, stopped=True)
        if self._config.run_minutes:
            if now_s - self._countdown.host_s >= _SAVED_STEP_S:
                self._countdown = self._now()
            self._saved.keep(self._countdown)

    def conditions(self, has_patient: bool, active: Container[str]) -> Iterator[Condition]:
        """The conditions of the alarms about power."""
        config, supply = self._config, self.supply
        limits = {"battery-low": config.low_percent, "battery-critical": config.critical_percent}
        is_lost = self._had_gauge and supply.percent is None
        for name, percent in limits.items():
            slack = _SLACK_PERCENT if name in active else 0
            problem = self._battery_problem(percent, slack) if percent else None
            # A gauge that falls silent raises the first alarm, and ends neither.
            if is_lost and (name == "battery-low" or name in active):
                lost = problem or "the battery's gauge does not answer, so its level is unknown"
                yield technical(name, lost, 3 * _READ_EVERY_S)
            else:
                yield technical(name, problem)
        on_mains = has_patient and config.charger_alarm and supply.charger
        detail = "a charger is plugged in while a patient is connected; unplug it now"
        yield technical("charger", detail if on_mains else None)
        detail = "the supply's voltage has dipped; check the battery and its cable"
        yield technical("under-voltage", detail if self.under_voltage else None)

    def close(self) -> None:
        self._flag.close()
        if self._config.run_minutes:
            self._saved.close(self._now())

    def _battery_problem(self, limit_percent: float, slack: float) -> str | None:
        supply, (percent, _, source) = self.supply, self.battery
        if source == "countdown" and percent is not None and percent <= limit_percent:
            return (
                f"the power bank has {limit_percent:g}% of its run time left, or less; change it, "
                "and then tell eegd that it was changed"
            )
        is_draining = supply.is_discharging or not supply.charger
        if is_draining and supply.percent is not None and supply.percent <= limit_percent + slack:
            return f"the battery is at {limit_percent:g}% or less; change it"
        return None

    def _now(self) -> SavedCountdown:
        now_s, last = self._context.now_s, self._countdown
        return SavedCountdown(last.used_s + now_s - last.host_s, now_s, self._boot_id)

    def _carried_over(self, saved: SavedCountdown | None) -> SavedCountdown:
        """A restart is no proof of a full power bank, so the count goes on.

        The bank also drains while the daemon is not running, and a power cut loses a step's count.
        """
        now_s, used_s = self._context.now_s, 0.0
        if saved and saved.boot_id == self._boot_id:
            used_s = saved.used_s + max(0, now_s - saved.host_s)
        elif saved:
            used_s = saved.used_s + _SAVED_STEP_S + now_s
        return SavedCountdown(used_s, now_s, self._boot_id)
