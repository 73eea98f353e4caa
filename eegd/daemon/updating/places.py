"""The files through which the daemon and the updater talk. Each can write only its own."""

import contextlib
import os
import stat
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import msgspec

from eegd.daemon.updating.bundle import parse_key
from eegd.disk import write_durably
from eegd.errors import EegdError
from eegd.telemetry.updates import RollBack, Update

Order: TypeAlias = Update | RollBack

SCRIPT = "deploy/releases.sh"
"""The installer's steps: in a bundle, and under `installer/` in a release."""

_MOST_BYTES = 8192


class Report(msgspec.Struct, kw_only=True, frozen=True):
    """How far the updater is with an order. Other releases read it, so it only gains fields."""

    order: Order
    stage: str
    detail: str | None = None
    release: str | None = None
    """The folder of the release that is on trial."""
    starts: int = 0
    """How often the work was begun, since a power cut may interrupt it."""
    format: int = 1


@dataclass(frozen=True)
class Places:
    """Where the installer has put things."""

    root: Path = Path("/")

    @property
    def prefix(self) -> Path:
        return self.root / "opt/eegd"

    @property
    def config(self) -> Path:
        return self.root / "etc/eegd/eegd.toml"

    @property
    def key_file(self) -> Path:
        return self.root / "etc/eegd/update-key.pub"

    @property
    def path_unit(self) -> Path:
        """A standalone device has none."""
        return self.root / "etc/systemd/system/eegd-update.path"

    @property
    def order_file(self) -> Path:
        """The daemon writes it, and eegd-update.path then starts the updater."""
        return self.root / "run/eegd/order.json"

    @property
    def cancel_file(self) -> Path:
        return self.root / "run/eegd/cancel.json"

    @property
    def hold_file(self) -> Path:
        """While it is there the daemon starts nothing. systemd deletes it if the updater ends."""
        return self.root / "run/eegd-update/hold"

    @property
    def lock_file(self) -> Path:
        return self.root / "run/eegd-install.lock"

    @property
    def report_file(self) -> Path:
        return self.root / "var/lib/eegd-update/report.json"

    @property
    def work(self) -> Path:
        return self.root / "var/lib/eegd-update/work"

    def key(self) -> str | None:
        with contextlib.suppress(OSError, ValueError, EegdError):
            return parse_key(self.key_file.read_text())
        return None

    def release(self, link: str) -> Path | None:
        """The release that `current`, `proven` or `previous` names."""
        path = (self.prefix / link).resolve()
        is_same = link == "previous" and path == self.release("proven")
        return path if path.is_dir() and not is_same else None

    def version(self, link: str) -> str | None:
        release = self.release(link)
        return version_in(release) if release else None

    def kept(self) -> Path | None:
        """The release that the updater can go back to.

        That must have an updater too. Switching to one without would stop this updater halfway,
        with the daemon stopped.
        """
        release = self.release("previous")
        return release if release and (release / "installer" / SCRIPT).exists() else None

    def kept_version(self) -> str | None:
        return self.version("previous") if self.kept() else None

    def is_proven_in_place(self) -> bool:
        """Whether the proven release is the current one, and the system has all of its files."""
        proven = self.release("proven")
        if proven is None or proven != self.release("current"):
            return False
        with contextlib.suppress(OSError):
            return all(
                path.read_bytes() == (self.root / path.relative_to(proven / "root")).read_bytes()
                for path in (proven / "root").rglob("*")
                if path.is_file()
            )
        return False

    def report(self) -> Report | None:
        found: Report | None = _read(self.report_file, Report)
        return found

    def write_report(self, report: Report) -> None:
        write_durably(self.report_file, msgspec.json.encode(report), 0o644)

    def take_order(self) -> Order | None:
        order: Order | None = _read(self.order_file, Order)
        self.order_file.unlink(missing_ok=True)
        return order

    def is_cancelled(self, order: Order) -> bool:
        return bool(_read(self.cancel_file, str) == order.order)


def version_in(release: Path) -> str | None:
    found = next(release.glob("lib/python*/site-packages/eegd-*.dist-info"), None)
    return found.stem.removeprefix("eegd-") if found else None


def _read(path: Path, kind: Any) -> Any:
    """None unless it is a small plain file of that kind. Root reads what the daemon wrote."""
    with contextlib.suppress(OSError, msgspec.MsgspecError, UnicodeError):
        descriptor = os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK)
        try:
            if stat.S_ISREG(os.fstat(descriptor).st_mode):
                return msgspec.json.decode(os.read(descriptor, _MOST_BYTES), type=kind)
        finally:
            os.close(descriptor)
    return None
