"""The daemon's part that takes settings from afar, tries them, and goes back if they cut it off.

Every part reads the config once, when it is made. So new settings take a fresh start of the parts,
which leaves a short gap in the EEG.
"""

import logging

from msgspec.structs import replace

from eegd.daemon.bedside.monitor import BedsideMonitor
from eegd.daemon.config.remote import acceptable, overlaid
from eegd.daemon.config.schema import Config
from eegd.daemon.control.local_socket import Client
from eegd.daemon.part import Context, Part
from eegd.telemetry.operation import Configure
from eegd.telemetry.topics import Command

TRIAL_S = 30
"""The link tries the broker at least five times in this."""

_PROOF_S = 3
"""Long enough for a broker to have refused the first messages, if it was going to."""

_log = logging.getLogger(__name__)


class Configurer(Part):
    """Applies the last `Configure` once that interrupts nothing."""

    commands = (Configure,)

    def __init__(self, context: Context) -> None:
        self._context = context
        assert context.settings is not None
        self._settings = context.settings
        self._bedside = context.part(BedsideMonitor)
        self._wanted: Configure | None = None
        self._seconds = self._connected_s = 0
        self.waiting: str | None = None
        """Why the last settings are not yet in force for good."""
        if self._settings.saved.trial is not None:
            self.waiting = "on trial"

    @property
    def revision(self) -> str | None:
        return self._wanted.revision if self._wanted else self._settings.saved.revision

    @property
    def problem(self) -> str | None:
        return None if self._wanted else self._settings.saved.problem

    def obey(self, command: Command, client: Client | None) -> None:
        assert isinstance(command, Configure)
        self._wanted, self.waiting = command, self.waiting or "being checked"

    def each_second(self) -> None:
        try:
            if self._settings.saved.trial is not None:
                self._judge_trial()
            elif self._wanted:
                self._apply(self._wanted)
        except OSError as error:
            self.waiting = f"the data folder cannot be written: {error.strerror}"

    def _apply(self, wanted: Configure) -> None:
        settings, saved = self._settings, self._settings.saved
        values, problems = acceptable(settings.own, wanted.values, saved.kept)
        problem = f"refused: {'; '.join(problems)}"[:1000] if problems else None
        saved = replace(saved, revision=wanted.revision, problem=problem, starts=0)
        config = overlaid(settings.own, values)
        if config == self._context.config:
            settings.save(replace(saved, kept=values))
            self._wanted = self.waiting = None
        elif why := self._why_not_now(config):
            self.waiting = why
        else:
            settings.save(replace(saved, trial=values))
            _log.info("starting afresh with new settings", extra={"event": "settings"})
            self._wanted, self.waiting, self.wants_restart = None, "on trial", True

    def _why_not_now(self, config: Config) -> str | None:
        if self._context.is_testing:
            return "a test is running"
        if not self._context.publisher.link.connected:
            return "the broker is away, so a trial would show nothing"
        if any(alarm.kind == "physiological" for alarm in self._bedside.alarms.active.values()):
            return "the patient has an alarm"
        is_admitted = self._bedside.periods.present.patient is not None
        if is_admitted and _brain_alarms(self._context.config) - _brain_alarms(config):
            return "they would switch off an alarm while a patient is admitted"
        return None

    def _judge_trial(self) -> None:
        link, saved = self._context.publisher.link, self._settings.saved
        assert saved.trial is not None
        self._seconds += 1
        self._connected_s = self._connected_s + 1 if link.connected and not link.problem else 0
        if self._connected_s >= _PROOF_S:
            self._settings.save(replace(saved, kept=saved.trial, trial=None))
            self.waiting = "being checked" if self._wanted else None
        elif self._seconds >= TRIAL_S and not self._context.is_testing:
            self._settings.go_back()
            self.wants_restart = True


def _brain_alarms(config: Config) -> set[str]:
    """Which are on, of the alarms that can be switched off from afar."""
    alarms = config.alarms
    is_on = {
        "low voltage": alarms.low_voltage_uv > 0,
        "burst suppression": alarms.low_voltage_uv > 0 and alarms.burst_suppression,
        "seizure": alarms.on_seizures,
    }
    return {name for name in is_on if is_on[name]}
