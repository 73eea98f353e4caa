"""The daemon's part in an update: it passes orders on, and says when the device is in use.

It installs nothing, and has no right to. The updater is a unit of its own.
"""

import os
from pathlib import Path

import msgspec
from msgspec.structs import replace

from eegd.daemon.bedside.monitor import BedsideMonitor
from eegd.daemon.control.configuring import Configurer
from eegd.daemon.control.local_socket import Client
from eegd.daemon.part import Context, Part
from eegd.daemon.updating.places import Places
from eegd.disk import write_durably
from eegd.errors import EegdError, os_errors
from eegd.telemetry.commands import Admit, Check, Resume, Start
from eegd.telemetry.operation import Configure, Restart
from eegd.telemetry.topics import Command
from eegd.telemetry.updates import CancelUpdate, RollBack, Update, UpdateStatus

QUIET_S = 30
"""A device is left alone for this long after a test or a discharge, in case another follows."""

PLACES = Places()

_HELD = (Start, Check, Admit, Resume, Configure, Restart)
"""Going back from a trial would cut these short."""


class UpdateOrders(Part):
    """Does nothing unless the daemon is the installed service, with the updater beside it."""

    commands = (Update, RollBack, CancelUpdate)

    def __init__(self, context: Context) -> None:
        self._context, self._places = context, PLACES
        self._bedside, self._configurer = context.part(BedsideMonitor), context.part(Configurer)
        own_folder = os.environ.get("RUNTIME_DIRECTORY")
        is_service = own_folder == str(self._places.order_file.parent)
        self._is_installed = is_service and self._places.path_unit.exists()
        self._quiet_in_s = 0
        self._stored = self._read() if self._is_installed else None

    @property
    def status(self) -> UpdateStatus | None:
        quiet = "it was in use a moment ago" if self._quiet_in_s else None
        return self._stored and replace(self._stored, in_use=self._in_use() or quiet)

    def refusal_of(self, command: Command) -> str | None:
        # The file is looked at now, since the updater asks for `status` just after making it.
        if self._is_installed and isinstance(command, _HELD) and self._places.hold_file.exists():
            return "the device is being updated; try again in a minute or two"
        return None

    def obey(self, command: Command, client: Client | None) -> None:
        if not self._is_installed:
            raise EegdError("this device has no updater: see install.sh")
        if isinstance(command, CancelUpdate):
            _pass_on(self._places.cancel_file, command.order)
        else:
            _pass_on(self._places.order_file, command)

    def each_second(self) -> None:
        if self._is_installed:
            self._quiet_in_s = QUIET_S if self._has_patient() else max(0, self._quiet_in_s - 1)
            if not self._context.is_testing:  # No test waits for the card.
                self._stored = self._read()

    def _has_patient(self) -> str | None:
        if self._context.is_testing:
            return "a test is running"
        return "a patient is admitted" if self._bedside.periods.present.patient else None

    def _in_use(self) -> str | None:
        is_trying = self._configurer.waiting is not None
        return self._has_patient() or ("new settings are being tried" if is_trying else None)

    def _read(self) -> UpdateStatus:
        status = UpdateStatus(key=self._places.key(), kept=self._places.kept_version())
        if report := self._places.report():
            return replace(
                status, order=report.order.order, stage=report.stage, detail=report.detail
            )
        return status


def _pass_on(path: Path, content: object) -> None:
    """The file is in memory, so the loop does not wait for a disk."""
    with os_errors("cannot pass the order on"):
        write_durably(path, msgspec.json.encode(content))
